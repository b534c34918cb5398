"""Products of small float32 matrices, for kernels that use them while they are in the first cache.

A call to BLAS is slower at such sizes, and cannot read patches in place.
"""

import numpy as np

from texmgrf.support.compiled.runtime import routine
from texmgrf.support.compiled.vectors import Array, filled, load, peek, poke

# The sums of 6 rows by 16 columns fill 12 of AVX2's 16 registers, and the factors the other four.
ROWS = 6
LANES = (0,) * 16


@routine
def add_product(
    sums: Array,
    left: Array,
    right: Array,
    shape: tuple[int, int, int],
    strides: tuple[int, int],
    is_upper: bool,
) -> None:
    """Add `left @ right` to `sums`, one block of ROWS by LANES at a time.

    Args:
        sums: The flat (rows, columns) result, with room for the rows rounded up to whole ROWS.
        left: The flat (rows, depth) factor, which is read for the rounded-up rows too.
        right: The flat (depth, columns) factor.
        shape: (rows, depth, columns). The columns are a multiple of `len(LANES)`.
        strides: The distances in `left` from one row to the next, and from one column to the next.
        is_upper: Whether sums below the diagonal may be skipped.
    """
    rows, depth, columns = shape
    row_stride, column_stride = strides
    for i in range(0, rows, ROWS):
        first_column = i - i % len(LANES) if is_upper else 0
        for j in range(first_column, columns, len(LANES)):
            at = i * columns + j
            sum_0 = load(sums, at, LANES)
            sum_1 = load(sums, at + columns, LANES)
            sum_2 = load(sums, at + 2 * columns, LANES)
            sum_3 = load(sums, at + 3 * columns, LANES)
            sum_4 = load(sums, at + 4 * columns, LANES)
            sum_5 = load(sums, at + 5 * columns, LANES)
            for k in range(depth):
                right_row = load(right, k * columns + j, LANES)
                place = i * row_stride + k * column_stride
                sum_0 += right_row * peek(left, place)
                sum_1 += right_row * peek(left, place + row_stride)
                sum_2 += right_row * peek(left, place + 2 * row_stride)
                sum_3 += right_row * peek(left, place + 3 * row_stride)
                sum_4 += right_row * peek(left, place + 4 * row_stride)
                sum_5 += right_row * peek(left, place + 5 * row_stride)
            poke(sums, at, sum_0)
            poke(sums, at + columns, sum_1)
            poke(sums, at + 2 * columns, sum_2)
            poke(sums, at + 3 * columns, sum_3)
            poke(sums, at + 4 * columns, sum_4)
            poke(sums, at + 5 * columns, sum_5)


@routine
def clear(values: Array, count: int) -> None:
    """Zero the first `count` values, rounded up to a multiple of `len(LANES)`."""
    for at in range(0, count, len(LANES)):
        poke(values, at, filled(np.float32(0), LANES))
