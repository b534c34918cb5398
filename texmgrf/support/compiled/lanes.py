"""SIMD operations across the lanes of a vector: rearrangements and reductions.

`codegen.py` explains how they are defined. A kernel calls them without their first argument.
"""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import Signature

from texmgrf.support.compiled.codegen import (
    I32,
    Builder,
    Context,
    Definition,
    Operation,
    Value,
    Values,
    Vector,
    as_vector,
    intrinsic,
    lane_range,
    lesser,
    shuffled,
)


def _rearrangement(order: Callable[[int, int], list[int]]) -> Operation:
    """An operation on a vector and a tuple, which takes the lanes `order(width, len(tuple))`."""

    @intrinsic
    def rearrange(_: object, vector: Vector, count: types.UniTuple) -> Definition:
        places = order(vector.width, len(count))

        def generate(context: Context, builder: Builder, _: Signature, args: Values) -> Value:
            return shuffled(builder, args[0], args[0], places)

        return Vector(vector.dtype, len(places))(vector, count), generate

    return rearrange


def _tiled_order(width: int, count: int) -> list[int]:
    return list(range(width)) * count


def _repeated_order(width: int, count: int) -> list[int]:
    return [place for place in range(width) for _ in range(count)]


def _transposed_order(width: int, rows: int) -> list[int]:
    columns = width // rows
    return [row * columns + column for column in range(columns) for row in range(rows)]


# Each example is for a tuple of length 2.
tiled = _rearrangement(_tiled_order)  # ab -> abab
repeated = _rearrangement(_repeated_order)  # ab -> aabb
transposed = _rearrangement(_transposed_order)  # the rows abc, def -> adbecf


@intrinsic
def least(_: object, vector: Vector) -> Definition:
    """The minimum over the lanes of a float vector whose width is a power of two."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        values = args[0]
        width = vector.width
        while width > 1:
            width //= 2
            low = lane_range(builder, values, 0, width)
            high = lane_range(builder, values, width, width)
            values = lesser(builder, low, high)
        return builder.extract_element(values, I32(0))

    return vector.dtype(vector), generate


@intrinsic
def lane(_: object, vector: Vector, index: types.Integer) -> Definition:
    """The scalar in one lane."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return builder.extract_element(args[0], args[1])

    return vector.dtype(vector, types.intp), generate


@intrinsic
def running_sums(_: object, vector: Vector) -> Definition:
    """The cumulative sums of a float vector. The last lane holds the total."""
    width = vector.width

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        values = args[0]
        zeros = ir.Constant(values.type, None)
        shift = 1
        while shift < width:
            # The lane numbered `width` is the first of the zeros.
            order = [i - shift if i >= shift else width for i in range(width)]
            values = builder.fadd(values, shuffled(builder, values, zeros, order))
            shift *= 2
        return values

    return vector(vector), generate


@intrinsic
def count_up_to(_: object, vector: Vector, bound: types.Number) -> Definition:
    """How many lanes of a float vector are at most `bound`."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        bounds = as_vector(context, builder, args[1], bound, vector)
        is_within = builder.fcmp_ordered("<=", args[0], bounds)
        count = builder.ctpop(builder.bitcast(is_within, ir.IntType(vector.width)))
        resize = builder.zext if vector.width < 64 else builder.trunc
        return resize(count, cgutils.intp_t)

    return types.intp(vector, bound), generate
