"""Directories of tags, of which both a TIFF file and an EXIF block are made.

Values stay the bytes that were stored, so a copy cannot change them. Pillow's parser warns of the
small faults that cameras leave in EXIF, and tifffile cannot write one directory below another.
"""

import io
import struct
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import BinaryIO, NamedTuple

import numpy as np

# These tags point to further directories.
SUB_IMAGES = 330
EXIF = 34665
GPS = 34853
INTEROPERABILITY = 40965

# The tags with the offsets and the lengths of an image's data.
STRIPS = (273, 279)
TILES = (324, 325)
_TILE_WIDTH = 322

BYTE = 1
ASCII = 2
SHORT = 3
LONG = 4
RATIONAL = 5
UNDEFINED = 7
_LONG8 = 16
POINTER_TYPES = (13, 18)
# One value of each type, as `struct` spells it. A rational is two numbers.
_FORMATS = {
    **{BYTE: "B", ASCII: "B", SHORT: "H", LONG: "I", RATIONAL: "II", 6: "b", UNDEFINED: "B"},
    **{8: "h", 9: "i", 10: "ii", 11: "f", 12: "d", 13: "I", _LONG8: "Q", 17: "q", 18: "Q"},
}
_CLASSIC_VERSION = 42
_BIG_VERSION = 43
_MOST_ENTRIES = 4096  # a directory that claims more is damaged


class Entry(NamedTuple):
    """A tag. `position` is where its data lay in the file that it was read from."""

    code: int
    type: int
    data: bytes
    position: int = 0


@dataclass
class Directory:
    """The tags of an image, or a group of EXIF's tags.

    Attributes:
        byteorder: That of the entries' data, "<" or ">".
        entries: The tags. A code may occur more than once.
        children: The directories below this one, by the code of the tag that points to them.
        segments: The strips or tiles to write with it, if any.
        link_position: Where its file held the offset of the next directory.
    """

    byteorder: str = "<"
    entries: list[Entry] = field(default_factory=list)
    children: dict[int, list["Directory"]] = field(default_factory=dict)
    segments: list[bytes] = field(default_factory=list)
    link_position: int = 0

    def get(self, code: int) -> Entry | None:
        """Return the first entry with a code, if there is one."""
        return next((entry for entry in self.entries if entry.code == code), None)

    def data(self, code: int) -> bytes:
        """Return the bytes of a tag, which are empty if it is missing."""
        entry = self.get(code)
        return entry.data if entry else b""

    def numbers(self, code: int) -> list[int]:
        """Return the values of a tag, with two for each rational."""
        entry = self.get(code)
        if entry is None:
            return []
        values = np.frombuffer(entry.data, self.byteorder + _FORMATS[entry.type][0])
        return np.nan_to_num(values).astype(np.int64).tolist()

    def number(self, code: int, default: int = 0) -> int:
        """Return the first value of a tag."""
        return next(iter(self.numbers(code)), default)

    def put(self, code: int, tag_type: int, values: bytes | Sequence[int]) -> None:
        """Set a tag, in place of any with its code."""
        if not isinstance(values, bytes):
            values = np.array(values, self.byteorder + _FORMATS[tag_type][0]).tobytes()
        others = [entry for entry in self.entries if entry.code != code]
        self.entries = [*others, Entry(code, tag_type, values)]

    def without(self, codes: Collection[int]) -> "Directory":
        """Return a copy without these tags, or the directories that they point to."""
        entries = [entry for entry in self.entries if entry.code not in codes]
        children = {code: below for code, below in self.children.items() if code not in codes}
        return replace(self, entries=entries, children=children)

    def codes(self) -> set[int]:
        """Return the codes of all tags, with those that point to children."""
        return {entry.code for entry in self.entries} | set(self.children)

    def only(self, codes: Collection[int]) -> "Directory":
        """Return a copy with no other tags than these."""
        return self.without(self.codes() - set(codes))


class _Shapes:
    """The binary layout of a TIFF or a BigTIFF file."""

    def __init__(self, byteorder: str, is_big: bool) -> None:
        self.offset_type = _LONG8 if is_big else LONG
        self.offset = struct.Struct(byteorder + _FORMATS[self.offset_type])
        self.entry_count = struct.Struct(byteorder + ("Q" if is_big else "H"))
        # A tag's code, type and number of values, and then the values or their offset.
        self.entry = struct.Struct(byteorder + ("HHQ8s" if is_big else "HHI4s"))


def _value_bytes(tag_type: int) -> int:
    return struct.calcsize("<" + _FORMATS[tag_type])


class DirectoryReader:
    """Reads the directories of a TIFF file or an EXIF block, and passes over what is damaged."""

    def __init__(self, source: BinaryIO | bytes) -> None:
        self._stream = io.BytesIO(source) if isinstance(source, bytes) else source
        self._size = self._stream.seek(0, io.SEEK_END)
        self.byteorder = ">" if self.bytes_at(0, 2) == b"MM" else "<"
        self.is_big = self.bytes_at(2, 2) == struct.pack(self.byteorder + "H", _BIG_VERSION)
        self._shapes = _Shapes(self.byteorder, self.is_big)

    def bytes_at(self, position: int, length: int) -> bytes:
        """Return a part of the file, or nothing if the file does not hold all of it."""
        if position < 0 or length < 0 or position + length > self._size:
            return b""
        self._stream.seek(position)
        return self._stream.read(length)

    def _number_at(self, position: int, shape: struct.Struct) -> int:
        data = self.bytes_at(position, shape.size)
        return shape.unpack(data)[0] if data else 0

    def first(self) -> Directory:
        """Read the directory that the header points to."""
        return self.read(self._number_at(self._shapes.offset.size, self._shapes.offset))

    def after(self, directory: Directory) -> Directory:
        """Read the directory that follows another. It is empty if none does."""
        link = directory.link_position
        return self.read(self._number_at(link, self._shapes.offset) if link else 0)

    def read(self, offset: int, pointers: Collection[int] = (EXIF, GPS)) -> Directory:
        """Read a directory, and those that its tags among the `pointers` lead to."""
        count = self._number_at(offset, self._shapes.entry_count) if offset else 0
        if not 0 < count <= _MOST_ENTRIES:
            return Directory(self.byteorder)
        start = offset + self._shapes.entry_count.size
        end = start + count * self._shapes.entry.size
        found = map(self._entry_at, range(start, end, self._shapes.entry.size))
        directory = Directory(self.byteorder, list(filter(None, found)), link_position=end)
        for code in pointers:
            deeper = (INTEROPERABILITY,) if code == EXIF else ()
            child = self.read(directory.number(code), deeper)
            directory = directory.without([code])
            if child.codes():
                directory.children[code] = [child]
        return directory

    def _entry_at(self, position: int) -> Entry | None:
        packed = self.bytes_at(position, self._shapes.entry.size)
        if not packed:
            return None
        code, tag_type, count, inline = self._shapes.entry.unpack(packed)
        if tag_type not in _FORMATS:
            return None
        length = count * _value_bytes(tag_type)
        if length <= len(inline):
            data_position = position + len(packed) - len(inline)
        else:
            (data_position,) = self._shapes.offset.unpack(inline)
        data = self.bytes_at(data_position, length)
        return Entry(code, tag_type, data, data_position) if data else None


def encode_directories(pages: Sequence[Directory], is_big: bool = False) -> bytes:
    """Return a TIFF file or an EXIF block with these directories, which share a byte order."""
    byteorder = pages[0].byteorder
    shapes = _Shapes(byteorder, is_big)
    content = bytearray(b"MM" if byteorder == ">" else b"II")
    if is_big:
        content += struct.pack(byteorder + "HHH", _BIG_VERSION, shapes.offset.size, 0)
    else:
        content += struct.pack(byteorder + "H", _CLASSIC_VERSION)
    link_position = _append(content, bytes(shapes.offset.size))
    for page in pages:
        offset, next_link_position = _append_directory(content, page, shapes)
        shapes.offset.pack_into(content, link_position, offset)
        link_position = next_link_position
    return bytes(content)


def _append(content: bytearray, data: bytes) -> int:
    """Add data at an even offset, as TIFF requires, and return that offset."""
    content += bytes(len(content) % 2)
    offset = len(content)
    content += data
    return offset


def _append_directory(content: bytearray, source: Directory, shapes: _Shapes) -> tuple[int, int]:
    """Add a directory and all that it points to. Return its offset, and that of its link."""
    directory = replace(source)
    offsets_code, lengths_code = TILES if directory.get(_TILE_WIDTH) else STRIPS
    # The table precedes what it points to, so its pointers are counted before they are known.
    pointers = [*directory.children, *([offsets_code, lengths_code] if directory.segments else [])]
    count = len(directory.without(pointers).entries) + len(pointers)
    table = shapes.entry_count.pack(count) + bytes(count * shapes.entry.size + shapes.offset.size)
    offset = _append(content, table)

    for code, children in directory.children.items():
        offsets = [_append_directory(content, child, shapes)[0] for child in children]
        directory.put(code, shapes.offset_type, offsets)
    if directory.segments:
        offsets = [_append(content, segment) if segment else 0 for segment in directory.segments]
        directory.put(offsets_code, shapes.offset_type, offsets)
        directory.put(lengths_code, shapes.offset_type, list(map(len, directory.segments)))

    position = offset + shapes.entry_count.size
    for code, tag_type, data, _ in sorted(directory.entries, key=lambda entry: entry.code):
        fits_inline = len(data) <= shapes.offset.size
        inline = data if fits_inline else shapes.offset.pack(_append(content, data))
        value_count = len(data) // _value_bytes(tag_type)
        shapes.entry.pack_into(content, position, code, tag_type, value_count, inline)
        position += shapes.entry.size
    return offset, position
