"""A PNG file's chunks: finding them, and turning those that are not pixels into metadata."""

import contextlib
import struct
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import replace

from texmgrf.io.metadata import EXIF_HEADER, UNREAD_COLORS, Metadata
from texmgrf.io.previews import resources_without_previews, without_jpegs

Chunk = tuple[bytes, bytes]  # a name, and data

SIGNATURE = b"\x89PNG\r\n\x1a\n"
XMP_KEYWORD = "XML:com.adobe.xmp"
_CHUNK_HEADER = struct.Struct(">I4s")  # the length of the data, and the name
_CHECKSUM_BYTES = 4

_COLOR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
# These hold only for one depth and color type. The first precedes the palette; the rest follow it.
LAYOUT_CHUNKS = (b"sBIT", b"PLTE", b"tRNS", b"bKGD", b"hIST")
# These are not copied: `Metadata` has fields for them, or they hold or index the old pixels.
_REWRITTEN_CHUNKS = b"iCCP eXIf tEXt zTXt iTXt acTL fcTL fdAT iDOT prVW".split()
_FIREWORKS_CHUNKS = (b"mkBF", b"mkBS", b"mkBT", b"mkTS")
_RAW_PROFILE = "Raw profile type "  # how ImageMagick and GIMP begin the keyword of binary data
_HEX_COLUMNS = 72


def chunks_in(content: bytes) -> Iterator[Chunk]:
    """Yield each chunk of a file, but for those of the pixels."""
    position = len(SIGNATURE)
    while position + _CHUNK_HEADER.size <= len(content):
        length, name = _CHUNK_HEADER.unpack_from(content, position)
        if name == b"IEND":
            return
        data_start = position + _CHUNK_HEADER.size
        if name != b"IDAT":
            yield name, content[data_start : data_start + length]
        position = data_start + length + _CHECKSUM_BYTES


def with_chunks(metadata: Metadata, text: Mapping[str, str], content: bytes) -> Metadata:
    """Add a file's text to its metadata and, as `native`, the chunks to copy as they are.

    The header and the `LAYOUT_CHUNKS` are under "_layout", by name.
    """
    copied: dict[str, list[Chunk]] = {}
    layout = {}
    unread = metadata.unread
    for name, data in chunks_in(content):
        is_rewritten = name in _REWRITTEN_CHUNKS or (name == b"pHYs" and metadata.resolution)
        if name in (b"IHDR", *LAYOUT_CHUNKS):
            layout[name] = data
        elif name in _FIREWORKS_CHUNKS:
            unread = ("Fireworks layers",)
        elif name[:1].islower() and not is_rewritten:
            label = "gamma" if name in _COLOR_CHUNKS else f"{name.decode('latin-1')} chunk"
            copied.setdefault(label, []).append((name, data))
        if name in (b"sBIT", b"cICP"):  # they are written with others, but named if they are lost
            copied["significant bits" if name == b"sBIT" else UNREAD_COLORS] = []
    kept_text = {
        key: _without_previews(key, value)
        for key, value in text.items()
        if key != XMP_KEYWORD and _profile_type(key) not in ("exif", "app1", "xmp")
    }
    if "exif:Orientation" in kept_text:  # ImageMagick's copy of the tag
        kept_text["exif:Orientation"] = "1"
    return replace(metadata, text=kept_text, native={**copied, "_layout": layout}, unread=unread)


def with_raw_profiles(metadata: Metadata, info: Mapping[str | tuple[int, int], object]) -> Metadata:
    """Add the EXIF and XMP that a file keeps as hexadecimal text, unless it has them otherwise."""
    for key, value in info.items():
        profile_type = _profile_type(str(key))
        if profile_type not in ("exif", "app1", "xmp"):
            continue
        data = _profile_bytes(str(value)).removeprefix(EXIF_HEADER)
        if data.startswith((b"II", b"MM")):
            metadata = replace(metadata, exif=metadata.exif or data)
        elif b"<" in data:
            metadata = replace(metadata, xmp=metadata.xmp or data[data.index(b"<") :])
    return metadata


def _profile_type(keyword: str) -> str | None:
    return keyword.removeprefix(_RAW_PROFILE).lower() if keyword.startswith(_RAW_PROFILE) else None


def _profile_bytes(text: str) -> bytes:
    """The data of a raw profile, which follow an empty line, its name and its length."""
    with contextlib.suppress(ValueError):
        return bytes.fromhex("".join(text.split("\n")[3:]))
    return b""


def _without_previews(keyword: str, text: str) -> str:
    profile_type = _profile_type(keyword)
    if profile_type not in ("8bim", "iptc"):
        return text
    data = _profile_bytes(text)
    kept = resources_without_previews(data) if data.startswith(b"8BIM") else without_jpegs(data)
    if kept == data:
        return text
    return f"\n{profile_type}\n{len(kept):8d}\n{textwrap.fill(kept.hex(), _HEX_COLUMNS)}\n"
