"""Matching given points, such as wells or a known slice, to the labels of a model."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from texmgrf.io.palette import OPAQUE, padded
from texmgrf.io.picture import full_scale
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.reading import as_array, open_stack
from texmgrf.labels.files.stored import Slice
from texmgrf.support import limits
from texmgrf.support.errors import InputError, real_number
from texmgrf.support.progress import log

_FREE = -1
_UNMATCHED = 255
_COLOR_STEPS = 65_535  # colors are the same if they are so at 16 bits
HOW_TO_FREE = "mark a free site with -1 or NaN, or in an image by making it transparent"
_HOW_TO_MATCH = "give an image with those, or add the other pixels to the mask"


class Key(NamedTuple):
    """A legend's (Q,) labels, (Q, C) own samples and colors, and (N, 4) palette, as arrays."""

    labels: np.ndarray
    samples: np.ndarray
    colors: np.ndarray
    palette: np.ndarray | None


class _Reading(NamedTuple):
    """One way to read points: their (..., C) values, and the (Q, C) that the levels would have."""

    values: np.ndarray
    table: np.ndarray
    is_by_color: bool = False

    def levels(self, is_given: np.ndarray) -> np.ndarray:
        levels = np.full(is_given.shape, _UNMATCHED, np.uint8)
        for level, entry in reversed(list(enumerate(self.table))):
            levels[(self.values == entry).all(-1)] = level
        levels[~is_given] = len(self.table)
        return levels


def given_levels(source: object, name: str, key: Key, free: float | None) -> np.ndarray:
    """Do as `Legend.levels_of` does, and return an array."""
    if isinstance(source, str | os.PathLike):
        name = f"{name} ({source})"
    array = as_array(source, name)
    points = _read_file(source, name) if array is None else _of_array(array, name)
    if free is not None:
        points = points.without((points.samples == real_number("free", free)).all(-1))
    is_given = _given_sites(points, name, key, is_marked=free is not None)
    readings = _readings(points, key, is_image=array is None)
    return _first_match(points, readings, is_given, name, key, HOW_TO_FREE)[0]


def matched_image(image: Slice, name: str, key: Key) -> tuple[np.ndarray, np.ndarray, bool]:
    """Match every known pixel of an image, in which -1 is a label like any other.

    Returns:
        The (H, W) uint8 levels, with Q where a pixel is not known; the (Q, C) values that the
        levels have in this image; and whether those are colors.
    """
    readings = _readings(image, key, is_image=True)
    levels, reading = _first_match(image, readings, image.known, name, key, _HOW_TO_MATCH)
    if reading.is_by_color and reading.values.dtype.kind == "f":
        return levels, key.colors.astype(image.samples.dtype), True
    return levels, reading.table, reading.is_by_color


def _first_match(
    points: Slice,
    readings: Iterator[_Reading],
    is_given: np.ndarray,
    name: str,
    key: Key,
    advice: str,
) -> tuple[np.ndarray, _Reading]:
    """The levels by the first reading that knows every given site, and that reading."""
    failures = []
    for reading in readings:
        levels = reading.levels(is_given)
        if levels.max() != _UNMATCHED:
            return levels, reading
        failures.append((int((levels == _UNMATCHED).sum()), int(levels.argmax())))
    count, first = min(failures)
    raise InputError(f"{_unknown_label(points, name, key, first, count)}; {advice}.")


def _of_array(values: np.ndarray, name: str) -> Slice:
    """The points of an array, as a slice with any number of axes."""
    _require_size(name, values.size)
    if values.ndim == 0:
        raise InputError(f"{name} is one number; give a label, or -1, for each site.")
    numbers = np.asarray(values)
    return Slice(numbers[..., None], ~(np.isnan(numbers) | np.ma.getmaskarray(values)))


def _read_file(source: object, name: str) -> Slice:
    """The points of an image, or of a stack as a slice with three axes."""
    stack = open_stack(source, name)
    _require_size(name, stack.depth * stack.area)
    slices: list[Slice] = []
    for found in stack.read(range(stack.depth)):
        if slices and found.known.shape != slices[0].known.shape:
            raise InputError(f"The pages of {name} differ in size; give a stack of one size.")
        slices.append(found)
    first = slices[0]
    if len(slices) == 1:
        return first
    known = np.stack([found.known for found in slices])
    palettes = {None if x.palette is None else x.palette.tobytes() for x in slices}
    if len(palettes) == 1:
        planes = np.broadcast_arrays(*(found.samples for found in slices))
        return Slice(np.stack(planes), known, first.palette)
    return Slice(np.stack(np.broadcast_arrays(*(found.colors() for found in slices))), known)


def _require_size(name: str, sites: int) -> None:
    if not 0 < sites <= limits.IMAGE_PIXELS:
        raise InputError(f"{name} has {sites:,} sites; give 1 to {limits.IMAGE_PIXELS:,}.")


def _given_sites(points: Slice, name: str, key: Key, is_marked: bool) -> np.ndarray:
    """The sites that are not free. `is_marked` says that the caller has named a free value."""
    is_minus_one = points.samples[..., 0] == _FREE
    if (key.samples == _FREE).any() and is_minus_one.any():
        if is_marked or not points.known.all():
            return points.known
        log.warning(
            "-1 is one of the model's labels, but in %s it marks the free sites. "
            "To give points of that label, use floats with NaN at the free sites.",
            name,
        )
    return points.known & ~is_minus_one


def _readings(points: Slice, key: Key, is_image: bool) -> Iterator[_Reading]:
    """The ways in which the points may be meant, from the likeliest."""
    has_one_channel = points.samples.shape[-1] == 1
    by_label = _Reading(points.samples, key.labels[:, None])
    if points.palette is not None:
        if key.palette is not None and _has_same_colors(points, key.palette):
            yield by_label
        yield _by_color(points, key)
        if key.palette is None:  # the palette only served to show the values
            yield by_label
        return
    if has_one_channel:
        are_floats = points.samples.dtype.kind == key.samples.dtype.kind == "f"
        if are_floats and key.samples.shape[1] == 1:
            narrowest = min(points.samples.dtype, key.samples.dtype, key=lambda x: x.itemsize)
            yield _Reading(points.samples.astype(narrowest), key.samples.astype(narrowest))
        yield by_label
    if is_image:
        yield _by_color(points, key)
    if not has_one_channel and key.palette is None and key.samples.shape[1] == 1:
        yield by_label  # grays that were saved as RGB


def _has_same_colors(points: Slice, palette: np.ndarray) -> bool:
    assert points.palette is not None
    used = np.unique(points.samples[points.known])
    return np.array_equal(points.palette[used, :3], padded(palette)[used, :3])


def _by_color(points: Slice, key: Key) -> _Reading:
    colors = points.colors()
    if colors.dtype.kind == "f":
        table = (key.colors * _COLOR_STEPS).round()
        return _Reading((colors * _COLOR_STEPS).round(), table, is_by_color=True)
    white = full_scale(colors, "image") if colors.dtype in (bool, np.uint8, np.uint16) else OPAQUE
    table = (key.colors * white).round()
    if len(np.unique(table, axis=0)) < len(table):  # this depth cannot tell the labels apart
        table = np.full_like(table, np.nan)
    return _Reading(colors, table, is_by_color=True)


def _unknown_label(points: Slice, name: str, key: Key, first: int, count: int) -> str:
    """Describe `count` sites, of which `first` is a flat index, that match no label."""
    place = tuple(map(int, np.unravel_index(first, points.known.shape)))
    found = f"the label {listed(points.samples[place][None])}"
    known = listed(key.labels)
    if points.palette is not None:
        found += f", in the color {listed(points.palette[points.samples[place], :3])},"
    if key.palette is not None:
        known += f", in the colors {listed(key.palette[key.labels, :3])}"
    elif not np.array_equal(key.samples, key.labels[:, None]):
        known += f", for {listed(key.samples)}"
    others = f" ({count:,} sites have no known label)" if count > 1 else ""
    return (
        f"{name} has {found} at {place}, which the model does not know{others}. "
        f"Its labels are {known}"
    )
