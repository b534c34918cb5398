"""Writing a picture as the first page of a TIFF file, followed by the rest of its source."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from tifffile import PHOTOMETRIC, RESUNIT, TiffFile

from texmgrf.io.formats.depth import as_stored
from texmgrf.io.formats.directory import (
    BYTE,
    RATIONAL,
    SHORT,
    UNDEFINED,
    Directory,
    DirectoryReader,
    encode_directories,
)
from texmgrf.io.formats.tiff import tags
from texmgrf.io.formats.tiff.overviews import Rest
from texmgrf.io.formats.tiff.pages import Layout, palette_of, with_samples
from texmgrf.io.metadata import ORIENTATION, UPRIGHT, Metadata
from texmgrf.io.palette import OPAQUE, PALETTE_ENTRIES, as_color_map
from texmgrf.io.picture import Picture

_GRAYS = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK)
_LARGEST_LONG = 2**32 - 1
_CLASSIC_BYTES = 2**32 - 2**26  # of samples; more need a BigTIFF


def encode(picture: Picture) -> bytes:
    """Return the content of a TIFF file, compressed without loss."""
    metadata = picture.metadata
    native = metadata.native if metadata.kind == "TIFF" else {}
    orientation = native.get("_orientation", UPRIGHT)
    layout = native.get("_layout", Layout())
    if layout.photometric in _GRAYS and picture.palette is not None:
        # Labels come with a palette of the page's own grays.
        picture = picture.in_palette_colors()
        picture = replace(picture, samples=picture.samples[..., :1])
    if picture.palette is None:
        picture, layout = _as_intensities(picture, layout, native.get("_inverted"))
    else:
        picture, layout = _as_indices(picture, layout)
    picture = picture.turned_back(orientation)
    samples, extra_kinds = _stacked_bands(picture, layout)

    directory = replace(native["_tags"]) if "_tags" in native else _tags_of(metadata)
    directory = directory.without([tags.COLOR_MAP, tags.EXTRA_SAMPLES])
    assert layout.photometric is not None
    directory.put(tags.PHOTOMETRIC, SHORT, [layout.photometric])
    if extra_kinds:
        directory.put(tags.EXTRA_SAMPLES, SHORT, extra_kinds)
    if layout.color_map is not None:
        directory.put(tags.COLOR_MAP, SHORT, layout.color_map.ravel().tolist())
    pages = [with_samples(directory, samples, layout)]
    if "_source" in native:
        with TiffFile(native["_source"]) as file, native["_source"].open("rb") as stream:
            pages = Rest.of(file).following(pages[0], samples, layout, DirectoryReader(stream))
    size = sum(len(segment) for page in pages for segment in page.segments)
    return encode_directories(pages, native.get("_is_big", False) or size > _CLASSIC_BYTES)


def _as_intensities(
    picture: Picture, layout: Layout, inverted: np.ndarray | None
) -> tuple[Picture, Layout]:
    """The picture with the values to store, in its own depth and polarity, and their layout."""
    if layout.photometric not in _GRAYS:
        is_rgb = picture.samples.shape[2] == 3
        photometric = PHOTOMETRIC.RGB if is_rgb else PHOTOMETRIC.MINISBLACK
        layout = layout._replace(photometric=photometric, color_map=None)
    if layout.photometric == PHOTOMETRIC.MINISWHITE:
        colors = ~picture.samples if picture.samples.dtype.kind == "u" else 1 - picture.samples
        if inverted is not None and inverted.shape == colors.shape:
            colors = np.where(1 - inverted == picture.samples, inverted, colors)
        picture = replace(picture, samples=colors)
    white = picture.white
    stored = picture.rearranged(lambda planes: as_stored(planes, white))
    return stored, layout._replace(bits=white and white.bit_length())


def _as_indices(picture: Picture, layout: Layout) -> tuple[Picture, Layout]:
    """The picture with its palette's indices for samples, and their layout."""
    assert picture.palette is not None
    colors = picture.palette.colors
    indices = picture.indices()
    color_map = layout.color_map
    is_own_map = (
        color_map is not None
        and indices.max() < color_map.shape[1]
        and np.array_equal(palette_of(color_map)[: len(colors)], colors[: color_map.shape[1]])
    )
    if not is_own_map:
        assert len(colors) <= PALETTE_ENTRIES
        layout = layout._replace(bits=None, color_map=as_color_map(colors))
    alpha = picture.alpha
    if alpha is not None and layout.alpha_band is None and alpha.min() == OPAQUE:
        alpha = None
    white = layout.bits and 2**layout.bits - 1
    others = replace(picture, alpha=alpha, palette=None).rearranged(lambda x: as_stored(x, white))
    indexed = replace(others, samples=indices[..., None])
    return indexed, layout._replace(photometric=PHOTOMETRIC.PALETTE)


def _stacked_bands(picture: Picture, layout: Layout) -> tuple[np.ndarray, list[int]]:
    """All channels as (H, W, bands), and the kind of each band that TIFF counts as extra.

    Alpha goes back to the band that it came from, or else straight after the colors.
    """
    color_count = picture.samples.shape[2]
    planes = list(picture.spare.values())
    kinds = [tags.UNSPECIFIED_BAND] * len(planes)
    if picture.alpha is not None:
        position = max((layout.alpha_band or 0) - color_count, 0)
        kind = tags.PREMULTIPLIED_ALPHA if picture.is_premultiplied else tags.STRAIGHT_ALPHA
        planes.insert(position, picture.alpha)
        kinds.insert(position, kind)
    if layout.photometric != PHOTOMETRIC.RGB:  # every band of a gray page is extra but the first
        kinds = [tags.UNSPECIFIED_BAND] * (color_count - 1) + kinds
    return np.dstack([picture.samples, *planes]), kinds


def _tags_of(metadata: Metadata) -> Directory:
    """The tags that stand for the metadata of another format."""
    written_anew = {*tags.COLOR_MODEL, *tags.RESOLUTION, tags.SUBFILE_TYPE, tags.XMP, tags.PROFILE}
    directory = tags.carried(metadata.tags()).without({*written_anew, ORIENTATION})
    if metadata.xmp:
        directory.put(tags.XMP, BYTE, metadata.xmp)
    if metadata.profile:
        directory.put(tags.PROFILE, UNDEFINED, metadata.profile)
    across, down = metadata.resolution or (1, 1)
    directory.put(tags.X_RESOLUTION, RATIONAL, _rational(across))
    directory.put(tags.Y_RESOLUTION, RATIONAL, _rational(down))
    unit = RESUNIT.INCH if metadata.resolution else RESUNIT.NONE
    directory.put(tags.RESOLUTION_UNIT, SHORT, [unit])
    return directory


def _rational(value: float) -> tuple[int, int]:
    """The nearest numerator and denominator of 32 bits each."""
    value = min(value, _LARGEST_LONG)
    largest_denominator = max(int(_LARGEST_LONG / (value + 1)), 1)
    return Fraction(value).limit_denominator(largest_denominator).as_integer_ratio()
