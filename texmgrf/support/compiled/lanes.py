"""SIMD operations across the lanes of a vector: rearrangements and reductions."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from texmgrf.support.compiled.vectors import I32, Vector, as_vector, intrinsic, lesser, shuffled


def _rearrangement(order: Callable[[int, int], list[int]]) -> Any:
    """A shuffle; `order` gets the vector's width and the length of a tuple."""

    @intrinsic
    def rearrange(_: Any, vector: Any, count: Any) -> Any:
        places = order(vector.width, len(count))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return shuffled(builder, arguments[0], arguments[0], places)

        return Vector(vector.dtype, len(places))(vector, count), generate

    return rearrange


# With a count of 2: ab -> abab; ab -> aabb; and, from 2 rows, abcdef -> adbecf.
tiled = _rearrangement(lambda width, count: list(range(width)) * count)
repeated = _rearrangement(lambda width, count: sorted(list(range(width)) * count))
transposed = _rearrangement(
    lambda width, rows: [i % rows * (width // rows) + i // rows for i in range(width)]
)


@intrinsic
def least(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, width = arguments[0], vector.width
        while width > 1:
            width //= 2
            low, high = (
                shuffled(builder, values, values, list(range(start, start + width)))
                for start in (0, width)
            )
            values = lesser(builder, low, high)
        return builder.extract_element(values, I32(0))

    return vector.dtype(vector), generate


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, types.intp), generate


@intrinsic
def running_sums(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, width, shift = arguments[0], vector.width, 1
        zeros = ir.Constant(values.type, None)
        while shift < width:
            order = [i - shift if i >= shift else width for i in range(width)]
            values = builder.fadd(values, shuffled(builder, values, zeros, order))
            shift *= 2
        return values

    return vector(vector), generate


@intrinsic
def count_up_to(_: Any, vector: Any, bound: Any) -> Any:
    """How many lanes are at most `bound`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bounds = as_vector(context, builder, arguments[1], bound, vector)
        holds = builder.fcmp_ordered("<=", arguments[0], bounds)
        count = builder.ctpop(builder.bitcast(holds, ir.IntType(vector.width)))
        resize = builder.zext if vector.width < 64 else builder.trunc
        return resize(count, cgutils.intp_t)

    return types.intp(vector, bound), generate
