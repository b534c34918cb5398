"""Sums of rectified filter outputs, and their gradient, made a tile at a time in the first cache.

A tile is two rows of pixels, each with its K outputs side by side. A job is a band of rows, and
has sums of its own, so the result is the same for any number of threads. Both directions share
one kernel, which compiles sooner than two.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.matrices import LANES, ROWS, add_product, clear
from texmgrf.support.compiled.runtime import kernel, routine
from texmgrf.support.compiled.vectors import Array, advanced, load, peek, poke

GRAIN = 2 * ROWS  # a tile's width is a multiple of this, so that its squares fill whole ROWS
_WIDTH = 4 * GRAIN  # at most: 24 KB of outputs for 64 filters
_PIXELS = 2 * _WIDTH
_STEP = len(LANES)


class Sizes(NamedTuple):
    height: int
    width: int
    channels: int
    stride: int  # of the image's rows, which are channels-last, and wrapped to whole tiles
    band: int  # the rows of a job: an even number
    side: int  # of a filter
    taps: int  # T = side * side * channels, rounded up to whole LANES
    filters: int  # K, in whole LANES
    summaries: int  # P, likewise


@routine
def _make_outputs(
    sizes: Sizes, width: int, inside: int, pixels: Array, weights: Array, outputs: Array
) -> None:
    """(width, K) for one row of a tile, and zero but for the pixels that are `inside` the image."""
    count, run = sizes.filters, sizes.side * sizes.channels
    clear(outputs, width * count)
    for dy in range(sizes.side if inside else 0):
        row, filters = (
            advanced(pixels, dy * sizes.stride),
            advanced(weights, (1 + dy * run) * count),
        )
        add_product(outputs, row, filters, (width, run, count), (sizes.channels, 1), False)
    for j in range(0, count, _STEP):
        biases = load(weights, j, LANES)
        for at in range(j, inside * count, count):
            poke(outputs, at, vec.at_least(load(outputs, at, LANES) + biases, np.float32(0)))
    clear(advanced(outputs, inside * count), (width - inside) * count)


@routine
def _add_moments(
    sizes: Sizes, width: int, outputs: Array, axes: Array, moments: Array, summaries: Array
) -> None:
    count, squares = sizes.filters, advanced(outputs, _PIXELS * sizes.filters)
    products = advanced(moments, count)
    add_product(products, outputs, outputs, (count, 2 * width, count), (1, count), True)
    for square in range(width // 2):
        for j in range(0, count, _STEP):
            upper, lower = 2 * square * count + j, (width + 2 * square) * count + j
            four = load(outputs, upper, LANES) + load(outputs, upper + count, LANES)
            four += load(outputs, lower, LANES) + load(outputs, lower + count, LANES)
            poke(squares, square * count + j, four)
            poke(moments, j, load(moments, j, LANES) + four)
    add_product(summaries, squares, axes, (width // 2, count, sizes.summaries), (count, 1), False)


@routine
def _differentiate(
    sizes: Sizes, width: int, outputs: Array, axes: Array, by_moments: Array, by_summaries: Array
) -> None:
    """Replace the outputs by the gradient in them, as they were before rectification."""
    count, kinds = sizes.filters, sizes.summaries
    slopes, squares = advanced(outputs, _PIXELS * count), advanced(outputs, 2 * _PIXELS * count)
    clear(slopes, (_PIXELS + width // 2) * count)
    add_product(squares, by_summaries, axes, (width // 2, kinds, count), (kinds, 1), False)
    by_products = advanced(by_moments, count)
    add_product(slopes, outputs, by_products, (2 * width, count, count), (count, 1), False)
    zeros = vec.filled(np.float32(0), LANES)
    for pixel in range(2 * width):
        square = (pixel if pixel < width else pixel - width) // 2 * count
        for j in range(0, count, _STEP):
            at, slope = pixel * count + j, load(squares, square + j, LANES)
            slope += load(by_moments, j, LANES) + load(slopes, at, LANES)
            poke(outputs, at, vec.where_less(zeros, load(outputs, at, LANES), slope, zeros))


@routine
def _add_to_pixels(
    sizes: Sizes, width: int, by_outputs: Array, filters: Array, by_pixels: Array
) -> None:
    count, taps, run = sizes.filters, sizes.taps, sizes.side * sizes.channels
    by_taps = advanced(by_outputs, _PIXELS * count)
    clear(by_taps, 2 * width * taps)
    add_product(by_taps, by_outputs, filters, (2 * width, count, taps), (count, 1), False)
    for tap in range(sizes.side * run):
        first = tap // run * sizes.stride + tap % run
        for x in range(width):
            upper = first + x * sizes.channels
            lower = upper + sizes.stride
            poke(by_pixels, upper, peek(by_pixels, upper) + peek(by_taps, x * taps + tap))
            poke(by_pixels, lower, peek(by_pixels, lower) + peek(by_taps, (width + x) * taps + tap))


@routine
def _band(
    job: int,
    sizes: Sizes,
    image: Array,
    weights: Array,
    axes: Array,
    moments: Array,
    summaries: Array,
    by_image: Array,
    outputs: Array,
) -> None:
    whole = -(-sizes.width // GRAIN) * GRAIN
    for top in range(job * sizes.band, min((job + 1) * sizes.band, sizes.height), 2):
        for left in range(0, whole, _WIDTH):
            width, corner = min(_WIDTH, whole - left), top * sizes.stride + left * sizes.channels
            for dy in range(2):
                inside = min(width, sizes.width - left) if top + dy < sizes.height else 0
                pixels = advanced(image, corner + dy * sizes.stride)
                row = advanced(outputs, dy * width * sizes.filters)
                _make_outputs(sizes, width, inside, pixels, weights, row)
            squares = advanced(summaries, (top // 2 * whole + left) // 2 * sizes.summaries)
            if len(by_image):
                _differentiate(sizes, width, outputs, axes, moments, squares)
                filters = advanced(weights, (1 + sizes.taps) * sizes.filters)
                _add_to_pixels(sizes, width, outputs, filters, advanced(by_image, corner))
            else:
                _add_moments(sizes, width, outputs, axes, moments, squares)


@kernel
def filter_bands(
    jobs: Array,
    sizes: Sizes,
    image: Array,
    weights: Array,
    axes: Array,
    moments: Array,
    summaries: Array,
    by_image: Array,
) -> None:
    """`weights` are (K,) biases, (T, K) filters, and those again as (K, T). Arrays are flat.

    With an empty `by_image`, each job adds to its row of `moments`: (K,) sums, then the upper half
    of (K + ROWS, K) products. The sums over squares of 2x2 along (K, P) `axes` go to `summaries`.

    Otherwise those two hold gradients, in one row; `axes` is (P, K), and no two jobs are neighbors.
    """
    for index in prange(len(jobs)):
        scratch = np.zeros(_PIXELS * (3 * sizes.filters + sizes.taps), np.float32)
        own = moments[0 if len(by_image) else np.int64(index)]
        _band(jobs[index], sizes, image, weights, axes, own, summaries, by_image, scratch)
