"""Reading a page of a TIFF file.

tifffile reads gray and RGB pages of 8 bits or more, and keeps their depth and all their bands.
Pillow converts any other page to 8-bit gray or RGB.
"""

import contextlib
import io
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from PIL import Image
from tifffile import PHOTOMETRIC, RESUNIT, TiffFile, TiffPage, TiffWriter

from texmgrf.images.formats import pillow
from texmgrf.images.formats.tiff import tags
from texmgrf.images.formats.tiff.encoding import copy_page
from texmgrf.images.metadata import (
    EXIF_HEADER,
    ORIENTATION,
    TRANSPOSED,
    UNREAD_DEPTH,
    UNREAD_FRAMES,
    UPRIGHT,
    Metadata,
)
from texmgrf.images.picture import Picture, on_16_bits
from texmgrf.support.errors import pixel_count, whole_number

_MOST_BANDS = 256
_GRAY_OR_RGB = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)
_TIFFFILE_TEXTS = ('{"shape"', "tifffile.py")  # tifffile's own description and software tags


def decode(stream: BinaryIO, path: Path, name: str, index: int) -> tuple[Picture, int]:
    """Return the file's page `index`, or its last if it has too few, and the number of pages."""
    with TiffFile(stream, offset=0) as file:
        page_count = len(file.pages)
        page = cast(TiffPage, file.pages[min(index, page_count - 1)])
        pixel_count(name, page.imagelength * page.imagedepth, page.imagewidth)
        whole_number(f"The number of bands of {name}", page.samplesperpixel, 1, _MOST_BANDS)
        is_plain = page.photometric in _GRAY_OR_RGB and np.min(page.bitspersample) >= 8
        picture = _read_bands(page) if is_plain else _read_with_pillow(file, page, stream, name)

        metadata = _read_metadata(file, page, stream, picture.metadata)
        if index == 0:
            metadata = replace(metadata, unread=(*metadata.unread, *_lost_from_later_pages(file)))
        if page_count > 1:
            metadata = replace(metadata, native={**metadata.native, "other pages": path})
        picture = replace(picture, metadata=metadata)
        orientation = int(page.tags.valueof(ORIENTATION, UPRIGHT))
        if is_plain:  # Pillow has turned the others
            picture = picture.turned(orientation)
        return picture, page_count


def _read_bands(page: TiffPage) -> Picture:
    """Read a gray or RGB page, and sort its bands into colors, alpha and spare channels."""
    samples = _read_samples(page)
    band_count = samples.shape[2]
    alpha_band, is_premultiplied = _find_alpha(page, band_count)
    bands = [band for band in range(band_count) if band != alpha_band]
    color_count = 3 if len(bands) >= 3 else 1
    colors = samples[..., bands[:color_count]]
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        colors = ~colors if colors.dtype.kind == "u" else 1 - colors
    layout = {"_is_rgb": page.photometric == PHOTOMETRIC.RGB, "_alpha_at": alpha_band}
    return Picture(
        samples=colors,
        alpha=None if alpha_band is None else samples[..., alpha_band],
        metadata=Metadata(native=layout),
        spare={f"band {band + 1}": samples[..., band] for band in bands[color_count:]},
        is_premultiplied=is_premultiplied,
    )


def _read_samples(page: TiffPage) -> np.ndarray:
    """The page as (H, W, bands), with depths of 9 to 15 bits stretched to 16."""
    samples = page.asarray()
    if _is_planar(page):
        samples = np.moveaxis(samples, 0, -1)
    samples = np.atleast_3d(samples)
    if "Z" in page.axes:
        raise ValueError("it is a volume")
    if samples.dtype == np.uint16 and page.bitspersample < 16:
        samples = on_16_bits(samples, 2**page.bitspersample - 1)
    return samples


def _is_planar(page: TiffPage) -> bool:
    """Whether the bands are stored one after another, and not interleaved."""
    return page.axes.startswith("S")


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


def _read_with_pillow(file: TiffFile, page: TiffPage, stream: BinaryIO, name: str) -> Picture:
    """Read a page that has a palette, CMYK, YCbCr or the like."""
    index = page.index
    if file.is_bigtiff and file.byteorder == ">":
        # Pillow cannot open a big-endian BigTIFF, so it gets the page in an ordinary TIFF.
        stream = io.BytesIO()
        index = 0
        with TiffWriter(stream, byteorder=file.byteorder) as writer:
            copy_page(page, writer)
    stream.seek(0)
    picture, _ = pillow.decode(stream, name, index)
    unread = [lost for lost in picture.metadata.unread if lost != UNREAD_FRAMES]
    if np.max(page.bitspersample) > 8:
        unread.append(UNREAD_DEPTH)
    return replace(picture, metadata=Metadata(unread=tuple(unread)))


def _read_metadata(file: TiffFile, page: TiffPage, stream: BinaryIO, begun: Metadata) -> Metadata:
    """The page's metadata, added to what was `begun` while its pixels were read."""
    exif = _read_exif(file, page, stream)
    resolution = _dots_per_inch(page)
    native = {**begun.native, **_native_entries(file, page)}
    xmp = page.tags.valueof(tags.XMP)
    if isinstance(xmp, str):
        xmp = xmp.encode()
    elif xmp:
        xmp = bytes(xmp)
    # The profile of CMYK or LAB colors does not describe the RGB values made from them.
    is_converted = any("colors" in lost for lost in begun.unread)
    unread = begun.unread
    if page.subifds:
        unread += ("sub-images",)
    return Metadata(
        profile=None if is_converted else page.tags.valueof(tags.PROFILE),
        resolution=resolution,
        exif=exif.tobytes().removeprefix(EXIF_HEADER) if exif else None,
        xmp=xmp,
        kind="TIFF",
        native=native,
        unread=unread,
    )


def _read_exif(file: TiffFile, page: TiffPage, stream: BinaryIO) -> Image.Exif:
    """Gather what another format would keep as EXIF: some text tags, and two directories."""
    exif = Image.Exif()
    for code in tags.SHARED_WITH_EXIF:
        value = page.tags.valueof(code)
        if isinstance(value, str) and value and not value.startswith(_TIFFFILE_TEXTS):
            exif[code] = value.encode()
    with contextlib.suppress(Exception):  # damaged EXIF is no reason to refuse the pixels
        page_tags = Image.Exif()
        page_tags.bigtiff = file.is_bigtiff
        page_tags.endian = file.byteorder
        page_tags.load_from_fp(stream, page.offset)
        for code in {tags.EXIF, tags.GPS} & set(page_tags):
            directory = dict(page_tags.get_ifd(code))
            directory.pop(tags.INTEROPERABILITY, None)
            exif[code] = directory
    return exif


def _dots_per_inch(page: TiffPage) -> tuple[float, float] | None:
    has_unit = page.resolutionunit != RESUNIT.NONE
    if has_unit and "XResolution" in page.tags and min(page.resolution) > 0:
        return page.get_resolution("inch")
    return None


def _native_entries(file: TiffFile, page: TiffPage) -> dict[str, object]:
    """The page's tags and resolution, in the form in which they are written back."""
    copied = tags.copyable_tags(page)
    is_rearranged = _is_planar(page) or page.photometric not in _GRAY_OR_RGB
    if _is_truncated(file) or (is_rearranged and page.is_shaped):
        # The description gives a shape that the new file will not have.
        copied = [tag for tag in copied if tag.code != tags.DESCRIPTION]
    native: dict[str, object] = {"_tags": copied, "_byteorder": file.byteorder}
    if page.photometric == PHOTOMETRIC.PALETTE:
        native["_color_map"] = page.colormap
    if any(tag.code not in tags.SHARED_WITH_EXIF for tag in copied):
        native["TIFF tags"] = True
    # A turn that exchanges rows and columns also exchanges the two resolutions.
    if "XResolution" in page.tags and page.tags.valueof(ORIENTATION, UPRIGHT) < min(TRANSPOSED):
        across = page.tags.valueof(tags.X_RESOLUTION)
        down = page.tags.valueof(tags.Y_RESOLUTION, across)
        native["_resolution"] = ([across, down], page.resolutionunit)
    return native


def _is_truncated(file: TiffFile) -> bool:
    """Whether slices follow with no directory of their own, as in ImageJ's large files."""
    with contextlib.suppress(Exception):
        return len(file.pages) == 1 and file.series[0].size > file.pages.first.size
    return False


def _lost_from_later_pages(file: TiffFile) -> list[str]:
    """Name what a copy of the pages after the first would miss."""
    pointers = {tags.SUB_IMAGES, tags.EXIF, tags.GPS}
    later_pages = (cast(TiffPage, file.pages[index]) for index in range(1, len(file.pages)))
    has_pointers = any(pointers & set(page.tags.keys()) for page in later_pages)
    lost = []
    if _is_truncated(file):
        lost.append("other slices")
    if has_pointers:
        lost.append("later pages' EXIF or sub-images")
    return lost
