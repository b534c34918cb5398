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
Point = tuple[int, ...]  # one number for each axis of an image or a volume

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
def _linear_coloring(offsets: tuple[Point, ...], axes: int) -> tuple[int, Point]:
    """The least count, and a weight for each axis, under which no offset sums to a multiple of it.

    The weights are falling powers of one slope: a color is dx + slope * dy + slope^2 * dz.
    """
    steps = np.array(offsets, np.int64).reshape(-1, axes)
    powers = np.arange(axes)[::-1]
    for count in itertools.count(1):
        weights = np.arange(count)[:, None] ** powers
        is_allowed = ((weights @ steps.T) % count).all(1)
        if is_allowed.any():
            break
    return count, tuple(weights[is_allowed.argmax()].tolist())


def color_lattice(offsets: tuple[Point, ...], size: Point, periodic: bool) -> NDArray[np.int64]:
    """The colors of an image or a volume: no two sites of one color lie one of `offsets` apart."""
    count, weights = _linear_coloring(offsets, len(size))
    positions = np.indices(size, sparse=True)
    colors = np.zeros(size, np.int64)
    for weight, position in zip(weights, positions, strict=True):
        colors += weight * position
    colors %= count
    if periodic and offsets:
        reach = np.abs(offsets).max(0)
        # Where the pattern does not close around the torus, the strip at the seam gets colors
        # of its own. Neither part is then long enough to meet itself across the wrap.
        for axis, side in enumerate(size):
            if (weights[axis] * side) % count != 0:
                is_at_seam = positions[axis] >= side - reach[axis]
                colors += np.where(is_at_seam, count << axis, 0)
    return colors


def grouped_by_color(colors: NDArray[np.int64]) -> tuple[NDArray[np.int64], list[int]]:
    """The sites' numbers in reading order, sorted by color, and how many sites each color has."""
    _, counts = np.unique(colors, return_counts=True)
    return np.argsort(colors.ravel(), kind="stable"), counts.tolist()


def sites_by_color(
    features: Iterable[Feature], size: Size, periodic: bool
) -> tuple[NDArray[np.int64], list[int]]:
    """Color the lattice of an image for these features, and return `grouped_by_color` of it."""
    offsets = interactions(features, size, periodic)
    return grouped_by_color(color_lattice(offsets, size, periodic))
