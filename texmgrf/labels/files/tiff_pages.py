"""Reading a TIFF file as slices, by the axes and pixel size that it declares, and back again."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT, TiffFile, TiffPage, TiffPageSeries

from texmgrf.io.depth import stretched
from texmgrf.io.formats.tiff import image_pages, open_tiff, picture_of
from texmgrf.io.formats.tiff_origin import TiffOrigin
from texmgrf.io.formats.tiff_writing import encode_pages
from texmgrf.io.picture import Picture
from texmgrf.io.reading import decoding
from texmgrf.labels.files.arrays import MOST_CHANNELS, as_numbers, require_colors
from texmgrf.labels.files.pixel_size import PixelSize
from texmgrf.labels.files.stored import NotLabelsError, Slice, Stack
from texmgrf.support.errors import pixel_count
from texmgrf.support.progress import log

_UNITS = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "cm"}
_NO_UNITS = ("", "pixel", "pixels", "reference frame")
_OME_UNIT = "µm"  # unless a file names another
_GRAYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)


def open_pages(path: Path, name: str, is_one_of_many: bool) -> Stack:
    """Do as `open_stack` does. No page is read yet, as far as the file's layout allows."""
    with decoding(name), open_tiff(path) as file:
        pages = _full_pages(file)
        first = pages[0]
        pixel_count(name, first.imagelength, first.imagewidth)
        size = _pixel_size(file, first)
        has_bands = _bands(first) > 1
        has_overviews = len(pages) < len(image_pages(file))
        is_described = not has_overviews  # a description would count them
        pages_by_file = {path: len(pages)}
        volume = None
        # The series of an OME-TIFF opens every file that it names, which one slice does not need.
        is_ome_slice = file.is_ome and len(pages) == 1 and not has_bands
        if not (is_ome_slice and is_one_of_many):
            series = _first_series(file, pages, name)
            # tifffile's own description of a truncated file says that no page follows.
            is_described &= file.is_imagej or not series.is_truncated
            if series.is_multifile and not is_one_of_many:
                present = (page for page in series.pages if page is not None)
                pages_by_file = Counter(Path(page.parent.filehandle.path) for page in present)
            elif series.is_truncated or first.imagedepth > 1 or has_bands:
                volume = _slices_of_one_page(series, name)
    if has_overviews:
        log.warning("Leaving out the pages of %s that have half its size or less.", name)
    places = [(own, index) for own, count in pages_by_file.items() for index in range(count)]

    def read(indices: Sequence[int]) -> Iterator[Slice]:
        if volume is None:
            slices = _read_pages([places[index] for index in indices], name)
        else:
            slices = _read_planes(path, volume, indices, name)
        return (replace(require_colors(found, name), pixel_size=size) for found in slices)

    def encode(pictures: Sequence[Picture]) -> bytes:
        if has_bands:
            pictures = [_as_bands(pictures)]
        elif volume is not None:  # all have the tags of one page, which describes the file once
            pictures = [pictures[0], *map(_without_description, pictures[1:])]
        return encode_pages(pictures[0], pictures[1:], len(pictures) - 1, is_described)

    depth = len(places if volume is None else volume)
    return Stack(depth, first.imagelength * first.imagewidth, read, encode)


def _full_pages(file: TiffFile) -> list[TiffPage]:
    """The `image_pages` without unmarked overviews, whose sides are at most half the largest's."""
    pages = image_pages(file)
    largest = max(pages, key=lambda page: page.imagelength * page.imagewidth)
    height = math.ceil(largest.imagelength / 2)
    width = math.ceil(largest.imagewidth / 2)
    return [x for x in pages if x is largest or x.imagelength > height or x.imagewidth > width]


def _first_series(file: TiffFile, pages: Sequence[TiffPage], name: str) -> TiffPageSeries:
    """The first series of these pages. The others are read with it, and so are checked too."""
    numbers = {page.index for page in pages}
    own = [x for x in file.series if x.is_multifile or x.keyframe.index in numbers] or file.series
    for series in own:
        _require_slices(series, name)
    if file.ome_metadata and len(own) > 1:
        layouts = {(series.axes, series.shape, series.dtype) for series in own}
        sizes = set(_ome_sizes(file.ome_metadata)) - {None}
        if len(layouts) > 1 or len(sizes) > 1:
            raise NotLabelsError(
                f"{name} has {len(own)} series that differ in their axes or pixel size; "
                "save the one that is meant as a file of its own."
            )
    return own[0]


def _as_bands(pictures: Sequence[Picture]) -> Picture:
    """Make the first picture's spare bands of the others, which hold what a file stores."""
    first, *others = pictures
    if first.palette is not None:  # tifffile writes no band beside a palette
        first = replace(first, samples=first.stored(), palette=None)
    stored = [picture.stored()[..., 0] for picture in others]
    bands = [stretched(band, first.white) if first.white else band for band in stored]
    return replace(first, spare={str(index): band for index, band in enumerate(bands)})


def _without_description(picture: Picture) -> Picture:
    origin = replace(cast(TiffOrigin, picture.metadata.origin), description=None)
    return replace(picture, metadata=replace(picture.metadata, origin=origin))


def _read_pages(places: Sequence[tuple[Path, int]], name: str) -> Iterator[Slice]:
    """Yield the slices at these pairs of a file and the number of a page in it."""
    for path, own_places in itertools.groupby(places, key=lambda place: place[0]):
        with decoding(name), open_tiff(path) as file:
            pages = _full_pages(file)
            for _, index in own_places:
                yield Slice.of(picture_of(pages[index]))


def _read_planes(
    path: Path, volume: np.ndarray, indices: Sequence[int], name: str
) -> Iterator[Slice]:
    """Yield slices of a volume, with the palette and the voids of the page that holds them all."""
    with decoding(name), open_tiff(path) as file:
        page = _full_pages(file)[0]
        for index in indices:
            yield Slice.of(picture_of(page, np.array(volume[index])))


def _bands(page: TiffPage) -> int:
    """The number of a page's samples that are neither colors nor alpha."""
    if page.photometric not in _GRAYS:
        return 1
    return page.samplesperpixel - sum(kind in _ALPHAS for kind in page.extrasamples)


def _require_slices(series: TiffPageSeries, name: str) -> None:
    """Refuse a series with several axes besides the image's, or with one that may be channels."""
    sides = list(zip(series.axes, series.shape, strict=True))
    others = [(axis, side) for axis, side in sides if axis not in "YXS" and side > 1]
    bands = _bands(series.keyframe)
    if bands > 1:
        others.append(("S", bands))
    elif series.kind == "shaped" and series.axes == "SYX":
        # Unless it is told otherwise, tifffile saves three or four slices as planes of RGB.
        others.append(("S", series.shape[0]))

    if len(others) > 1:
        raise NotLabelsError(
            f"{name} has the axes {series.axes}, of {series.shape}; "
            "give a stack of one channel at one time."
        )
    # ImageJ's format calls an axis that was never named C, so many channels are slices.
    if others and others[0][0] in "CS" and others[0][1] <= MOST_CHANNELS:
        raise NotLabelsError(
            f"{name} has {others[0][1]} channels or bands (the axes {series.axes}), which may be "
            "slices, colors or one-hot labels. Save slices as pages along Z, colors as "
            "interleaved RGB, and one-hot labels as their argmax."
        )


def _slices_of_one_page(series: TiffPageSeries, name: str) -> np.ndarray:
    """The (D, H, W[, S]) slices of bands, of deep tiles, or of one of ImageJ's large stacks."""
    page = series.keyframe
    bands = _bands(page)
    if not series.is_truncated:  # it may have to be decompressed
        pixel_count(name, page.imagelength * page.imagedepth * bands, page.imagewidth)
    values = as_numbers(series.asarray(out="memmap"), name)
    if bands > 1:
        return np.moveaxis(values.reshape(page.shape), page.axes.index("S"), 0)[:bands]
    return values.reshape(-1, *page.shape[page.axes.index("Y") :])


def _pixel_size(file: TiffFile, page: TiffPage) -> PixelSize | None:
    """The size that OME's description states, or else ImageJ's, or else the resolution."""
    if file.ome_metadata and (size := _ome_sizes(file.ome_metadata)[0]):
        return size
    across, down = page.resolution
    if "XResolution" not in page.tags or not (0 < across < math.inf and 0 < down < math.inf):
        return None
    imagej = file.imagej_metadata or {}
    unit = str(imagej.get("unit", ""))
    if unit not in _NO_UNITS:
        height = PixelSize(1 / down, 1 / down, str(imagej.get("yunit", unit))).in_unit(unit)
        spacing = _length(imagej.get("spacing")) if imagej.get("zunit", unit) == unit else None
        return height and PixelSize(height.height, 1 / across, unit, spacing)
    if page.resolutionunit == RESUNIT.NONE:
        return None
    size = PixelSize.of_dpi(page.get_resolution("inch"))
    return size and size.in_unit(_UNITS.get(RESUNIT(page.resolutionunit), size.unit))


def _ome_sizes(description: str) -> list[PixelSize | None]:
    """The pixel size of each series."""
    images = tifffile.xml2dict(description)["OME"].get("Image", {})
    images = images if isinstance(images, list) else [images]
    return [_ome_size(image.get("Pixels", {})) for image in images]


def _ome_size(pixels: dict[str, Any]) -> PixelSize | None:
    unit = pixels.get("PhysicalSizeXUnit", _OME_UNIT)
    sides = {}
    for axis in "XYZ":
        side = _length(pixels.get(f"PhysicalSize{axis}"))
        own_unit = pixels.get(f"PhysicalSize{axis}Unit", _OME_UNIT)
        if side and (size := PixelSize(side, side, own_unit).in_unit(unit)):
            sides[axis] = size.width
    if unit in _NO_UNITS or not {"X", "Y"} <= sides.keys():
        return None
    return PixelSize(sides["Y"], sides["X"], unit, sides.get("Z"))


def _length(value: object) -> float | None:
    """A number of a file's description as a length, unless it is none."""
    return abs(value) if isinstance(value, int | float) and 0 < abs(value) < math.inf else None
