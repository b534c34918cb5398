"""Products of small float32 matrices, for kernels that use them while they are in the first cache.

A call to BLAS is slower at such sizes, and cannot read patches in place.
"""

import numpy as np

from texmgrf.support.compiled.codegen import has_extension
from texmgrf.support.compiled.runtime import helper, routine
from texmgrf.support.compiled.vectors import Array, Lanes, advanced, filled, load, peek, poke

# The sums of 6 rows by 16 columns fill 12 of AVX2's 16 registers, and the factors the other four.
ROWS = 6
LANES = (0,) * 16
# AVX-512 has 32 registers of 16 floats, and is kept busy only if the sums fill 24 of them.
_WIDEST = 4 * LANES if has_extension("avx512f") else LANES


@helper
def _add_block(
    sums: Array,
    left: Array,
    right: Array,
    shape: tuple[int, int, int],
    strides: tuple[int, int],
    lanes: Lanes,
) -> None:
    """Do `add_product` for the first ROWS rows and `len(lanes)` columns, in registers."""
    _, depth, columns = shape
    row_stride, column_stride = strides
    sum_0 = load(sums, 0, lanes)
    sum_1 = load(sums, columns, lanes)
    sum_2 = load(sums, 2 * columns, lanes)
    sum_3 = load(sums, 3 * columns, lanes)
    sum_4 = load(sums, 4 * columns, lanes)
    sum_5 = load(sums, 5 * columns, lanes)
    for k in range(depth):
        right_row = load(right, k * columns, lanes)
        place = k * column_stride
        sum_0 += right_row * peek(left, place)
        sum_1 += right_row * peek(left, place + row_stride)
        sum_2 += right_row * peek(left, place + 2 * row_stride)
        sum_3 += right_row * peek(left, place + 3 * row_stride)
        sum_4 += right_row * peek(left, place + 4 * row_stride)
        sum_5 += right_row * peek(left, place + 5 * row_stride)
    poke(sums, 0, sum_0)
    poke(sums, columns, sum_1)
    poke(sums, 2 * columns, sum_2)
    poke(sums, 3 * columns, sum_3)
    poke(sums, 4 * columns, sum_4)
    poke(sums, 5 * columns, sum_5)


@routine
def add_product(
    sums: Array,
    left: Array,
    right: Array,
    shape: tuple[int, int, int],
    strides: tuple[int, int],
    is_upper: bool,
) -> None:
    """Add `left @ right` to `sums`, one block of ROWS rows at a time.

    Each sum takes its terms in the same order, however wide the processor makes the blocks.

    Args:
        sums: The flat (rows, columns) result, with room for the rows rounded up to whole ROWS.
        left: The flat (rows, depth) factor, which is read for the rounded-up rows too.
        right: The flat (depth, columns) factor.
        shape: (rows, depth, columns). The columns are a multiple of `len(LANES)`.
        strides: The distances in `left` from one row to the next, and from one column to the next.
        is_upper: Whether sums below the diagonal may be skipped.
    """
    rows, _, columns = shape
    row_stride, _ = strides
    for i in range(0, rows, ROWS):
        left_rows = advanced(left, i * row_stride)
        j = i - i % len(LANES) if is_upper else 0
        while j < columns:
            block = advanced(sums, i * columns + j)
            right_columns = advanced(right, j)
            if j + len(_WIDEST) <= columns:
                _add_block(block, left_rows, right_columns, shape, strides, _WIDEST)
                j += len(_WIDEST)
            else:
                _add_block(block, left_rows, right_columns, shape, strides, LANES)
                j += len(LANES)


@routine
def clear(values: Array, count: int) -> None:
    """Zero the first `count` values, rounded up to a multiple of `len(LANES)`."""
    for at in range(0, count, len(LANES)):
        poke(values, at, filled(np.float32(0), LANES))
