"""Reading the pages of a TIFF file as slices, with their own values, palette and pixel size."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC, RESUNIT, TiffFile, TiffPage

from texmgrf.io import xmp
from texmgrf.io.formats import tiff
from texmgrf.io.formats.tiff_origin import NO_DATA
from texmgrf.io.palette import OPAQUE, of_color_map, opaque
from texmgrf.io.picture import Picture
from texmgrf.io.reading import decoding, page_numbers, read_picture
from texmgrf.labels.files.arrays import as_numbers, as_slices
from texmgrf.labels.files.pixel_size import PixelSize
from texmgrf.labels.files.stored import Slice, Stack
from texmgrf.support.errors import InputError, pixel_count

_UNITS = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "cm"}
_NO_UNITS = ("", "pixel", "pixels")


def open_tiff(path: Path, name: str) -> Stack:
    """Open the file without reading its pages, as far as its layout allows."""
    with decoding(name), tiff.open_tiff(path) as file:
        first = file.pages.first
        pixel_count(name, first.imagelength * first.imagedepth, first.imagewidth)
        series = file.series[0]
        sides = [n for n, axis in zip(series.shape, series.axes, strict=True) if axis not in "YXS"]
        if sum(side > 1 for side in sides) > 1:
            raise InputError(
                f"{name} has the axes {series.axes}, of {series.shape}; "
                "give a stack of one channel at one time."
            )
        pixel_size = _pixel_size(file)
        unpaged = _unpaged_slices(file, path, name)
    pages = page_numbers(path)

    def read(indices: Sequence[int]) -> Iterator[Slice]:
        with decoding(name), TiffFile(path) as file:
            for index in indices:
                if unpaged is None:
                    page = cast(TiffPage, file.pages[pages[index]])
                    found = _read_page(page, path, name)
                else:
                    page = file.pages.first
                    found = _slice(Picture.of(np.array(unpaged[index])), page)
                yield replace(found, pixel_size=pixel_size)

    depth = len(pages) if unpaged is None else len(unpaged)
    return Stack(depth, first.imagelength * first.imagewidth, read)


def _unpaged_slices(file: TiffFile, path: Path, name: str) -> np.ndarray | None:
    """The (D, H, W, C) slices of a file that keeps several under one page, or else None."""
    page = file.pages.first
    if len(file.pages) > 1:
        return None
    shape = (-1, page.imagelength, page.imagewidth, page.samplesperpixel)
    if file.series[0].size > page.size:  # as ImageJ writes large stacks
        return tifffile.memmap(path, mode="r").reshape(shape)
    if page.imagedepth > 1:
        return page.asarray().reshape(shape)
    if page.is_shaped and page.axes == "SYX":  # tifffile takes three or four slices for colors
        pixel_count(name, page.samplesperpixel * page.imagelength, page.imagewidth)
        return as_slices(page.asarray(), name)
    return None


def _read_page(page: TiffPage, path: Path, name: str) -> Slice:
    pixel_count(name, page.imagelength * page.imagedepth, page.imagewidth)
    if page.ndim == 2 and _palette(page) is not None:
        return _slice(Picture.of(page.asarray()), page)
    is_whole_bytes = page.dtype is not None and page.bitspersample == 8 * page.dtype.itemsize
    if page.ndim == 2 and page.photometric == PHOTOMETRIC.MINISBLACK and is_whole_bytes:
        return _slice(Picture.of(as_numbers(page.asarray(), name)), page)
    return Slice.of(read_picture(path, page.index))


def _slice(picture: Picture, page: TiffPage) -> Slice:
    """The slice of samples that are just as the page stores them."""
    palette = _palette(page)
    if palette is not None:
        picture = replace(picture, samples=picture.samples.astype(np.uint8))
    found = Slice.of(picture.turned(_orientation(page)), palette)
    with contextlib.suppress(TypeError, ValueError):  # there is no such tag, or it is no number
        no_data = float(page.tags.valueof(NO_DATA))
        found = found.without((found.samples == no_data).all(2))
    return found


def _orientation(page: TiffPage) -> int:
    packet = page.tags.valueof("XMP", b"")
    in_xmp = xmp.orientation_in(packet.encode() if isinstance(packet, str) else bytes(packet))
    return int(page.tags.valueof("Orientation", in_xmp or 1))


def _palette(page: TiffPage) -> np.ndarray | None:
    """The page's colors, if its values are not simply shown as grays on a scale of 8 bits or more.

    ImageJ stores a mask with its black objects as 255, and says that 0 is white.
    """
    if page.samplesperpixel > 1 or page.bitspersample > 8 or page.dtype not in (np.uint8, bool):
        return None
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        return of_color_map(page.colormap)
    grays = np.linspace(0, OPAQUE, 2**page.bitspersample).round()[:, None]
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return opaque(grays[::-1])
    return opaque(grays) if page.bitspersample < 8 else None


def _pixel_size(file: TiffFile) -> PixelSize | None:
    page = file.pages.first
    across, down = page.resolution
    if "XResolution" not in page.tags or not (0 < across < math.inf and 0 < down < math.inf):
        return None
    imagej = file.imagej_metadata or {}
    unit = str(imagej.get("unit", ""))
    if unit not in _NO_UNITS:
        spacing = imagej.get("spacing")
        spacing = abs(spacing) if isinstance(spacing, int | float) else None
        return PixelSize(1 / down, 1 / across, unit, spacing)
    if page.resolutionunit == RESUNIT.NONE:
        return None
    size = PixelSize.of_dpi(page.get_resolution("inch"))
    return size and size.in_unit(_UNITS.get(RESUNIT(page.resolutionunit), size.unit))
