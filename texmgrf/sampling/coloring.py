"""Coloring a lattice so that no two sites of one color share a clique.

Given all other sites, those of one color are independent, so an engine can update them at once
and still sample exactly. An offset between two sites of one clique is called an interaction.
"""

import functools
import itertools
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from texmgrf.features.base import Feature, Offset

Size = tuple[int, int]  # (height, width)

_COUNTS_TRIED_AT_ONCE = 32


def nearest_around(offsets: NDArray[np.int64], size: Size) -> NDArray[np.int64]:
    """The shortest equivalents of (N, 2) offsets on a torus of this size."""
    half = np.array(size) // 2
    return (offsets + half) % np.array(size) - half


def _differences(features: Iterable[Feature], size: Size, periodic: bool) -> NDArray[np.int64]:
    """The (N, 2) nonzero offsets between two sites of one clique, with repeats."""
    by_feature = [np.zeros((0, 2), np.int64)]
    for feature in features:
        sites = np.array(feature.sites)
        by_feature.append((sites[:, None] - sites).reshape(-1, 2))
    offsets = np.concatenate(by_feature)
    if periodic:
        offsets = nearest_around(offsets, size)
    is_nonzero = offsets.any(1)
    fits_lattice = (np.abs(offsets) < size).all(1)
    return offsets[is_nonzero & fits_lattice]


def interactions(features: Iterable[Feature], size: Size, periodic: bool) -> tuple[Offset, ...]:
    """The distinct offsets at which two sites of this lattice can share a clique, sorted."""
    offsets = np.unique(_differences(features, size, periodic), axis=0)
    return tuple((dy, dx) for dy, dx in offsets.tolist())


def flat_coloring(features: Iterable[Feature], size: Size) -> int:
    """The least number of colors that will do if the sites take them in turn, in reading order.

    That is the least number that divides no interaction's distance in reading order. The borders
    are free.
    """
    dy, dx = _differences(features, size, periodic=False).T
    distances = np.unique(np.abs(dy * size[1] + dx)).astype(np.int32)
    for first in itertools.count(1, _COUNTS_TRIED_AT_ONCE):
        counts = np.arange(first, first + _COUNTS_TRIED_AT_ONCE, dtype=np.int32)
        divides_none = (distances % counts[:, None]).all(1)
        if divides_none.any():
            break
    return int(counts[divides_none][0])


@functools.lru_cache(maxsize=32)
def _linear_coloring(offsets: tuple[Offset, ...]) -> tuple[int, int]:
    """The least count, and a slope, for which (dx + slope * dy) mod count is zero for no offset."""
    dy, dx = np.array(offsets, np.int64).reshape(-1, 2).T
    for count in itertools.count(1):
        slopes = np.arange(count)[:, None]
        is_allowed = ((dx + slopes * dy) % count).all(1)
        if is_allowed.any():
            break
    return count, int(is_allowed.argmax())


def color_lattice(offsets: tuple[Offset, ...], size: Size, periodic: bool) -> NDArray[np.int64]:
    """(H, W) colors, such that no two sites of one color lie one of `offsets` apart."""
    count, slope = _linear_coloring(offsets)
    height, width = size
    y, x = np.indices(size)
    colors = (x + slope * y) % count
    if periodic and offsets:
        reach_y, reach_x = np.abs(offsets).max(0)
        # Where the pattern does not close around the torus, the strip at the seam gets colors
        # of its own. Neither part is then long enough to meet itself across the wrap.
        if (slope * height) % count != 0:
            colors[y >= height - reach_y] += count
        if width % count != 0:
            colors[x >= width - reach_x] += 2 * count
    return colors


def sites_by_color(
    features: Iterable[Feature], size: Size, periodic: bool
) -> tuple[NDArray[np.int64], list[int]]:
    """Group the sites of a lattice by color.

    Returns:
        The (H * W,) numbers that the sites have in reading order, sorted by color, and how many
        sites each color has.
    """
    offsets = interactions(features, size, periodic)
    colors = color_lattice(offsets, size, periodic).ravel()
    _, counts = np.unique(colors, return_counts=True)
    return np.argsort(colors, kind="stable"), counts.tolist()
