"""Metadata as Pillow has it: in the `info` of an image, and in the options of its `save`."""

import struct
from collections.abc import Mapping
from typing import Any

from PIL import PngImagePlugin
from PIL.ExifTags import Base

from texmgrf.io import exif, xmp
from texmgrf.io.metadata import Metadata

_PNG_XMP = "XML:com.adobe.xmp"
_PNG_HEX_EXIF = "Raw profile type exif"  # ImageMagick's: three lines of header, and then digits
_PNG_KEYWORDS = (
    "Title",
    "Author",
    "Description",
    "Copyright",
    "Creation Time",
    "Software",
    "Disclaimer",
    "Warning",
    "Source",
    "Comment",
)
_PNG_ONE = 100_000  # gamma and chromaticities are stored in such fractions
_INCHES_PER_METER = 1 / 0.0254
# The length in inches of the unit in which each format counts dots, and the most that it can.
_DOT_COUNTS = {
    "PNG": (_INCHES_PER_METER, 2**31 - 1),
    "BMP": (_INCHES_PER_METER, 2**31 - 1),
    "JPEG": (1, 2**16 - 1),
}
_JFIF_UNITS = (1, 2)  # inches and centimeters
_JPEG_SEGMENT_BYTES = 65_500  # only a color profile may span several segments
_TGA_COMMENT_BYTES = 255


def metadata_in(info: Mapping[Any, Any], kind: str) -> tuple[Metadata, int]:
    """Return the metadata in the `info` of an image of the format `kind`, and its orientation."""
    tags = exif.tags_in(info.get("exif") or _hex_exif(info.get(_PNG_HEX_EXIF, "")))
    packet = info.get("xmp") or info.get(_PNG_XMP)
    if isinstance(packet, str):
        packet = packet.encode()
    text = {key: info[key] for key in _PNG_KEYWORDS if isinstance(info.get(key), str)}
    if comment := info.get("comment") or info.get("id_section"):  # the second is TGA's
        text["Comment"] = comment if isinstance(comment, str) else comment.decode(errors="replace")
    metadata = Metadata(
        profile=info.get("icc_profile") or None,
        resolution=_resolution_in(info, kind) or exif.resolution_in(tags),
        exif=exif.kept_tags(tags),
        xmp=packet or None,
        text=text,
        tone_curve=_tone_curve_in(info) if kind == "PNG" else {},
        kind=kind,
    )
    return metadata, tags.get(Base.Orientation) or xmp.orientation_in(packet) or 1


def _hex_exif(text: str) -> bytes:
    try:
        return bytes.fromhex(text.split("\n", 3)[-1])
    except ValueError:
        return b""


def _resolution_in(info: Mapping[Any, Any], kind: str) -> tuple[float, float] | None:
    dpi = info.get("dpi")
    is_made_up = kind == "JPEG" and info.get("jfif_unit") not in _JFIF_UNITS  # Pillow says 72
    if not isinstance(dpi, tuple) or is_made_up or not min(dpi) > 0:
        return None
    return float(dpi[0]), float(dpi[1])


def _tone_curve_in(info: Mapping[Any, Any]) -> dict[bytes, bytes]:
    """The chunks from which Pillow took a PNG's gamma, chromaticities and rendering intent."""
    chunks = {}
    if isinstance(gamma := info.get("gamma"), float):
        chunks[b"gAMA"] = struct.pack(">I", round(gamma * _PNG_ONE))
    if isinstance(points := info.get("chromaticity"), tuple):
        chunks[b"cHRM"] = b"".join(struct.pack(">I", round(x * _PNG_ONE)) for x in points)
    if isinstance(intent := info.get("srgb"), int):
        chunks[b"sRGB"] = bytes([intent])
    return chunks


def save_options(metadata: Metadata, kind: str) -> dict[str, Any]:
    """Return the options that store metadata in the format `kind`, which ignores any it lacks."""
    comment = metadata.text.get("Comment", "").encode()
    packet = xmp.kept_properties(metadata.xmp)
    blocks = {"exif": exif.block_of(metadata), "xmp": packet, "comment": comment}
    if kind == "JPEG":
        blocks = {key: data for key, data in blocks.items() if len(data) <= _JPEG_SEGMENT_BYTES}
    options: dict[str, Any] = {
        **blocks,
        "icc_profile": metadata.profile,
        "id_section": comment[:_TGA_COMMENT_BYTES],
    }
    if kind in _DOT_COUNTS:
        options["dpi"] = metadata.whole_resolution(*_DOT_COUNTS[kind])
    if kind == "BMP" and not options["dpi"]:
        options["dpi"] = (0, 0)  # or Pillow states 96
    if kind == "PNG":
        options["pnginfo"] = _png_info(metadata, packet)
    return {key: value for key, value in options.items() if value}


def _png_info(metadata: Metadata, packet: bytes) -> PngImagePlugin.PngInfo:
    info = PngImagePlugin.PngInfo()
    for name, data in metadata.tone_curve.items():
        info.add(name, data)
    for keyword, text in metadata.text.items():
        info.add_text(keyword, text)
    if packet:
        info.add_itxt(_PNG_XMP, packet.decode())
    return info
