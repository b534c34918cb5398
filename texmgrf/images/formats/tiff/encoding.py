"""Writing a picture as the first page of a TIFF file, followed by the later pages of its source."""

import io
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import cast

import numpy as np
from PIL import Image, TiffImagePlugin
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC, TiffFile, TiffPage, TiffWriter

from texmgrf.images.formats.tiff import tags
from texmgrf.images.formats.tiff.tags import Tag
from texmgrf.images.metadata import ORIENTATION
from texmgrf.images.palette import Palette, as_color_map
from texmgrf.images.picture import Picture

_Directory = Mapping[int, object]  # the values of tags, by their codes
_TIFF_HEADER_BYTES = 8


def encode(picture: Picture) -> bytes:
    """Return the content of a TIFF file, compressed without loss."""
    metadata = picture.metadata
    native = metadata.native if metadata.kind == "TIFF" else {}
    is_rgb = picture.samples.shape[2] == 3 and native.get("_is_rgb", True)
    samples, extra_kinds = _stacked_bands(picture, is_rgb, native.get("_alpha_at"))
    photometric = "rgb" if is_rgb else "minisblack"
    color_map = None
    if picture.palette is not None:
        samples = picture.indices()[..., None]
        extra_kinds = []
        photometric = "palette"
        color_map = _color_map(picture.palette, native.get("_color_map"))
    has_one_band = samples.shape[2] == 1
    default_unit = "inch" if metadata.resolution else "none"
    resolution, unit = native.get("_resolution", (metadata.resolution, default_unit))

    exif = metadata.tags()
    extra_tags = list(native["_tags"]) if native else tags.tags_from_exif(exif)
    if metadata.xmp:
        extra_tags.append(Tag(tags.XMP, "B", len(metadata.xmp), metadata.xmp))
    directories = _exif_directories(exif)
    extra_tags += [Tag(_placeholder(code), "I", 1, 0) for code in directories]

    buffer = io.BytesIO()
    with TiffWriter(buffer, byteorder=native.get("_byteorder", "<")) as writer:
        writer.write(
            samples[..., 0] if has_one_band else samples,
            photometric=photometric,
            colormap=color_map,
            planarconfig=None if has_one_band else "contig",
            extrasamples=extra_kinds or None,
            iccprofile=metadata.profile,
            resolution=resolution,
            resolutionunit=unit,
            extratags=extra_tags,
            compression="zlib",
            metadata=None,
            software=False,
        )
        if "other pages" in native:
            _copy_later_pages(native["other pages"], writer)
    return _with_directories(buffer.getvalue(), directories)


def _color_map(palette: Palette, stored: np.ndarray | None) -> np.ndarray:
    """The palette in 16 bits: those that its file stored, unless it has changed since."""
    color_map = as_color_map(palette.colors)
    if stored is not None and np.array_equal(stored >> 8, color_map[:, : stored.shape[1]] >> 8):
        color_map[:, : stored.shape[1]] = stored
    return color_map


def _stacked_bands(
    picture: Picture, is_rgb: bool, alpha_band: int | None
) -> tuple[np.ndarray, list[int]]:
    """All channels as (H, W, bands), and the kind of each band that TIFF counts as extra.

    Alpha goes back to the band that it came from, or else straight after the colors.
    """
    color_count = picture.samples.shape[2]
    planes = list(picture.spare.values())
    kinds = [tags.UNSPECIFIED_BAND] * len(planes)
    if picture.alpha is not None:
        position = 0 if alpha_band is None else max(alpha_band - color_count, 0)
        kind = tags.PREMULTIPLIED_ALPHA if picture.is_premultiplied else tags.STRAIGHT_ALPHA
        planes.insert(position, picture.alpha)
        kinds.insert(position, kind)
    if not is_rgb:  # every band of a gray page is extra but the first
        kinds = [tags.UNSPECIFIED_BAND] * (color_count - 1) + kinds
    return np.dstack([picture.samples, *planes]), kinds


def _copy_later_pages(path: Path, writer: TiffWriter) -> None:
    with TiffFile(path) as source:
        for index in range(1, len(source.pages)):
            copy_page(cast(TiffPage, source.pages[index]), writer)


def copy_page(page: TiffPage, writer: TiffWriter) -> None:
    """Write a page of another file with the same samples and tags, compressed without loss."""
    is_jpeg = page.compression in (COMPRESSION.OJPEG, COMPRESSION.JPEG)
    is_decoded_to_rgb = is_jpeg and page.photometric == PHOTOMETRIC.YCBCR
    is_unsigned = cast(np.dtype, page.dtype).kind == "u"
    is_packed = is_unsigned and page.bitspersample not in (8, 16, 32, 64)
    writer.write(
        page.asarray(),
        photometric="rgb" if is_decoded_to_rgb else page.photometric,
        planarconfig=page.planarconfig if page.samplesperpixel > 1 else None,
        extrasamples=page.extrasamples or None,
        colormap=page.colormap,
        bitspersample=page.bitspersample if is_packed else None,
        subfiletype=page.subfiletype,
        resolution=page.resolution,
        resolutionunit=page.resolutionunit,
        extratags=tags.copyable_tags(page, also=(ORIENTATION, tags.XMP, tags.PROFILE)),
        compression=None if is_packed else "zlib",
        metadata=None,
        software=False,
    )


def _exif_directories(exif: Image.Exif) -> dict[int, _Directory]:
    """The EXIF and GPS directories that are not empty, by the code of the tag that points there."""
    directories = {code: exif.get_ifd(code) for code in (tags.EXIF, tags.GPS)}
    return {code: entries for code, entries in directories.items() if entries}


def _placeholder(code: int) -> int:
    """The code of a tag that holds the place of a pointer to a directory.

    tifffile writes no such pointer. Tags are sorted by code, so the one before has the same place.
    """
    return code - 1


def _with_directories(content: bytes, directories: Mapping[int, _Directory]) -> bytes:
    """Append each directory to a file, and turn its placeholder into a pointer to it."""
    result = bytearray(content)
    with TiffFile(io.BytesIO(content)) as file:
        entry = struct.Struct(f"{file.byteorder}HHII")  # a tag's code, type, count and value
        for code, entries in directories.items():
            result += bytes(len(result) % 2)  # a directory must begin at an even offset
            offset = len(result)
            placeholder = file.pages.first.tags[_placeholder(code)]
            entry.pack_into(result, placeholder.offset, code, DATATYPE.LONG, 1, offset)
            result += _encoded_directory(content[:_TIFF_HEADER_BYTES], code, entries, offset)
    return bytes(result)


def _encoded_directory(file_header: bytes, code: int, entries: _Directory, offset: int) -> bytes:
    directory = TiffImagePlugin.ImageFileDirectory_v2(file_header, group=code)
    for key, value in entries.items():
        if key == tags.INTEROPERABILITY:
            continue
        if isinstance(value, str):  # it stays text even where the standard wants a number
            directory.tagtype[key] = DATATYPE.ASCII
            value = tags.text_bytes(value)
        directory[key] = value
    return directory.tobytes(offset)
