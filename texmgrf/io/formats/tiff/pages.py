"""The samples of a TIFF page just as they are stored: reading them, and putting them in a page."""

from dataclasses import replace
from typing import NamedTuple

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, SAMPLEFORMAT, TiffPage

from texmgrf.io.formats.depth import packed_rows
from texmgrf.io.formats.directory import LONG, SHORT, Directory, DirectoryReader
from texmgrf.io.formats.tiff import tags
from texmgrf.io.palette import OPAQUE, opaque

_STRIP_BYTES = 2**18
_SAMPLE_FORMATS = {
    "i": SAMPLEFORMAT.INT,
    "f": SAMPLEFORMAT.IEEEFP,
    "c": SAMPLEFORMAT.COMPLEXIEEEFP,
}


class Layout(NamedTuple):
    """How a page stores its samples.

    Attributes:
        photometric: The color model.
        bits: The depth of a sample, if it is less than that of its type.
        is_planar: Whether the bands are stored one after another, and not interleaved.
        alpha_band: The index of the alpha band, if there is one.
        color_map: The (3, N) colors of a palette, or those that ImageJ shows grays in.
    """

    photometric: int | None = None
    bits: int | None = None
    is_planar: bool = False
    alpha_band: int | None = None
    color_map: np.ndarray | None = None

    @classmethod
    def of(cls, page: TiffPage) -> "Layout":
        """The layout of a page, but for its alpha band."""
        is_unsigned = page.dtype is not None and page.dtype.kind in "bu"
        bits = page.bitspersample
        is_packed = is_unsigned and isinstance(bits, int) and bits < 16 and bits != 8
        return cls(
            photometric=page.photometric,
            bits=bits if is_packed else None,
            is_planar=page.axes.startswith("S"),
            color_map=page.colormap,
        )


def has_writable_depth(page: TiffPage) -> bool:
    """Whether samples can be stored again as the page stores them. 24-bit floats cannot."""
    fills_type = page.dtype is not None and page.bitspersample == 8 * page.dtype.itemsize
    return fills_type or Layout.of(page).bits is not None


def is_jpeg_in_ycbcr(page: TiffPage) -> bool:
    """Whether the page is decoded to RGB, although its tags say YCbCr."""
    is_jpeg = page.compression in (COMPRESSION.OJPEG, COMPRESSION.JPEG)
    return is_jpeg and page.photometric == PHOTOMETRIC.YCBCR


def palette_of(color_map: np.ndarray) -> np.ndarray:
    """Return a (3, N) color map as an (N, 4) palette. Some programs fill only 8 of its 16 bits."""
    is_16_bit = color_map.max() > OPAQUE
    return opaque(color_map.T >> 8 if is_16_bit else color_map.T)


def stored_samples(page: TiffPage) -> np.ndarray:
    """Read a page as (H, W, bands)."""
    if "Z" in page.axes:
        raise ValueError("it is a volume")
    samples = page.asarray()
    if page.axes.startswith("S"):
        samples = np.moveaxis(samples, 0, -1)
    samples = samples.reshape(page.imagelength, page.imagewidth, -1)
    return samples.astype(np.uint8) if samples.dtype == bool else samples


def with_samples(directory: Directory, samples: np.ndarray, layout: Layout) -> Directory:
    """Return a page with a directory's tags and (H, W, bands) samples, compressed without loss."""
    height, width, band_count = samples.shape
    is_planar = layout.is_planar and band_count > 1
    planes = list(np.moveaxis(samples, 2, 0)) if is_planar else [samples]
    strip_rows = min(max(_STRIP_BYTES // planes[0][0].nbytes, 1), height)

    page = directory.without(tags.STORAGE)
    page.put(tags.WIDTH, LONG, [width])
    page.put(tags.HEIGHT, LONG, [height])
    page.put(tags.BANDS, SHORT, [band_count])
    page.put(tags.BITS, SHORT, [layout.bits or 8 * samples.itemsize] * band_count)
    if samples.dtype.kind in _SAMPLE_FORMATS:
        page.put(tags.SAMPLE_FORMAT, SHORT, [_SAMPLE_FORMATS[samples.dtype.kind]] * band_count)
    arrangement = PLANARCONFIG.SEPARATE if is_planar else PLANARCONFIG.CONTIG
    page.put(tags.PLANAR_CONFIGURATION, SHORT, [arrangement])
    page.put(tags.COMPRESSION, SHORT, [COMPRESSION.ADOBE_DEFLATE])
    page.put(tags.ROWS_PER_STRIP, LONG, [strip_rows])
    page.segments = [
        _strip(plane[top : top + strip_rows], layout.bits, page.byteorder)
        for plane in planes
        for top in range(0, height, strip_rows)
    ]
    return page


def _strip(rows: np.ndarray, bits: int | None, byteorder: str) -> bytes:
    if bits is None:
        stored = rows.astype(byteorder + rows.dtype.char, copy=False)
    else:
        stored = packed_rows(rows.reshape(len(rows), -1), bits)
    return bytes(imagecodecs.deflate_encode(stored.tobytes()))


def with_segments(directory: Directory, page: TiffPage, reader: DirectoryReader) -> Directory:
    """Return a page with a directory's tags and a page's strips or tiles, still compressed."""
    spans = zip(page.dataoffsets, page.databytecounts, strict=True)
    return replace(directory, segments=[reader.bytes_at(*span) for span in spans])


def copy_of(page: TiffPage, reader: DirectoryReader) -> Directory:
    """Return a page of a file with the same samples and tags, to write in another.

    It is compressed as a new page is, since readers expect the pages of a stack to be alike.
    """
    directory = tags.carried(reader.read(page.offset))
    if is_jpeg_in_ycbcr(page):
        directory = directory.without(tags.COLOR_MODEL)
        directory.put(tags.PHOTOMETRIC, SHORT, [PHOTOMETRIC.RGB])
    is_subsampled = page.photometric == PHOTOMETRIC.YCBCR and not is_jpeg_in_ycbcr(page)
    if is_subsampled or "Z" in page.axes or not has_writable_depth(page):
        return with_segments(directory, page, reader)
    return with_samples(directory, stored_samples(page), Layout.of(page))
