"""Reading a page of a TIFF file.

tifffile reads gray, RGB and indexed pages, and keeps their depth and all their bands. Pillow
converts any other page to 8-bit RGB.
"""

import contextlib
import io
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile, TiffPage

from texmgrf.io.formats import pillow
from texmgrf.io.formats.depth import stretched
from texmgrf.io.formats.directory import (
    EXIF,
    GPS,
    SHORT,
    Directory,
    DirectoryReader,
    encode_directories,
)
from texmgrf.io.formats.tiff import pages, tags
from texmgrf.io.formats.tiff.overviews import Rest
from texmgrf.io.formats.tiff.pages import Layout
from texmgrf.io.metadata import (
    ORIENTATION,
    TRANSPOSED,
    UNREAD_DEPTH,
    UNREAD_NOTES,
    UPRIGHT,
    Metadata,
    has_fixed_notes,
    resolution_in,
    upright_xmp,
)
from texmgrf.io.palette import Palette
from texmgrf.io.picture import Picture
from texmgrf.support.errors import pixel_count, whole_number

_MOST_BANDS = 256
_GRAY_OR_RGB = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)
_CONVERTED = {PHOTOMETRIC.SEPARATED: "CMYK", PHOTOMETRIC.YCBCR: "YCbCr", PHOTOMETRIC.CIELAB: "LAB"}
_SHAPE_TEXTS = (b'{"shape"', b"shape=")  # tifffile's own descriptions
_TIFFFILE_TEXTS = (*_SHAPE_TEXTS, b"tifffile.py")
# Other formats have these too, or no need of them.
_UNREMARKABLE = {
    *(*tags.SHARED_WITH_EXIF, *tags.RESOLUTION, *tags.COLOR_MODEL),
    *(tags.SUBFILE_TYPE, 255, tags.XMP, tags.PROFILE, ORIENTATION, EXIF, GPS),
}


def decode(stream: BinaryIO, path: Path, name: str, index: int) -> tuple[Picture, int]:
    """Return the file's page `index`, or its last if it has too few, and the number of pages."""
    with TiffFile(stream, offset=0) as file:
        page_count = len(file.pages)
        page = cast(TiffPage, file.pages[min(index, page_count - 1)])
        pixel_count(name, page.imagelength * page.imagedepth, page.imagewidth)
        whole_number(f"The number of bands of {name}", page.samplesperpixel, 1, _MOST_BANDS)
        reader = DirectoryReader(stream)
        directory = reader.read(page.offset)
        orientation = tags.orientation_of(directory)
        if page.photometric in (*_GRAY_OR_RGB, PHOTOMETRIC.PALETTE):
            picture = replace(_read_bands(page, orientation), no_data=_no_data(page))
        else:
            picture = _read_with_pillow(page, reader, stream, name)
            has_profile = page.photometric == PHOTOMETRIC.YCBCR  # no other describes RGB values
            directory = directory.without({*tags.COLOR_MODEL, *[tags.PROFILE] * (not has_profile)})

        metadata = _read_metadata(file, page, directory, picture.metadata)
        if index == 0:
            metadata = _with_rest(metadata, file, reader, path)
        picture = replace(picture, metadata=_with_orientation(metadata, file, orientation))
        return picture.turned(orientation), page_count


def _no_data(page: TiffPage) -> float | None:
    """GDAL's value for a void. One that may as well be a tone, such as black, does not count."""
    dtype = np.dtype(page.dtype)
    try:
        value = float(page.tags.valueof(tags.NO_DATA))
    except (TypeError, ValueError):
        return None
    may_be_a_tone = 0 <= value <= 1 or (dtype.kind in "ub" and dtype.itemsize <= 2)
    return None if may_be_a_tone or np.isnan(value) else value


def _read_bands(page: TiffPage, orientation: int) -> Picture:
    """Read a page, and sort its bands into colors, alpha and spare channels."""
    stored = pages.stored_samples(page)
    band_count = stored.shape[2]
    alpha_band, is_premultiplied = _find_alpha(page, band_count)
    layout = Layout.of(page)._replace(alpha_band=alpha_band)
    native: dict[str, Any] = {"_layout": layout}
    white = layout.bits and 2**layout.bits - 1
    samples = stretched(stored, white) if white else stored

    bands = [band for band in range(band_count) if band != alpha_band]
    is_indexed = page.photometric == PHOTOMETRIC.PALETTE and layout.color_map is not None
    color_count = 3 if len(bands) >= 3 and not is_indexed else 1
    colors = samples[..., bands[:color_count]]
    palette = None
    if is_indexed:
        if band_count > 1 and stored.dtype != np.uint8:
            raise ValueError("it has further bands beside a palette of over 8 bits")
        palette = Palette.of(pages.palette_of(cast(np.ndarray, layout.color_map)), stored[..., 0])
        colors = palette.colors[stored[..., 0], :3]
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        if colors.dtype.kind == "f":
            native["_inverted"] = Picture(colors).turned(orientation).samples
        colors = ~colors if colors.dtype.kind == "u" else 1 - colors
    unread = () if pages.has_writable_depth(page) else (f"depth of {page.bitspersample} bits",)
    return Picture(
        samples=colors,
        alpha=None if alpha_band is None else samples[..., alpha_band],
        metadata=Metadata(native=native, unread=unread),
        spare={f"band {band + 1}": samples[..., band] for band in bands[color_count:]},
        is_premultiplied=is_premultiplied,
        palette=palette,
        white=None if is_indexed else white,
    )


def _find_alpha(page: TiffPage, band_count: int) -> tuple[int | None, bool]:
    """The index of the alpha band, if there is one, and whether the colors are premultiplied."""
    extra_kinds = list(page.extrasamples)
    color_count = 3 if page.photometric == PHOTOMETRIC.RGB else 1
    if not extra_kinds and band_count == color_count + 1:
        extra_kinds = [tags.STRAIGHT_ALPHA]  # one undeclared band is taken for alpha
    for band, kind in enumerate(extra_kinds, start=band_count - len(extra_kinds)):
        if kind != tags.UNSPECIFIED_BAND:
            return band, kind == tags.PREMULTIPLIED_ALPHA
    return None, False


def _read_with_pillow(
    page: TiffPage, reader: DirectoryReader, stream: BinaryIO, name: str
) -> Picture:
    """Read a page in CMYK, YCbCr or the like, without turning it."""
    directory = reader.read(page.offset)
    if page.compression == COMPRESSION.OJPEG:  # its tags point into its own file
        picture, _ = pillow.decode(stream, name, page.index)
        picture = picture.turned_back(tags.orientation_of(directory))
    else:
        # Pillow gets the bare page: it warns of odd tags, and cannot open every BigTIFF.
        bare = pages.with_segments(directory.only(tags.STORAGE | tags.COLOR_MODEL), page, reader)
        picture, _ = pillow.decode(io.BytesIO(encode_directories([bare])), name, 0)
    unread = []
    if not pages.is_jpeg_in_ycbcr(page):
        unread.append(f"{_CONVERTED.get(PHOTOMETRIC(page.photometric), 'stored')} colors")
    if np.max(page.bitspersample) > 8:
        unread.append(UNREAD_DEPTH)
    return replace(picture, metadata=Metadata(unread=tuple(unread)))


def _read_metadata(
    file: TiffFile, page: TiffPage, directory: Directory, begun: Metadata
) -> Metadata:
    """The page's metadata, added to what was `begun` while its pixels were read."""
    copied = tags.carried(directory).without(tags.STORAGE)
    is_converted = "_layout" not in begun.native
    if _is_truncated(file) or (is_converted and not pages.is_jpeg_in_ycbcr(page)):
        copied = _without_shape(copied, is_any_wrong=_is_truncated(file))
    native = {**begun.native, "_tags": copied, "_is_big": file.is_bigtiff}
    if copied.codes() - _UNREMARKABLE:
        native["TIFF tags"] = True

    shared = copied.only({*tags.SHARED_WITH_EXIF, EXIF, GPS})
    shared.entries = [x for x in shared.entries if not x.data.startswith(_TIFFFILE_TEXTS)]
    if page.is_ome or page.is_imagej:  # such a description is of this file, and not of the image
        native["OME-XML" if page.is_ome else "ImageJ description"] = True
        shared = shared.without([tags.DESCRIPTION])
    return Metadata(
        profile=copied.data(tags.PROFILE) or None,
        resolution=resolution_in(copied),
        exif=encode_directories([shared]) if shared.codes() else None,
        xmp=copied.data(tags.XMP).rstrip(b"\0") or None,
        kind="TIFF",
        native=native,
        unread=(*begun.unread, *_lost_tags(directory)),
    )


def _without_shape(directory: Directory, is_any_wrong: bool = False) -> Directory:
    """Drop tifffile's description, or any, since it gives a shape that the new file lacks."""
    if is_any_wrong:
        return directory.without([tags.DESCRIPTION])
    entries = [entry for entry in directory.entries if not entry.data.startswith(_SHAPE_TEXTS)]
    return replace(directory, entries=entries)


def _lost_tags(directory: Directory) -> list[str]:
    return tags.not_carried(directory) + [UNREAD_NOTES] * has_fixed_notes(directory)


def _with_rest(metadata: Metadata, file: TiffFile, reader: DirectoryReader, path: Path) -> Metadata:
    """Add what the file holds besides its first page, and name what a copy of it would miss."""
    rest = Rest.of(file)
    native = dict(metadata.native)
    if rest.pages or rest.sub_images:
        native["_source"] = path
    if any(page.offset not in rest.overviews for page in rest.pages):
        native["other pages"] = True
    if rest.overviews:
        native["overviews"] = True
    unread = [*metadata.unread, *rest.lost]
    if _is_truncated(file):
        unread.append("other slices")
    for page in rest.pages:
        unread += _lost_tags(reader.read(page.offset))
    return replace(metadata, native=native, unread=tuple(dict.fromkeys(unread)))


def _with_orientation(metadata: Metadata, file: TiffFile, orientation: int) -> Metadata:
    """Make the tags to copy say that the page is upright, unless it is to be turned back.

    It is turned back if other pages or OME's XML depend on how it is stored.
    """
    if orientation == UPRIGHT:
        return metadata
    if "_source" in metadata.native or file.is_ome:
        return replace(metadata, native={**metadata.native, "_orientation": orientation})
    copied = replace(metadata.native["_tags"])
    copied.put(ORIENTATION, SHORT, [UPRIGHT])
    if xmp := copied.get(tags.XMP):
        copied.put(tags.XMP, xmp.type, upright_xmp(xmp.data))
    if orientation in TRANSPOSED:
        other = {tags.X_RESOLUTION: tags.Y_RESOLUTION, tags.Y_RESOLUTION: tags.X_RESOLUTION}
        copied.entries = [x._replace(code=other.get(x.code, x.code)) for x in copied.entries]
        copied = _without_shape(copied)
    return replace(metadata, native={**metadata.native, "_tags": copied})


def _is_truncated(file: TiffFile) -> bool:
    """Whether slices follow with no directory of their own, as in ImageJ's large files."""
    with contextlib.suppress(Exception):
        is_alone = len(file.pages) == 1 and not file.is_ome  # OME's slices may be in other files
        return is_alone and file.series[0].size > file.pages.first.size
    return False
