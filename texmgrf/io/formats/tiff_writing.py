"""Writing a picture as the first page of a TIFF file, followed by the other pages of its source."""

import io
import itertools
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from PIL.ExifTags import Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2
from tifffile import DATATYPE, EXTRASAMPLE, FILETYPE, PHOTOMETRIC, RESUNIT, TIFF, TiffWriter

from texmgrf.io import exif, xmp
from texmgrf.io.depth import as_stored
from texmgrf.io.formats.tiff import holds_no_data, open_tiff, picture_of
from texmgrf.io.formats.tiff_origin import Tag, TiffOrigin
from texmgrf.io.metadata import Metadata
from texmgrf.io.muting import muted
from texmgrf.io.palette import PALETTE_ENTRIES, as_color_map, of_color_map
from texmgrf.io.picture import Picture
from texmgrf.support.progress import log

_CLASSIC_BYTES = 2**32 - 2**26  # of samples; more need a BigTIFF
_LARGEST_LONG = 2**32 - 1
# The first level takes half the time of the usual one, and a photograph grows by a few percent.
_DEFLATE: dict[str, Any] = {"compression": "zlib", "compressionargs": {"level": 1}}
_NO_SIGNATURE: dict[str, Any] = {"software": False, "metadata": None}  # or tifffile adds its own
_OME_LINK = re.compile(r"<(?:\w+:)?UUID\b[^<]*</(?:\w+:)?UUID>")  # to the file that holds a page


def encode(picture: Picture, kind: str) -> bytes:
    """Return the content of a TIFF file, compressed without loss."""
    origin = _origin_of(picture)
    if origin.source is not None and not origin.is_whole:
        which = "some" if origin.other_pages else "the"
        log.warning("The result leaves out %s other pages of %s.", which, origin.source.name)
    return encode_pages(picture, _other_pages(origin), len(origin.other_pages), origin.is_whole)


def encode_pages(
    first: Picture, others: Iterable[Picture], other_count: int, is_described: bool
) -> bytes:
    """Return the content of a TIFF file in which each picture is stored as its origin was.

    `is_described` says whether the source's description of its axes holds for these pages.
    """
    band_count = first.samples.shape[2] + len(first.spare) + (first.alpha is not None)
    size = first.samples[..., 0].nbytes * band_count * (1 + other_count)
    buffer = io.BytesIO()
    with TiffWriter(buffer, bigtiff=size > _CLASSIC_BYTES, byteorder="<") as writer:
        for picture in itertools.chain([first], others):
            _write_page(writer, picture, is_described)
    return buffer.getvalue()


def _other_pages(origin: TiffOrigin) -> Iterator[Picture]:
    if origin.source is not None and origin.other_pages:
        with muted(up_to=logging.WARNING), open_tiff(origin.source) as file:
            for index in origin.other_pages:
                yield picture_of(file.pages[index].aspage())


def _origin_of(picture: Picture) -> TiffOrigin:
    origin = picture.metadata.origin
    return origin if isinstance(origin, TiffOrigin) else TiffOrigin()


def _write_page(writer: TiffWriter, picture: Picture, is_described: bool) -> None:
    """Write a picture as its origin stored it, and a mask if its values do not mark its voids."""
    origin = _origin_of(picture)
    picture = picture.turned_back(origin.orientation)
    if picture.palette is not None and (picture.spare or _has_alpha_band(picture)):
        picture = picture.in_palette_colors()  # tifffile writes no band beside a palette
    colors = picture.stored()
    is_marked = np.zeros(colors.shape[:2], bool)
    if picture.no_data is not None:
        colors = _without_false_voids(colors, picture)
        is_marked = holds_no_data(colors, picture.no_data)

    if picture.palette is None:
        bands, layout = _as_intensities(colors, picture, origin)
    else:
        bands, layout = _as_indices(colors[..., 0], picture.palette.colors, origin)
    tags = _tags_of(writer, picture.metadata, origin)
    if origin.is_gray and origin.color_map is not None and picture.palette is None:
        tags[Base.ColorMap] = Tag(DATATYPE.SHORT, origin.color_map.size, origin.color_map.ravel())
    description = origin.description if is_described else None
    writer.write(
        bands,
        description=description and _without_own_name(description).encode(),
        iccprofile=picture.metadata.profile,
        extratags=[(code, *tag, True) for code, tag in tags.items()],
        **layout,
        **_resolution_options(picture.metadata, origin),
        **_NO_SIGNATURE,
    )
    if (picture.voids() & ~is_marked).any():
        is_known = ~picture.voids()
        writer.write(is_known, subfiletype=FILETYPE.MASK, **_DEFLATE, **_NO_SIGNATURE)


def _without_own_name(description: str) -> str:
    """Drop an OME description's links if all are to one file, or a reader would open the source."""
    is_one_file = len(set(_OME_LINK.findall(description))) == 1
    return _OME_LINK.sub("", description) if is_one_file else description


def _has_alpha_band(picture: Picture) -> bool:
    return picture.alpha is not None and bool(picture.opacity().min() < 1)


def _without_false_voids(colors: np.ndarray, picture: Picture) -> np.ndarray:
    """Move each pixel that has come to hold `no_data`, but is no void, to the next value."""
    assert picture.no_data is not None
    is_false = holds_no_data(colors, picture.no_data) & ~picture.voids()
    if not is_false.any():
        return colors
    colors = colors.copy()
    if colors.dtype.kind == "f":
        colors[is_false] = np.nextafter(colors[is_false], np.inf)
    else:
        colors[is_false] = picture.no_data + (-1 if picture.no_data > 0 else 1)
    return colors


def _as_intensities(
    colors: np.ndarray, picture: Picture, origin: TiffOrigin
) -> tuple[np.ndarray, dict[str, Any]]:
    """All bands as tifffile takes them, given the stored colors, and the options of their layout.

    Alpha goes back to the band that it came from, or else straight after the colors.
    """
    is_rgb = colors.shape[2] == 3 and not origin.is_gray
    gray = PHOTOMETRIC.MINISWHITE if picture.is_inverted else PHOTOMETRIC.MINISBLACK
    layout: dict[str, Any] = {"photometric": PHOTOMETRIC.RGB if is_rgb else gray}

    planes = [as_stored(plane, picture.white) for plane in picture.spare.values()]
    kinds = [EXTRASAMPLE.UNSPECIFIED] * len(planes)
    if picture.alpha is not None:
        position = max((origin.alpha_band or 0) - colors.shape[2], 0)
        kind = EXTRASAMPLE.ASSOCALPHA if picture.is_premultiplied else EXTRASAMPLE.UNASSALPHA
        planes.insert(position, as_stored(picture.alpha, picture.white))
        kinds.insert(position, kind)
    if not is_rgb:  # every band of a gray page is extra but the first
        kinds = [EXTRASAMPLE.UNSPECIFIED] * (colors.shape[2] - 1) + kinds
    bands = np.dstack([*np.moveaxis(colors, 2, 0), *planes])

    if bands.shape[2] == 1:
        bands = bands[..., 0]
    else:
        layout["extrasamples"] = kinds or None
        layout["planarconfig"] = "separate" if origin.is_planar else "contig"
        bands = np.moveaxis(bands, 2, 0) if origin.is_planar else bands
    if picture.white is None:
        return bands, {**layout, **_DEFLATE}
    if picture.white == 1 and bands.ndim == 2:
        return bands.astype(bool), {**layout, **_DEFLATE}
    return bands, {**layout, "bitspersample": picture.white.bit_length()}  # never compressed


def _as_indices(
    indices: np.ndarray, colors: np.ndarray, origin: TiffOrigin
) -> tuple[np.ndarray, dict[str, Any]]:
    """(H, W) indices of 8 or 16 bits, and the options of their (N, 4) palette."""
    dtype = np.dtype(np.uint8 if len(colors) <= PALETTE_ENTRIES else np.uint16)
    color_map = as_color_map(colors, entries=256**dtype.itemsize)
    own = origin.color_map
    if own is not None and np.array_equal(of_color_map(own), colors):
        color_map[:, : own.shape[1]] = own  # it has 16 bits, of which a palette keeps 8
    layout = {"photometric": PHOTOMETRIC.PALETTE, "colormap": color_map, **_DEFLATE}
    return indices.astype(dtype, copy=False), layout


def _resolution_options(metadata: Metadata, origin: TiffOrigin) -> dict[str, Any]:
    if origin.resolution is not None:
        across, down, unit = origin.resolution
        return {"resolution": (across, down), "resolutionunit": unit}
    if metadata.resolution is not None and max(metadata.resolution) <= _LARGEST_LONG:
        return {"resolution": metadata.resolution, "resolutionunit": RESUNIT.INCH}
    return {}


def _tags_of(writer: TiffWriter, metadata: Metadata, origin: TiffOrigin) -> dict[int | str, Tag]:
    """The page's further tags. EXIF's own directories are written now, ahead of the page."""
    tags: dict[int | str, Tag] = {}
    for code, tag in origin.tags.items():
        tags[code] = tag._replace(value=tag.value.encode()) if isinstance(tag.value, str) else tag
    if origin.orientation != 1:
        tags[Base.Orientation] = Tag(DATATYPE.SHORT, 1, origin.orientation)
    if packet := xmp.kept_properties(metadata.xmp):
        tags[Base.XMLPacket] = Tag(DATATYPE.BYTE, len(packet), packet)
    for code, value in exif.writable(metadata.exif).items():
        if isinstance(value, str):
            tags[code] = Tag(DATATYPE.ASCII, 0, value.encode())
        elif code not in exif.SUB_DIRECTORIES:
            tags[code] = Tag(DATATYPE.SHORT, 1, value)
        elif not writer.tiff.is_bigtiff:  # tifffile takes these two tags only by their names
            tags[TIFF.TAGS[code]] = Tag(DATATYPE.LONG, 1, _write_directory(writer, code, value))
    return tags


def _write_directory(writer: TiffWriter, code: int, values: Mapping[int, Any]) -> int:
    """Have Pillow encode a directory of tags, which tifffile cannot, and return its offset."""
    directory = ImageFileDirectory_v2(group=code)
    directory.update(values)
    stream = writer.filehandle
    stream.seek(0, io.SEEK_END)
    stream.write(bytes(stream.tell() % 2))  # an offset must be even
    offset = stream.tell()
    stream.write(directory.tobytes(offset))
    return offset
