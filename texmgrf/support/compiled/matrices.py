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
    """sums += left @ right, for flat arrays, a (rows, depth, columns) `shape`, and left's strides.

    The columns are whole LANES, and the rows are rounded up to whole ROWS. With `is_upper`, sums
    below the diagonal may be skipped.
    """
    (rows, depth, columns), (stride, step) = shape, strides
    for i in range(0, rows, ROWS):
        for j in range(i - i % len(LANES) if is_upper else 0, columns, len(LANES)):
            at = i * columns + j
            a, b = load(sums, at, LANES), load(sums, at + columns, LANES)
            c, d = load(sums, at + 2 * columns, LANES), load(sums, at + 3 * columns, LANES)
            e, f = load(sums, at + 4 * columns, LANES), load(sums, at + 5 * columns, LANES)
            for k in range(depth):
                row, place = load(right, k * columns + j, LANES), i * stride + k * step
                a += row * peek(left, place)
                b += row * peek(left, place + stride)
                c += row * peek(left, place + 2 * stride)
                d += row * peek(left, place + 3 * stride)
                e += row * peek(left, place + 4 * stride)
                f += row * peek(left, place + 5 * stride)
            poke(sums, at, a)
            poke(sums, at + columns, b)
            poke(sums, at + 2 * columns, c)
            poke(sums, at + 3 * columns, d)
            poke(sums, at + 4 * columns, e)
            poke(sums, at + 5 * columns, f)


@routine
def clear(values: Array, count: int) -> None:
    """Zero the first values, in whole LANES."""
    for at in range(0, count, len(LANES)):
        poke(values, at, filled(np.float32(0), LANES))
