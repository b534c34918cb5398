"""Histograms of many features over a batch of states."""

import numpy as np
from numba import prange

from texmgrf.support.compiled.runtime import helper, kernel, task
from texmgrf.support.compiled.vectors import Array, advanced, peek, poke

PAIR, PATTERN, LINEAR = range(3)
# Columns of a feature's row in `rows`, after its four margins.
KIND, START, BINS, FIRST_SITE, ORDER, LOW, HIGH = range(4, 11)
_BLOCK = 2048  # sites encoded at once: long enough for SIMD, short enough for the first cache


@helper
def _encode(
    image: Array, count: int, row: Array, steps: Array, weights: Array, codes: Array, sums: Array
) -> None:
    """The codes of `count` consecutive origins. The bias follows the weights."""
    order, low = peek(row, ORDER), np.int16(peek(row, LOW))
    if peek(row, KIND) == PAIR:
        other, levels = advanced(image, peek(steps, order - 1)), np.int32(peek(row, HIGH))
        for i in range(count):
            poke(codes, i, peek(image, i) * levels + peek(other, i))
    elif peek(row, KIND) == PATTERN:
        spread = np.uint16(peek(row, HIGH) - low)
        for i in range(count):
            poke(codes, i, 0)
        for site in range(1, order):
            arm, bit = advanced(image, peek(steps, site)), np.int32(1 << site - 1)
            for i in range(count):
                holds = np.uint16(peek(arm, i) - peek(image, i) - low) <= spread
                poke(codes, i, peek(codes, i) | (bit if holds else np.int32(0)))
    else:
        bias, last = peek(weights, order), peek(row, BINS) - 1.0
        for i in range(count):
            poke(sums, i, bias)
        for site in range(order):
            tap, weight = advanced(image, peek(steps, site)), peek(weights, site)
            for i in range(count):
                poke(sums, i, peek(sums, i) + weight * peek(tap, i))
        for i in range(count):
            poke(codes, i, np.int32(min(max(peek(sums, i), 0.0), last)))


@helper
def _tally(
    image: Array,
    shape: tuple[int, int, int],
    row: Array,
    steps: Array,
    weights: Array,
    gap: int,
    scratch: tuple[Array, Array],
    counts: Array,
) -> None:
    """Count the cliques of (height, width) origins. The last count takes those with a gap."""
    (height, width, stride), (codes, sums) = shape, scratch
    block, spare = max(_BLOCK // stride, 1), len(counts) - 1
    for top in range(0, height, block):
        lines, origins = min(block, height - top), advanced(image, top * stride)
        # Encoding runs on through the margins between lines; only the counting skips them.
        count = (lines - 1) * stride + width
        _encode(origins, count, row, steps, weights, codes, sums)
        for site in range(peek(row, ORDER) if gap else 0):
            pixels = advanced(origins, peek(steps, site))
            for i in range(count):
                poke(codes, i, spare if peek(pixels, i) == gap else peek(codes, i))
        for line in range(lines):
            line_codes = advanced(codes, line * stride)
            for x in range(width):
                code = peek(line_codes, x)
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
    scratch = np.empty(max(_BLOCK, stride), np.int32), np.empty(max(_BLOCK, stride), np.float64)
    origins, first = image.reshape(-1)[top * stride + left :], row[FIRST_SITE]
    shape = height, width, stride
    _tally(origins, shape, row, steps[first:], weights[first:], gap, scratch, counts)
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
