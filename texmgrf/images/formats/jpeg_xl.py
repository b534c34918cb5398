"""Reading JPEG XL. imagecodecs gives only the samples, so the depth and tags are parsed here.

A file is a bare codestream, or a container of boxes that hold the codestream and the metadata.
"""

import re
import struct
from dataclasses import replace

from texmgrf.images.metadata import Metadata
from texmgrf.images.picture import Picture, on_16_bits
from texmgrf.support.errors import pixel_count

_BOX_HEADER = struct.Struct(">I4s")  # the length of the whole box, and its type
_CODESTREAM_BOX = re.compile(rb"jxl(c|p....)(?=\xff\x0a)", re.DOTALL)
_SIGNATURE_BYTES = 2
_HEADER_BYTES = 64

# The widths in bits that fields of the codestream's header may have (ISO 18181-1). A side is
# given either in pixels or in blocks of 8 pixels.
_IMAGE_SIDE_IN_PIXELS = (9, 13, 18, 30)
_IMAGE_SIDE_IN_BLOCKS = (5,)
_PREVIEW_SIDE_IN_PIXELS = (6, 8, 10, 12)
_PREVIEW_SIDE_IN_BLOCKS = (0, 0, 5, 9)
_ANIMATION_FIELDS = (
    (0, 0, 10, 30),  # the numerator of the ticks a second
    (0, 0, 8, 10),  # their denominator
    (0, 3, 16, 32),  # the number of loops
    (1,),  # whether there are timecodes
)
_COMMON_DEPTHS = (8, 10, 12)


def decode(content: bytes, name: str) -> Picture:
    """Decode the first frame of a JPEG XL file."""
    import imagecodecs

    samples = imagecodecs.jpegxl_decode(content, index=0)
    pixel_count(name, *samples.shape[:2])
    tags = _exif_and_xmp(content) if _is_container(content) else {}
    if samples.dtype.kind == "u":
        bits = _bits_per_sample(content)
        if bits not in (8, 16):
            samples = on_16_bits(samples, 2**bits - 1)
    picture = Picture.of(samples, Metadata.of(tags, "JXL").upright())
    return replace(picture, is_light=samples.dtype.kind == "f")


def _is_container(content: bytes) -> bool:
    return content[4:8] == b"JXL "


def _exif_and_xmp(content: bytes) -> dict[str, bytes]:
    """What a container has of these two, under the keys that Pillow gives them."""
    import imagecodecs

    tags = {}
    start = 0
    while start + _BOX_HEADER.size <= len(content):
        length, box_type = _BOX_HEADER.unpack_from(content, start)
        data = content[start + _BOX_HEADER.size : start + length]
        if box_type == b"brob":  # another box, compressed with Brotli
            box_type = data[:4]
            data = bytes(imagecodecs.brotli_decode(data[4:]))
        if box_type == b"Exif":
            padding = int.from_bytes(data[:4])
            tags["exif"] = data[4 + padding :]
        elif box_type == b"xml ":
            tags["xmp"] = data
        if length < _BOX_HEADER.size:  # the box runs to the end of the file, or has a 64-bit length
            break
        start += length
    return tags


class _BitReader:
    """Reads the fields of a codestream's header, from the least significant bit."""

    def __init__(self, header: bytes) -> None:
        self._unread = int.from_bytes(header, "little")

    def read(self, width: int) -> int:
        self._unread, value = divmod(self._unread, 1 << width)
        return value

    def flag(self) -> bool:
        return bool(self.read(1))

    def skip(self, widths: tuple[int, ...]) -> None:
        """Pass a field of one width, or of the one of four that its first two bits choose."""
        choice = self.read(2) if len(widths) > 1 else 0
        self.read(widths[choice])

    def skip_size(self, in_pixels: tuple[int, ...], in_blocks: tuple[int, ...]) -> None:
        """Pass a height, and the width too unless it follows from an aspect ratio."""
        side = in_blocks if self.flag() else in_pixels
        self.skip(side)
        aspect_ratio = self.read(3)
        if not aspect_ratio:
            self.skip(side)


def _bits_per_sample(content: bytes) -> int:
    """The depth of integer samples, from the header of the codestream."""
    box = _CODESTREAM_BOX.search(content) if _is_container(content) else None
    codestream_start = box.end() if box else 0
    start = codestream_start + _SIGNATURE_BYTES
    header = _BitReader(content[start : start + _HEADER_BYTES])

    header.skip_size(_IMAGE_SIDE_IN_PIXELS, _IMAGE_SIDE_IN_BLOCKS)
    is_all_default = header.flag()
    if is_all_default:
        return 8
    has_extra_fields = header.flag()
    if has_extra_fields:
        _skip_extra_fields(header)
    header.flag()  # whether the samples are floats
    choice = header.read(2)
    if choice < len(_COMMON_DEPTHS):
        return _COMMON_DEPTHS[choice]
    return header.read(6) + 1


def _skip_extra_fields(header: _BitReader) -> None:
    header.read(3)  # the orientation
    has_display_size = header.flag()
    if has_display_size:
        header.skip_size(_IMAGE_SIDE_IN_PIXELS, _IMAGE_SIDE_IN_BLOCKS)
    has_preview = header.flag()
    if has_preview:
        header.skip_size(_PREVIEW_SIDE_IN_PIXELS, _PREVIEW_SIDE_IN_BLOCKS)
    has_animation = header.flag()
    if has_animation:
        for widths in _ANIMATION_FIELDS:
            header.skip(widths)
