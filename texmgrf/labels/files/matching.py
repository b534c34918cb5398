"""Finding a model's labels in an image, or in given points such as wells or a known slice."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike
from texmgrf.io.palette import OPAQUE
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.grids import read_sites, titled
from texmgrf.labels.files.placement import Placement
from texmgrf.labels.files.stored import Slice
from texmgrf.labels.files.wells import is_table, read_wells
from texmgrf.labels.legend import Key, Legend
from texmgrf.support.errors import InputError, real_number
from texmgrf.support.files import PathLike

_FREE = np.int8(-1)  # NumPy 2.0 crashes on comparing unsigned samples with a plain -1
_UNMATCHED = 255
_FLOAT_STEPS = 65_535  # floats are the same color if they are so at 16 bits
_HOW_TO_FREE = "mark the free sites with NaN or alpha, or name their value, as free=255"
_HOW_TO_MATCH = "give an image with those, or add the other pixels to the mask"


class Match(NamedTuple):
    """The labels of an image or a volume.

    Attributes:
        levels: The uint8 level of each site, or Q if it is not known.
        table: The (Q, C) values that stand for the levels in that image.
        is_by_color: Whether those are colors, which a palette has yet to turn into indices.
    """

    levels: np.ndarray
    table: np.ndarray
    is_by_color: bool


def match(
    slices: Sequence[Slice],
    key: Key,
    name: str,
    advice: str = _HOW_TO_MATCH,
    *,
    colors_first: bool = False,
) -> list[Match]:
    """Match every known pixel of all slices by its stored value or, failing that, by its color.

    Args:
        slices: The pixels of one source. A slice may have any number of axes.
        key: The labels.
        name: What an error calls the source.
        advice: How an error ends.
        colors_first: Whether to try the colors before the values.
    """
    names = [name] if len(slices) == 1 else [f"slice {x} of {name}" for x in range(len(slices))]
    for image, own_name in zip(slices, names, strict=True):
        if image.palette is not None and key.palette is not None:
            used = np.unique(image.samples[image.known]).tolist()
            labels = key.labels.tolist()
            require_same_order(image.palette, used, own_name, key.palette, labels, "the model")

    ways = [_by_float, _by_number, _by_color]
    if colors_first or any(_has_indices_against_colors(image, key) for image in slices):
        ways.insert(0, ways.pop())
    failures = []
    for way in ways:
        matches = [found for image in slices if (found := way(image, key))]
        if len(matches) == len(slices):
            misses = [np.count_nonzero(found.levels == _UNMATCHED) for found in matches]
            if not any(misses):
                return matches
            worst = int(np.argmax(misses))
            failures.append((sum(misses), worst, matches[worst].levels))
    _, worst, levels = min(failures, key=lambda failure: failure[0])
    raise InputError(f"{_unknown_label(slices[worst], names[worst], key, levels)}; {advice}.")


def _has_indices_against_colors(image: Slice, key: Key) -> bool:
    """Whether one of the two stores indices and the other RGB, so that only colors are shared."""
    if image.samples.shape[-1] == 3:
        return key.palette is not None
    return image.palette is not None and key.samples.shape[1] == 3


def require_same_order(
    palette: np.ndarray,
    indices: Collection[int],
    name: str,
    other_palette: np.ndarray,
    other_indices: Collection[int],
    other_name: str,
) -> None:
    """Refuse a palette that gives a label the color of another, as one that was reordered does."""
    other_colors = {index: other_palette[index, :3].tolist() for index in other_indices}
    for index in indices:
        color = palette[index, :3].tolist()
        owners = [other for other, own in other_colors.items() if own == color]
        if owners and index not in owners and other_colors.get(index) != color:
            raise InputError(
                f"{name} shows the label {index} in the color {tuple(color)}, which {other_name} "
                f"has for the label {owners[0]}. If the colors are meant, save it as RGB; if the "
                "stored values are, as plain gray."
            )


def _by_float(image: Slice, key: Key) -> Match | None:
    """Match the source's own values, if both are floats."""
    if key.samples.shape[1] > 1 or not image.samples.dtype.kind == key.samples.dtype.kind == "f":
        return None
    narrowest = min(image.samples.dtype, key.samples.dtype, key=lambda x: x.itemsize)
    levels = _levels(image.samples.astype(narrowest), key.samples.astype(narrowest), image)
    return Match(levels, key.samples.astype(image.samples.dtype), False)


def _by_number(image: Slice, key: Key) -> Match | None:
    """Match the labels themselves, unless both store colors. Grays may be saved as RGB."""
    if image.samples.shape[-1] > 1 and key.samples.shape[1] > 1:
        return None
    table = key.labels[:, None]
    return Match(_levels(image.samples, table, image), table, False)


def _by_color(image: Slice, key: Key) -> Match:
    colors = image.colors()
    if colors.dtype.kind == "f":
        rounded = [(x.astype(np.float32) * _FLOAT_STEPS).round() for x in (colors, key.colors)]
        return Match(_levels(rounded[0], rounded[1], image), key.colors.astype(colors.dtype), True)
    white = {"bool": 1, "uint16": 65_535}.get(colors.dtype.name, OPAQUE)
    table = (key.colors * white).round()
    if len(np.unique(table, axis=0)) < len(table):  # this depth cannot tell the labels apart
        table = np.full_like(table, np.nan)
    return Match(_levels(colors, table, image), table, True)


def _levels(values: np.ndarray, table: np.ndarray, image: Slice) -> np.ndarray:
    """The row of a (Q, C) table that each of an image's (..., C) values is in."""
    levels = np.full(image.known.shape, _UNMATCHED, np.uint8)
    for level, entry in reversed(list(enumerate(table))):
        levels[(values == entry).all(-1)] = level
    levels[~image.known] = len(table)
    return levels


def _unknown_label(image: Slice, name: str, key: Key, levels: np.ndarray) -> str:
    """Describe the sites that match no label."""
    place = tuple(map(int, np.unravel_index(levels.argmax(), levels.shape)))
    known = listed(key.labels)
    if key.palette is not None:
        known += f", in the colors {listed(key.palette[key.labels, :3])}"
    elif not np.array_equal(key.samples, key.labels[:, None]):
        known += f", for {listed(key.samples)}"
    count = np.count_nonzero(levels == _UNMATCHED)
    others = f" ({count:,} sites have none of the model's labels)" if count > 1 else ""
    return (
        f"{name} has the label {listed(image.samples[place][None])} at {place}, which the model "
        f"does not know{others}. Its labels are {known}"
    )


def given_levels(
    source: ImageLike,
    legend: Legend,
    name: str = "known",
    *,
    free: float | None = None,
    sides: Sequence[int] | None = None,
    placement: Placement | None = None,
) -> Tensor:
    """Turn given labels into levels, with Q at the sites that are free.

    A site is free if it is void (NaN, masked, clear by its alpha, or a TIFF's no-data), if it
    is -1, or if its value is shown transparent. Where one of the last two is also a label, it
    stands for that label, and other sites must be void or `free` be given.

    Args:
        source: A tensor or an array without channels, a PIL image, or the path of a .npy file, a
            TIFF stack, an image, a GSLIB grid, or a table of wells.
        legend: The model's labels.
        name: What messages call the source.
        free: One more value that marks a free site.
        sides: The size of the result, which a table needs.
        placement: Where a table's grid lies, if not as the legend says.

    Returns:
        uint8 levels on the legend's device, of the same shape: for an image (H, W), and for a
        stack (D, H, W).

    Raises:
        InputError: If a site holds a label that the source did not have, or if it is not clear
            whether a value is a label or marks the free sites.
    """
    name = titled(source, name)
    if not is_table(source):
        levels = _read_points(source, name, legend.key(), free)
    elif sides is None:
        raise InputError(f"{name} lists points, but not the size of their grid; give size.")
    else:
        labels = legend.labels.tolist()
        placement = placement or Placement.of(legend)
        levels = read_wells(cast(PathLike, source), name, labels, sides, placement, free)
    return torch.from_numpy(levels).to(legend.labels.device)


def _read_points(source: ImageLike, name: str, key: Key, free: float | None) -> np.ndarray:
    slices = read_sites(source, name)
    has_voids = not all(found.known.all() for found in slices)
    points = [_without_free_sites(found, name, key, free, has_voids) for found in slices]
    levels = [matched.levels for matched in match(points, key, name, _HOW_TO_FREE)]
    return levels[0] if len(levels) == 1 else np.stack(levels)


def _without_free_sites(
    points: Slice, name: str, key: Key, free: float | None, has_voids: bool
) -> Slice:
    """The points that are given. -1 and a hidden value mark free sites, unless they are labels.

    If they are, the free sites must be marked in another way: by `free`, or by voids, which may
    also lie in other slices (`has_voids`).
    """
    is_settled = free is not None or has_voids
    if free is not None:
        points = points.without((points.samples == real_number("free", free)).all(-1))
    values = points.samples[..., 0]
    is_mark = (values == _FREE) | points.hidden
    is_label = np.isin(values, key.labels) & (key.samples.shape[1] == 1)
    is_both = is_mark & is_label & points.known
    if is_both.any() and not is_settled:
        value = values[is_both][0]
        raise InputError(
            f"In {name}, {value:g} may mark the free sites or be the model's label {value:g}. Name "
            f"the free sites' value, as free={value:g} or free=255, or in Python make them NaN."
        )
    return points.without(is_mark & ~is_label)
