"""Reading JPEG XL. imagecodecs gives only the samples, so the depth and tags are parsed here.

A file is a bare codestream, or a container of boxes that hold the codestream and the metadata.
"""

import re
import struct
from dataclasses import replace

from texmgrf.io.formats.depth import short_white, stretched
from texmgrf.io.metadata import UNREAD_COLORS, UNREAD_FRAMES, Metadata
from texmgrf.io.picture import Picture
from texmgrf.support.errors import pixel_count

_BOX_HEADER = struct.Struct(">I4s")  # the length of the whole box, and its type
_CODESTREAM_BOX = re.compile(rb"jxl(c|p....)(?=\xff\x0a)", re.DOTALL)
_SIGNATURE_BYTES = 2
_HEADER_BYTES = 256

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
# The least value and the width in bits of each of the four forms of a number.
_CHANNEL_COUNT = ((0, 0), (1, 0), (2, 4), (1, 12))
_ENUMERATION = ((0, 0), (1, 0), (2, 4), (18, 6))
_NAME_LENGTH = ((0, 0), (0, 4), (16, 5), (48, 10))
_CHANNEL_SHIFT = (0, 0, 0, 3)
_ALPHA = 0  # the values of enumerations
_GRAY = 1
_D65 = 1
_SRGB_PRIMARIES = 1
_SRGB_TRANSFER = 13
_LINEAR_TRANSFER = 8


def decode(content: bytes, name: str) -> Picture:
    """Decode the first frame of a JPEG XL file."""
    import imagecodecs

    samples = imagecodecs.jpegxl_decode(content, index=0)
    pixel_count(name, *samples.shape[:2])
    tags = _exif_and_xmp(content) if _is_container(content) else {}
    bits, unread = _read_header(content)
    white = None
    if samples.dtype.kind == "u":
        white = short_white(2**bits - 1)
        samples = stretched(samples, 2**bits - 1)
    metadata = replace(Metadata.of(tags, "JXL").upright(), unread=unread)
    return replace(Picture.of(samples, metadata), is_light=samples.dtype.kind == "f", white=white)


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

    def number(self, forms: tuple[tuple[int, int], ...]) -> int:
        """Read a number, in the one of four forms that its first two bits choose."""
        least, width = forms[self.read(2)]
        return least + self.read(width)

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


def _read_header(content: bytes) -> tuple[int, tuple[str, ...]]:
    """The depth of integer samples, and the names of what the file has that is not read."""
    box = _CODESTREAM_BOX.search(content) if _is_container(content) else None
    codestream_start = box.end() if box else 0
    start = codestream_start + _SIGNATURE_BYTES
    header = _BitReader(content[start : start + _HEADER_BYTES])

    header.skip_size(_IMAGE_SIDE_IN_PIXELS, _IMAGE_SIDE_IN_BLOCKS)
    is_all_default = header.flag()
    if is_all_default:
        return 8, ()
    has_extra_fields = header.flag()
    is_animated = has_extra_fields and _read_extra_fields(header)
    is_float, bits = _read_depth(header)
    unread = [UNREAD_FRAMES] if is_animated else []
    if not _has_usual_colors(header, is_float):
        unread.append(UNREAD_COLORS)
    return bits, tuple(unread)


def _read_depth(header: _BitReader) -> tuple[bool, int]:
    """Whether samples are floats, and their depth if they are not."""
    is_float = header.flag()
    choice = header.read(2)
    bits = _COMMON_DEPTHS[choice] if choice < len(_COMMON_DEPTHS) else header.read(6) + 1
    if is_float:
        header.read(4)  # the bits of the exponent
    return is_float, bits


def _has_usual_colors(header: _BitReader, is_float: bool) -> bool:
    """Whether the colors are what a file without a profile is taken to have."""
    header.flag()  # whether 16 bits suffice for decoding
    for _ in range(header.number(_CHANNEL_COUNT)):
        is_default_alpha = header.flag()
        if is_default_alpha:
            continue
        if header.number(_ENUMERATION) != _ALPHA:  # such as the black of CMYK, or a spot color
            return False
        _read_depth(header)
        header.skip(_CHANNEL_SHIFT)
        header.read(8 * header.number(_NAME_LENGTH))
        header.flag()  # whether the colors are premultiplied
    header.flag()  # whether the colors are coded as XYB
    is_srgb = header.flag()
    if is_srgb:
        return True
    has_profile = header.flag()
    is_gray = header.number(_ENUMERATION) == _GRAY
    if has_profile or header.number(_ENUMERATION) != _D65:
        return False
    if not is_gray and header.number(_ENUMERATION) != _SRGB_PRIMARIES:
        return False
    has_gamma = header.flag()
    usual_transfers = (_SRGB_TRANSFER, _LINEAR_TRANSFER) if is_float else (_SRGB_TRANSFER,)
    return not has_gamma and header.number(_ENUMERATION) in usual_transfers


def _read_extra_fields(header: _BitReader) -> bool:
    """Pass the optional fields, and return whether the file is an animation."""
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
    return has_animation
