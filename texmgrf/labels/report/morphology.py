"""Measure slices of labels as materials scientists and geologists do.

The definitions are those of Torquato's "Random Heterogeneous Materials", and of Renard and
Allard's "Connectivity metrics for subsurface flow and transport". Labels are the levels 0 to
Q - 1, and the level Q marks an unknown pixel. Pixels are joined by their sides, and borders do not
wrap around.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from skimage import measure

Levels = NDArray[np.uint8]
Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

_MOST_PIXELS = 2**20  # for the curves along one axis; of more, a sample is measured
_LEAST_CUTS = 4
_MOST_CUTS = 64
_MOST_LAG = 64


class Curves(NamedTuple):
    """(Q, L + 1) probabilities for each label, at the lags 0 to L along one direction.

    All three begin at the label's fraction. They are NaN at a lag that no known pixels have.

    Attributes:
        two_point: That two pixels so far apart both have the label.
        lineal_path: That all the pixels from one to the other have it.
        connectivity: That the two lie in one cluster of it: the two-point cluster function.
    """

    two_point: Floats
    lineal_path: Floats
    connectivity: Floats


def fractions(images: Sequence[Levels], levels: int) -> Floats:
    """Return the (Q,) share of each label among the known pixels of some slices or volumes."""
    counts = np.array(
        [sum(np.count_nonzero(image == level) for image in images) for level in range(levels)]
    )
    return _shares(counts, counts.sum())


def suitable_lag(slices: Sequence[Levels], axes: Sequence[int]) -> int:
    """Return the longest lag that is worth measuring: beyond half a side, pairs are few."""
    longest_side = max(image.shape[axis] for image in slices for axis in axes)
    return min(longest_side // 2, _MOST_LAG)


def cuts(volume: Levels, across: int) -> list[Levels]:
    """Return a volume's cuts across an axis: all of a small one, and a sample of a large one."""
    layers = np.moveaxis(volume, across, 0)
    count = min(max(_MOST_PIXELS // layers[0].size, _LEAST_CUTS), _MOST_CUTS)
    return [np.ascontiguousarray(layers[index]) for index in _spread(len(layers), count)]


def curves(slices: Sequence[Levels], axes: Sequence[int], levels: int, lag: int) -> Curves:
    """Measure the curves up to `lag`, pooled over some (H, W) slices and one or both axes."""
    hits = np.zeros((len(Curves._fields), levels, lag + 1), np.int64)
    trials = np.zeros((len(Curves._fields), 1, lag + 1), np.int64)
    sampled_share = _MOST_PIXELS / sum(image.size for image in slices)
    for image in slices:
        # A sample of the lines will do, but clusters are found in the whole slice.
        clusters = measure.label(image, background=levels, connectivity=1).astype(np.int32)
        for axis in axes:
            line_count = image.shape[1 - axis]
            chosen = _spread(line_count, math.ceil(sampled_share * line_count))
            lines = np.moveaxis(image, axis, 0).take(chosen, 1)
            line_clusters = np.moveaxis(clusters, axis, 0).take(chosen, 1)
            _add_hits(hits, lines, line_clusters)
            _add_trials(trials, lines < levels)
    return Curves(*_shares(hits, trials))


def _add_hits(hits: Counts, lines: Levels, clusters: NDArray[np.int32]) -> None:
    """Add the pairs down the columns of `lines` that count for each (curve, label, lag)."""
    _, levels, lags = hits.shape
    phases = [lines == level for level in range(levels)]
    is_unbroken = np.ones(lines.shape, bool)
    for lag in range(min(lags, len(lines))):
        starts = slice(len(lines) - lag)
        is_alike = lines[starts] == lines[lag:]
        is_unbroken = is_unbroken[starts] & is_alike
        is_joined = clusters[starts] == clusters[lag:]
        hits[..., lag] += [
            [np.count_nonzero(counted & phase[starts]) for phase in phases]
            for counted in (is_alike, is_unbroken, is_joined)
        ]


def _add_trials(trials: Counts, known: NDArray[np.bool_]) -> None:
    """Add the pairs that could have counted: a lineal path needs all its pixels to be known."""
    is_whole = known
    for lag in range(min(trials.shape[-1], len(known))):
        starts = slice(len(known) - lag)
        is_whole = is_whole[starts] & known[lag:]
        pairs = np.count_nonzero(known[starts] & known[lag:])
        trials[:, 0, lag] += (pairs, np.count_nonzero(is_whole), pairs)


def _spread(total: int, count: int) -> Counts:
    """Choose up to `count` of `total` indices, one from each of as many even stretches.

    A fixed stride could fall in step with a periodic material.
    """
    count = min(count, total)
    bounds = np.arange(count + 1) * total // count
    return np.random.default_rng(0).integers(bounds[:-1], bounds[1:])


def _shares(counts: Counts, totals: Counts) -> Floats:
    return np.divide(counts, totals, out=np.full(counts.shape, np.nan), where=totals > 0)
