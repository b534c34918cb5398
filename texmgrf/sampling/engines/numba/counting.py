"""Histograms of many features over a batch of states."""

from typing import Any

import numpy as np
from numba import prange

from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.runtime import helper, kernel, task
from texmgrf.support.compiled.vectors import Array, advanced, load, peek, poke, where_less

PAIR, PATTERN, LINEAR = range(3)
# Columns of a feature's row in `rows`, after its four margins.
KIND, START, BINS, FIRST_SITE, ORDER, LOW, HIGH = range(4, 11)
OVERRUN = 16  # origins are encoded so many at a time, so this many values follow the last image
_LANES = (0,) * OVERRUN


@helper
def _codes(image: Array, row: Array, steps: Array, weights: Array) -> Any:
    """Of consecutive origins, as int32. The bias follows the weights."""
    order, origins = peek(row, ORDER), load(image, 0, _LANES)
    if peek(row, KIND) == PAIR:
        return vec.as_int32(origins * peek(row, HIGH) + load(image, peek(steps, order - 1), _LANES))
    if peek(row, KIND) == PATTERN:
        codes, lowest, beyond = (
            origins & 0,
            origins + peek(row, LOW),
            origins + (peek(row, HIGH) + 1),
        )
        for site in range(1, order):
            arm = load(image, peek(steps, site), _LANES)
            codes = where_less(
                arm, lowest, codes, where_less(arm, beyond, codes | 1 << site - 1, codes)
            )
        return vec.as_int32(codes)
    sums = vec.filled(peek(weights, order), _LANES)
    for site in range(order):
        sums += vec.as_doubles(load(image, peek(steps, site), _LANES)) * peek(weights, site)
    return vec.truncated(vec.at_most(vec.at_least(sums, 0), peek(row, BINS) - 1))


@helper
def _tally(
    image: Array,
    shape: tuple[int, int, int],
    row: Array,
    steps: Array,
    weights: Array,
    gap: int,
    codes: Array,
    counts: Array,
) -> None:
    """Count the cliques of (height, width) origins. The last count takes those with a gap."""
    (height, width, stride), spare = shape, len(counts) - 1
    for line in range(height):
        for first in range(0, width, OVERRUN):
            origins = advanced(image, line * stride + first)
            found = _codes(origins, row, steps, weights)
            for site in range(peek(row, ORDER) if gap else 0):
                found = where_less(load(origins, peek(steps, site), _LANES), gap, found, spare)
            poke(codes, first, found)
        for x in range(width):
            code = peek(codes, x)
            poke(counts, code, peek(counts, code) + 1)


@task
def _histogram(
    image: Array,
    border: int,
    row: Array,
    steps: Array,
    weights: Array,
    pair_bins: Array,
    gap: int,
    out: Array,
) -> None:
    stride = image.shape[1]
    top, bottom, left, right = (
        (border, border, border, border) if border else (row[0], row[1], row[2], row[3])
    )
    height, width = image.shape[0] - top - bottom, stride - left - right
    if height <= 0 or width <= 0:
        return
    size = row[HIGH] ** 2 if row[KIND] == PAIR else row[BINS]
    counts = np.zeros(size + 1, np.int32)
    codes = np.empty(width + OVERRUN, np.int32)
    origins, first = image.reshape(-1)[top * stride + left :], row[FIRST_SITE]
    shape = height, width, stride
    _tally(origins, shape, row, steps[first:], weights[first:], gap, codes, counts)
    share = 1 / max(height * width - counts[size], 1)
    for code in range(size):
        place = pair_bins[row[LOW] + code] if row[KIND] == PAIR else code
        out[row[START] + place] += counts[code] * share


@kernel
def histograms(
    images: Array,
    border: int,
    rows: Array,
    steps: Array,
    weights: Array,
    pair_bins: Array,
    gap: int,
    out: Array,
) -> None:
    """Add frequencies to the (B, total bins) `out`. With a `border`, the origins lie inside it."""
    for job in prange(len(images) * len(rows)):
        chain, feature = divmod(np.int64(job), len(rows))
        _histogram(images[chain], border, rows[feature], steps, weights, pair_bins, gap, out[chain])
