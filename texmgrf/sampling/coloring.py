"""Splitting a lattice into classes of sites that share no clique."""

import functools
import itertools
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from texmgrf.features.base import Feature, Offset

Size = tuple[int, int]


def nearest_around(offsets: NDArray[np.int64], size: Size) -> NDArray[np.int64]:
    """(N, 2) offsets as their shortest equivalents on a torus."""
    half = np.array(size) // 2
    return (offsets + half) % np.array(size) - half


def _differences(features: Iterable[Feature], size: Size, periodic: bool) -> NDArray[np.int64]:
    """(N, 2) nonzero offsets between two sites of one clique, with repeats."""
    found = [np.zeros((0, 2), np.int64)]
    for feature in features:
        sites = np.array(feature.sites)
        found.append((sites[:, None] - sites).reshape(-1, 2))
    offsets = np.concatenate(found)
    if periodic:
        offsets = nearest_around(offsets, size)
    return offsets[offsets.any(1) & (np.abs(offsets) < size).all(1)]


def interactions(features: Iterable[Feature], size: Size, periodic: bool) -> tuple[Offset, ...]:
    offsets = np.unique(_differences(features, size, periodic), axis=0)
    return tuple((dy, dx) for dy, dx in offsets.tolist())


def flat_coloring(features: Iterable[Feature], size: Size) -> int:
    """The least number of colors that divides no interaction's step in reading order."""
    dy, dx = _differences(features, size, periodic=False).T
    steps = np.unique(np.abs(dy * size[1] + dx)).astype(np.int32)
    for first in itertools.count(1, 32):
        counts = np.arange(first, first + 32, dtype=np.int32)
        if (is_proper := (steps % counts[:, None]).all(1)).any():
            break
    return int(counts[is_proper][0])


@functools.lru_cache(maxsize=32)
def _linear_coloring(offsets: tuple[Offset, ...]) -> tuple[int, int]:
    """The least m, and an a, such that (dx + a * dy) mod m is zero for no offset."""
    dy, dx = np.array(offsets, np.int64).reshape(-1, 2).T
    for count in itertools.count(1):
        allowed = ((dx + np.arange(count)[:, None] * dy) % count).all(1)
        if allowed.any():
            break
    return count, int(allowed.argmax())


def color_lattice(offsets: tuple[Offset, ...], size: Size, periodic: bool) -> NDArray[np.int64]:
    """(H, W) colors, such that no two sites of one color lie one of `offsets` apart."""
    count, slope = _linear_coloring(offsets)
    y, x = np.indices(size)
    colors = (x + slope * y) % count
    if periodic and offsets:
        reach_y, reach_x = np.abs(offsets).max(0)
        # Where the pattern does not close around the torus, the strip at the seam gets colors
        # of its own. Neither part is then long enough to meet itself across the wrap.
        if slope * size[0] % count:
            colors += count * (y >= size[0] - reach_y)
        if size[1] % count:
            colors += 2 * count * (x >= size[1] - reach_x)
    return colors


def sites_by_color(
    features: Iterable[Feature], size: Size, periodic: bool
) -> tuple[NDArray[np.int64], list[int]]:
    """The sites' numbers in reading order, sorted by color, and how many each color has."""
    colors = color_lattice(interactions(features, size, periodic), size, periodic).ravel()
    return np.argsort(colors, kind="stable"), np.unique(colors, return_counts=True)[1].tolist()
