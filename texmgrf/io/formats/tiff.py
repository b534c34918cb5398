"""Reading the pages of a TIFF file by tifffile, with their depth, bands, voids and tags."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import cast
from xml.etree import ElementTree

import numpy as np
from PIL import TiffImagePlugin
from PIL.ExifTags import Base
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from texmgrf.io import exif, xmp
from texmgrf.io.depth import stretched
from texmgrf.io.formats import RAW_ADVICE
from texmgrf.io.formats.pillow import from_pil
from texmgrf.io.formats.tiff_origin import NO_DATA, TiffOrigin, kept_tags
from texmgrf.io.metadata import Metadata
from texmgrf.io.palette import of_color_map
from texmgrf.io.picture import Picture, inverted
from texmgrf.support.errors import InputError, pixel_count, whole_number
from texmgrf.support.files import PathLike, as_path

_MOST_BANDS = 256
_GRAYS = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MASK)
_COLOR_COUNTS = {
    **dict.fromkeys((*_GRAYS, PHOTOMETRIC.PALETTE), 1),
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_SENSOR_PHOTOMETRICS = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_RESOLUTION_TAGS = (Base.XResolution, Base.YResolution)


@contextlib.contextmanager
def open_tiff(path: PathLike) -> Iterator[TiffFile]:
    """Open a file, but refuse a raw photograph, whose first page is only a preview."""
    with TiffFile(as_path(path)) as file:
        if not file.pages:
            raise ValueError("it has no page")
        first = file.pages.first
        sub_images = _sub_images(first)
        has_larger = first.is_reduced and any(x.imagewidth > first.imagewidth for x in sub_images)
        is_of_sensor = any(x.photometric in _SENSOR_PHOTOMETRICS for x in (first, *sub_images))
        if first.is_dng or has_larger or is_of_sensor:
            raise InputError(f"{path} {RAW_ADVICE}")
        yield file


def _sub_images(page: TiffPage) -> list[TiffPage]:
    return [below.aspage() for below in page.pages or ()]


def _pages_from(file: TiffFile, start: int) -> Iterator[TiffPage]:
    return (file.pages[index].aspage() for index in range(start, len(file.pages)))


def image_pages(file: TiffFile) -> list[TiffPage]:
    """Return the pages that are not marked as overviews or masks, or failing that the first."""
    return list(filter(_is_image, _pages_from(file, 0))) or [file.pages.first]


def _is_image(page: TiffPage) -> bool:
    return not (page.is_reduced or _is_mask(page))


def _is_mask(page: TiffPage) -> bool:
    return page.is_mask or page.photometric == PHOTOMETRIC.MASK


def page_numbers(path: Path) -> list[int]:
    """List the numbers of the `image_pages`."""
    with open_tiff(path) as file:
        return [page.index for page in image_pages(file)]


def companion_files(path: Path) -> list[Path]:
    """List the other files that an OME description names, and that exist. None is opened."""
    with open_tiff(path) as file:
        description = file.ome_metadata
        own_path = Path(file.filehandle.path)
    if not description:
        return []
    root = ElementTree.fromstring(description)
    # A file that has been renamed still has its old name there, but beside its own UUID.
    links = (link for link in root.iterfind(".//{*}UUID") if link.text != root.get("UUID"))
    named = {own_path.parent / link.get("FileName", "") for link in links}
    return sorted(other for other in named - {own_path} if other.is_file())


def decode(path: Path, name: str, page: int | None) -> tuple[Picture, int]:
    """Return a page and the number of pages. By default it is the first, which knows the rest."""
    with open_tiff(path) as file:
        if page is not None:
            page_count = len(file.pages)
            return picture_of(file.pages[min(page, page_count - 1)].aspage(), name=name), page_count
        first, *others = image_pages(file)
        picture = picture_of(first, name=name)
        # A smaller page may be a thumbnail that is not marked as one.
        copied = [x.index for x in others if not _is_smaller(x, first)]
        is_whole = len(copied) == len(others) and (bool(others) or not _has_unpaged_slices(file))
        origin = replace(
            cast(TiffOrigin, picture.metadata.origin),
            source=path.absolute() if others or not is_whole else None,
            other_pages=tuple(copied),
            is_whole=is_whole,
        )
        return replace(picture, metadata=replace(picture.metadata, origin=origin)), 1 + len(others)


def _is_smaller(page: TiffPage, first: TiffPage) -> bool:
    return page.imagelength < first.imagelength and page.imagewidth < first.imagewidth


def _has_unpaged_slices(file: TiffFile) -> bool:
    """Whether slices follow the only page without one of their own, as in ImageJ's large files."""
    if file.is_imagej:
        return (file.imagej_metadata or {}).get("images", 1) > 1
    return file.is_shaped and '"truncated": true' in file.pages.first.description


def picture_of(page: TiffPage, samples: np.ndarray | None = None, name: str = "") -> Picture:
    """Read a page as an upright picture.

    Args:
        page: A page of a file that is still open.
        samples: The (H, W) or (H, W, bands) stored values of a slice that shares the page's tags.
            By default the page's own are read.
        name: What messages call the file; by default, its name.
    """
    name = name or page.parent.filename
    pixel_count(name, page.imagelength, page.imagewidth)
    if samples is None:
        whole_number(f"The number of bands of {name}", page.samplesperpixel, 1, _MOST_BANDS)
    metadata = _metadata_of(page)
    origin = cast(TiffOrigin, metadata.origin)
    if samples is None and _color_count(page) is None:
        picture = _converted_by_pillow(page).turned_back(origin.orientation)
    else:
        stored = _stored_bands(page) if samples is None else np.atleast_3d(samples)
        picture = _sorted_bands(page, stored.view(np.uint8) if stored.dtype == bool else stored)
    return _with_voids(replace(picture, metadata=metadata), page).turned(origin.orientation)


def _color_count(page: TiffPage) -> int | None:
    """How many bands hold the colors, or None if tifffile would leave them in LAB or YCbCr."""
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG:
        return 3
    return _COLOR_COUNTS.get(cast(PHOTOMETRIC, page.photometric))


def _converted_by_pillow(page: TiffPage) -> Picture:
    with TiffImagePlugin.TiffImageFile(page.parent.filehandle.path) as image:
        image.seek(page.index)
        return from_pil(image)


def _stored_bands(page: TiffPage) -> np.ndarray:
    """The page's values as (H, W, bands)."""
    if "Z" in page.axes:
        raise ValueError("it is a volume")
    stored = page.asarray()
    if page.axes.startswith("S"):
        stored = np.moveaxis(stored, 0, -1)
    return stored.reshape(page.imagelength, page.imagewidth, -1)


def _sorted_bands(page: TiffPage, stored: np.ndarray) -> Picture:
    """Sort (H, W, bands) stored values into colors, alpha and spare channels."""
    bits = page.bitspersample
    is_packed = stored.dtype.kind == "u" and isinstance(bits, int) and bits < 16 and bits != 8
    white = 2**bits - 1 if is_packed else None
    samples = stretched(stored, white) if white else stored
    alpha_band = _alpha_band(page) if stored.shape[2] == page.samplesperpixel else None
    bands = [band for band in range(stored.shape[2]) if band != alpha_band]

    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        color_count = 1
        picture = Picture.of_indices(stored[..., 0], of_color_map(page.colormap))
        if len(bands) < stored.shape[2] and stored.dtype != np.uint8:
            raise ValueError("it has alpha beside a palette of over 8 bits")
    elif page.photometric == PHOTOMETRIC.SEPARATED:
        color_count = 4
        picture = Picture(_rgb_of_inks(samples[..., :color_count]))
    else:
        color_count = 3 if len(bands) >= 3 else 1
        is_plain = color_count == stored.shape[2]
        picture = Picture(samples if is_plain else samples[..., bands[:color_count]], white=white)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        floats = picture.samples if stored.dtype.kind == "f" else None
        colors = inverted(picture.samples)
        picture = replace(picture, samples=colors, is_inverted=True, inverted_floats=floats)
    return replace(
        picture,
        alpha=None if alpha_band is None else samples[..., alpha_band],
        spare={f"band {band + 1}": samples[..., band] for band in bands[color_count:]},
        is_premultiplied=alpha_band is not None and EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
    )


def _alpha_band(page: TiffPage) -> int | None:
    kinds = page.extrasamples
    band_count = page.samplesperpixel
    if not kinds and band_count - 1 == _color_count(page):
        return band_count - 1  # one undeclared band is taken for alpha
    extra_bands = enumerate(kinds, start=band_count - len(kinds))
    return next((band for band, kind in extra_bands if kind != EXTRASAMPLE.UNSPECIFIED), None)


def _rgb_of_inks(inks: np.ndarray) -> np.ndarray:
    """Convert (H, W, 4) CMYK as Pillow does, but at any depth."""
    if inks.shape[2] != 4 or inks.dtype not in (np.uint8, np.uint16):
        raise ValueError("its inks are not CMYK of 8 or 16 bits")
    paper = inverted(inks)
    shade = paper[..., 3:] / np.float32(np.iinfo(inks.dtype).max)
    return (paper[..., :3] * shade).round().astype(inks.dtype)


def _with_voids(picture: Picture, page: TiffPage) -> Picture:
    """Add the voids that the page declares: by a value, and by a transparency mask."""
    no_data = _no_data(page)
    mask = _mask_of(page)
    if no_data is None and mask is None:
        return picture
    is_void = np.zeros(picture.samples.shape[:2], bool)
    if no_data is not None:
        is_void |= holds_no_data(picture.stored(), no_data)
    if mask is not None:
        is_void |= _stored_bands(mask)[..., 0] == 0
    palette = picture.palette
    if palette is not None and not is_void.all():  # a new pixel must not get a void's entry
        uses = np.bincount(picture.indices()[~is_void], minlength=len(palette.colors))
        palette = replace(palette, uses=uses)
    return replace(picture, is_void=is_void, no_data=no_data, palette=palette)


def holds_no_data(stored: np.ndarray, no_data: float) -> np.ndarray:
    """Return the (H, W) mask of the pixels whose (H, W, C) stored values all are `no_data`."""
    if math.isnan(no_data):
        return np.isnan(stored).any(2)
    with np.errstate(over="ignore"):  # a file of float32 may name the least float64
        return (stored == no_data).all(2)


def _no_data(page: TiffPage) -> float | None:
    try:
        return float(page.tags.valueof(NO_DATA))
    except (TypeError, ValueError):
        return None


def _mask_of(page: TiffPage) -> TiffPage | None:
    """The mask of the page's size, among its sub-images or before the next image."""
    following = _pages_from(page.parent, page.index + 1)
    attached = itertools.takewhile(lambda other: not _is_image(other), following)
    for other in itertools.chain(_sub_images(page), attached):
        has_same_size = (other.imagelength, other.imagewidth) == (page.imagelength, page.imagewidth)
        if _is_mask(other) and has_same_size:
            return other
    return None


def _metadata_of(page: TiffPage) -> Metadata:
    tags = exif.tags_of(page)
    packet = page.tags.valueof(Base.XMLPacket, b"")
    packet = packet.encode() if isinstance(packet, str) else bytes(packet)
    describes_file = page.is_ome or page.is_imagej or page.is_shaped
    if describes_file:
        tags.pop(Base.ImageDescription, None)
    # A page that becomes RGB has neither the shape nor the colors that its tags describe.
    is_converted = page.photometric in (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB)
    across, down = (tags.get(code) for code in _RESOLUTION_TAGS)
    has_fractions = all(isinstance(x, tuple) and len(x) == 2 and min(x) > 0 for x in (across, down))
    origin = TiffOrigin(
        tags=kept_tags(page),
        orientation=int(tags.get(Base.Orientation) or xmp.orientation_in(packet) or 1),
        resolution=(across, down, page.resolutionunit) if has_fractions else None,
        is_gray=page.photometric in _GRAYS,
        is_planar=page.axes.startswith("S"),
        alpha_band=None if is_converted else _alpha_band(page),
        color_map=page.colormap,
        description=page.description if describes_file and not is_converted else None,
    )
    return Metadata(
        profile=None if is_converted else page.iccprofile,
        resolution=exif.resolution_in(tags),
        exif=exif.kept_tags(tags),
        xmp=packet or None,
        kind="TIFF",
        origin=origin,
    )
