"""Naming what a file's header declares but its decoder passes over, such as mipmaps."""

import re
import struct

from texmgrf.io.formats import bmp
from texmgrf.io.metadata import UNREAD_COLORS, UNREAD_DEPTH

_SGI_BYTES_OFFSET = 3
_TGA_DEPTH_OFFSET = 16
_ICON_COUNT = slice(4, 6)
_BMP_COLOR_SPACE = slice(70, 74)
_BMP_PROFILES = (b"DEBM", b"KNIL")  # "embedded" and "linked", backward
_PACKED_COLORS = "depth of 16 bits a pixel"

# After the header's start: the depth of a volume, the number of mipmaps, the format's four
# letters, and the flags of a cube map.
_DDS_HEADER = struct.Struct("<24xII52x4s24xI")
_DDS_CUBE_MAP = 0x200
_DDS_ARRAY_SIZE = slice(140, 144)  # in the header that follows the letters "DX10"

# A box with the codes of the color primaries and of the transfer curve, from ITU-T H.273.
_NCLX_BOX = re.compile(rb"colrnclx\0(.)\0(.)", re.DOTALL)
_SRGB_PRIMARIES = (1, 2)  # 2 is "unspecified"
_SRGB_TRANSFERS = (2, 13)
_JPEG2000_PROFILE_BOX = re.compile(rb"colr[\x02\x03]")
_JPEG2000_CODESTREAM_BOX = b"jp2c"


def omissions(kind: str | None, content: bytes) -> list[str]:
    """Name what is not read of a file of this format, given its content or at least its header."""
    if kind == "DDS":
        return _dds_omissions(content)
    if kind in ("AVIF", "HEIC"):
        return [] if _is_srgb(content) else [UNREAD_COLORS]
    if kind == "JPEG2000":
        boxes = content[: max(content.find(_JPEG2000_CODESTREAM_BOX), 0)]
        return [UNREAD_COLORS] if _JPEG2000_PROFILE_BOX.search(boxes) else []
    if kind == "BMP":
        names = [_PACKED_COLORS] if bmp.bits_per_pixel(content) == 16 else []
        return [*names, UNREAD_COLORS] if content[_BMP_COLOR_SPACE] in _BMP_PROFILES else names
    if kind == "TGA":
        is_true_color = content[2] & 3 == 2
        return [_PACKED_COLORS] if is_true_color and content[_TGA_DEPTH_OFFSET] <= 16 else []
    if kind in ("ICO", "CUR") and int.from_bytes(content[_ICON_COUNT], "little") > 1:
        return ["other sizes"]
    if kind == "SGI" and content[_SGI_BYTES_OFFSET] == 2:
        return [UNREAD_DEPTH]
    return []


def _dds_omissions(header: bytes) -> list[str]:
    depth, mipmap_count, letters, flags = _DDS_HEADER.unpack_from(header)
    array_size = int.from_bytes(header[_DDS_ARRAY_SIZE], "little") if letters == b"DX10" else 1
    names = ["mipmaps"] if mipmap_count > 1 else []
    if depth > 1 or array_size > 1 or flags & _DDS_CUBE_MAP:
        names.append("other faces or slices")
    return names


def _is_srgb(content: bytes) -> bool:
    box = _NCLX_BOX.search(content)
    return box is None or (ord(box[1]) in _SRGB_PRIMARIES and ord(box[2]) in _SRGB_TRANSFERS)
