"""The Numba kernel that sums rectified filter outputs, and finds the gradient of those sums.

The outputs are made one tile at a time, so that they stay in the first-level cache. A tile is two
rows of pixels, each with its K outputs side by side, and so is a row of squares of 2x2 pixels. A
job is a band of rows. It has sums of its own, so the result is the same for any number of threads.

Both directions share one kernel, which compiles sooner than two. `by_x` is the loss's gradient in
x. A job's scratch array starts with the tile's outputs, and the routines use what follows them for
their own intermediate results.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.matrices import LANES, ROWS, add_product, clear
from texmgrf.support.compiled.runtime import kernel, routine
from texmgrf.support.compiled.vectors import Array, advanced, load, peek, poke

GRAIN = 2 * ROWS  # a tile's width is a multiple of this, so that its squares fill whole ROWS
_TILE_WIDTH = 4 * GRAIN  # at most: 24 KB of outputs for 64 filters
_TILE_PIXELS = 2 * _TILE_WIDTH
_VECTOR = len(LANES)


class Sizes(NamedTuple):
    """The dimensions of the kernel's flat arrays.

    Attributes:
        height: The image's own rows.
        width: Its own columns.
        channels: C. The image is channels-last.
        stride: The values from one row to the next. The image is padded out to whole tiles.
        band: The rows of a job, which are an even number.
        side: That of a filter.
        taps: T, which is side * side * C, rounded up to whole vectors.
        filters: K, rounded up likewise.
        summaries: P, rounded up likewise.
    """

    height: int
    width: int
    channels: int
    stride: int
    band: int
    side: int
    taps: int
    filters: int
    summaries: int


@routine
def _make_outputs(
    sizes: Sizes, width: int, inside: int, pixels: Array, weights: Array, outputs: Array
) -> None:
    """Write the (width, K) outputs of one row of a tile.

    Only its first `inside` pixels lie in the image. The outputs of the rest are zero.
    """
    count = sizes.filters
    row_taps = sizes.side * sizes.channels
    clear(outputs, width * count)
    if inside == 0:
        return

    shape = (width, row_taps, count)
    for dy in range(sizes.side):
        row = advanced(pixels, dy * sizes.stride)
        filter_rows = advanced(weights, (1 + dy * row_taps) * count)
        add_product(outputs, row, filter_rows, shape, (sizes.channels, 1), is_upper=False)
    for first_filter in range(0, count, _VECTOR):
        biases = load(weights, first_filter, LANES)
        for at in range(first_filter, inside * count, count):
            poke(outputs, at, vec.at_least(load(outputs, at, LANES) + biases, np.float32(0)))
    clear(advanced(outputs, inside * count), (width - inside) * count)


@routine
def _add_moments(
    sizes: Sizes, width: int, outputs: Array, axes: Array, moments: Array, summaries: Array
) -> None:
    """Add a tile's outputs and their products to `moments`, and its squares to `summaries`."""
    count = sizes.filters
    products = advanced(moments, count)
    add_product(products, outputs, outputs, (count, 2 * width, count), (1, count), is_upper=True)

    squares = advanced(outputs, _TILE_PIXELS * count)
    for square in range(width // 2):
        for first_filter in range(0, count, _VECTOR):
            upper = 2 * square * count + first_filter
            lower = upper + width * count
            total = load(outputs, upper, LANES) + load(outputs, upper + count, LANES)
            total += load(outputs, lower, LANES) + load(outputs, lower + count, LANES)
            poke(squares, square * count + first_filter, total)
            poke(moments, first_filter, load(moments, first_filter, LANES) + total)
    shape = (width // 2, count, sizes.summaries)
    add_product(summaries, squares, axes, shape, (count, 1), is_upper=False)


@routine
def _differentiate(
    sizes: Sizes, width: int, outputs: Array, axes: Array, by_moments: Array, by_summaries: Array
) -> None:
    """Replace a tile's outputs by the gradient in them, as they were before rectification."""
    count = sizes.filters
    through_products = advanced(outputs, _TILE_PIXELS * count)
    by_squares = advanced(outputs, 2 * _TILE_PIXELS * count)
    clear(through_products, (_TILE_PIXELS + width // 2) * count)  # and `by_squares`, which follows

    shape = (width // 2, sizes.summaries, count)
    add_product(by_squares, by_summaries, axes, shape, (sizes.summaries, 1), is_upper=False)
    by_products = advanced(by_moments, count)
    shape = (2 * width, count, count)
    add_product(through_products, outputs, by_products, shape, (count, 1), is_upper=False)

    zeros = vec.filled(np.float32(0), LANES)
    for pixel in range(2 * width):
        x = pixel if pixel < width else pixel - width
        square_start = x // 2 * count
        for first_filter in range(0, count, _VECTOR):
            at = pixel * count + first_filter
            slope = load(by_squares, square_start + first_filter, LANES)
            slope += load(by_moments, first_filter, LANES) + load(through_products, at, LANES)
            poke(outputs, at, vec.where_less(zeros, load(outputs, at, LANES), slope, zeros))


@routine
def _add_to_pixels(
    sizes: Sizes, width: int, by_outputs: Array, filters: Array, by_pixels: Array
) -> None:
    """Carry a tile's gradient back through the (K, T) filters, and add it to `by_pixels`."""
    count = sizes.filters
    taps = sizes.taps
    by_taps = advanced(by_outputs, _TILE_PIXELS * count)
    clear(by_taps, 2 * width * taps)
    add_product(by_taps, by_outputs, filters, (2 * width, count, taps), (count, 1), is_upper=False)

    row_taps = sizes.side * sizes.channels
    for tap in range(sizes.side * row_taps):
        tap_offset = tap // row_taps * sizes.stride + tap % row_taps
        for x in range(width):
            upper = tap_offset + x * sizes.channels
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
    """Work through one job's tiles. `moments` is its own row, and `outputs` its scratch array."""
    padded_width = math.ceil(sizes.width / GRAIN) * GRAIN
    band_top = job * sizes.band
    band_bottom = min(band_top + sizes.band, sizes.height)
    for top in range(band_top, band_bottom, 2):
        for left in range(0, padded_width, _TILE_WIDTH):
            width = min(_TILE_WIDTH, padded_width - left)
            corner = top * sizes.stride + left * sizes.channels
            for dy in range(2):
                inside = min(width, sizes.width - left) if top + dy < sizes.height else 0
                pixels = advanced(image, corner + dy * sizes.stride)
                row_outputs = advanced(outputs, dy * width * sizes.filters)
                _make_outputs(sizes, width, inside, pixels, weights, row_outputs)

            first_square = (top // 2 * padded_width + left) // 2
            tile_summaries = advanced(summaries, first_square * sizes.summaries)
            if len(by_image):
                _differentiate(sizes, width, outputs, axes, moments, tile_summaries)
                filters = advanced(weights, (1 + sizes.taps) * sizes.filters)
                _add_to_pixels(sizes, width, outputs, filters, advanced(by_image, corner))
            else:
                _add_moments(sizes, width, outputs, axes, moments, tile_summaries)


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
    """Sum the outputs in some bands or, going backward, find the gradient in their pixels.

    Args:
        jobs: The indices of the bands. Going backward, no two may be neighbors.
        sizes: The dimensions of the arrays, which are all flat except for `moments`.
        image: The channels-last image.
        weights: The (K,) biases, the (T, K) filters, and those again as (K, T).
        axes: The summaries' axes: (K, P) going forward, and (P, K) going backward.
        moments: Going forward, each job adds to its own row: first the (K,) sums, and then the
            upper half of the (K + ROWS, K) products. Going backward, one row holds their gradient.
        summaries: Going forward, it gets each square's (P,) sums along the axes. Going backward,
            it holds their gradient.
        by_image: Empty to go forward. Otherwise the gradient in the image is added to it.
    """
    for index in prange(len(jobs)):
        scratch = np.zeros(_TILE_PIXELS * (3 * sizes.filters + sizes.taps), np.float32)
        row = 0 if len(by_image) else np.int64(index)
        _band(jobs[index], sizes, image, weights, axes, moments[row], summaries, by_image, scratch)
