"""SIMD vectors for numba.

They are plain LLVM vectors, which the compiler maps to whatever the processor has. A kernel takes
`lanes`, a tuple whose length sets the width, and is compiled once for each. No access checks its
bounds. Numba's cache does not notice edits to this file: delete `__pycache__` after one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # its type hints miss the dropped first argument
_I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of `array[index]`, the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(array.data, [index])


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_I32, len(order)), order)
    )


def _joined(builder: Any, rows: list[Any]) -> Any:
    while len(rows) > 1:
        order = list(range(2 * rows[0].type.count))
        rows = [_shuffled(builder, a, b, order) for a, b in zip(rows[::2], rows[1::2], strict=True)]
    return rows[0]


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, wanted.dtype), _I32(0)
    )
    return _shuffled(builder, first, empty, [0] * wanted.width)


@intrinsic
def peek(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return array.dtype(array, index), generate


@intrinsic
def advanced(_: Any, array: Any, index: Any) -> Any:
    """The array as a pointer moved by `index`. For helpers only: it holds no reference."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        moved = context.make_array(array)(context, builder, arguments[0])
        moved.data = _address(context, builder, signature, arguments)
        return moved._getvalue()

    return array(array, index), generate


@intrinsic
def poke(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a scalar or a vector at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, stored = _address(context, builder, signature, arguments), arguments[2]
        if isinstance(value, Vector):
            builder.store(stored, builder.bitcast(address, stored.type.as_pointer()), align=2)
        else:
            builder.store(context.cast(builder, stored, value, array.dtype), address)

    return types.none(array, index, value), generate


@intrinsic
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    result = Vector(array.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        pointer = builder.bitcast(address, context.get_value_type(result).as_pointer())
        return builder.load(pointer, align=2)

    return result(array, index, lanes), generate


@intrinsic
def gather(_: Any, array: Any, start: Any, indices: Any) -> Any:
    """`array[start + indices]`, for int32 indices that are not negative."""
    result = Vector(array.dtype, indices.width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        values = ir.Constant(context.get_value_type(result), ir.Undefined)
        for place in map(_I32, range(indices.width)):
            index = builder.zext(builder.extract_element(arguments[2], place), ir.IntType(64))
            value = builder.load(builder.gep(address, [index]))
            values = builder.insert_element(values, value, place)
        return values

    return result(array, start, indices), generate


@intrinsic
def filled(_: Any, value: Any, lanes: Any) -> Any:
    result = Vector(value, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], value, result)

    return result(value, lanes), generate


@intrinsic
def lane_numbers(_: Any, lanes: Any) -> Any:
    """0, 1, 2, ... as float64."""
    result = Vector(types.float64, len(lanes))

    def generate(context: Any, *_: Any) -> Any:
        return ir.Constant(context.get_value_type(result), [float(i) for i in range(len(lanes))])

    return result(lanes), generate


def _lanewise(
    for_floats: Callable[..., Any] | None, for_integers: Callable[..., Any] | None
) -> Any:
    """An operation on a vector and a vector or scalar."""

    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        build = for_floats if isinstance(left.dtype, types.Float) else for_integers

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            assert build is not None
            other = _as_vector(context, builder, arguments[1], right, left)
            return build(builder, arguments[0], other)

        return left(left, right), generate

    return operation


def _define_operator(symbols: list[Any], operation: Any) -> None:
    def implementation(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return operation(left, right)

        return apply if isinstance(left, Vector) else None

    for symbol in symbols:
        overload(symbol)(implementation)


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


_define_operator([operator.add, operator.iadd], _lanewise(ir.IRBuilder.fadd, ir.IRBuilder.add))
_define_operator([operator.sub], _lanewise(ir.IRBuilder.fsub, ir.IRBuilder.sub))
_define_operator([operator.mul], _lanewise(ir.IRBuilder.fmul, ir.IRBuilder.mul))
_define_operator([operator.and_], _lanewise(None, ir.IRBuilder.and_))
_define_operator([operator.or_], _lanewise(None, ir.IRBuilder.or_))
_define_operator([operator.rshift], _lanewise(None, ir.IRBuilder.lshr))
# A NaN on the left gives the bound, so a clamped index is always in range.
at_most, at_least = _lanewise(_lesser, None), _lanewise(_greater, None)


def _conversion(dtype: Any, build: Callable[..., Any]) -> Any:
    @intrinsic
    def convert(_: Any, vector: Any) -> Any:
        result = Vector(dtype, vector.width)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return build(builder, arguments[0], context.get_value_type(result))

        return result(vector), generate

    return convert


truncated = _conversion(types.int32, ir.IRBuilder.fptosi)
as_floats = _conversion(types.float32, ir.IRBuilder.sitofp)
bits_as_floats = _conversion(types.float32, ir.IRBuilder.bitcast)
widened = _conversion(types.int32, ir.IRBuilder.zext)


@intrinsic
def add_where_less(_: Any, total: Any, left: Any, right: Any, value: Any) -> Any:
    """`total + value` in the lanes where the integer `left < right`, and `total` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        add = builder.fadd if isinstance(total.dtype, types.Float) else builder.add
        added = add(arguments[0], _as_vector(context, builder, arguments[3], value, total))
        return builder.select(builder.icmp_signed("<", *arguments[1:3]), added, arguments[0])

    return total(total, left, right, value), generate


def _rearrangement(order: Callable[[int, int], list[int]]) -> Any:
    """A shuffle; `order` gets the vector's width and the length of a tuple."""

    @intrinsic
    def rearrange(_: Any, vector: Any, count: Any) -> Any:
        places = order(vector.width, len(count))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _shuffled(builder, arguments[0], arguments[0], places)

        return Vector(vector.dtype, len(places))(vector, count), generate

    return rearrange


# With a count of 2: ab -> abab; ab -> aabb; and, from 2 rows, abcdef -> adbecf.
tiled = _rearrangement(lambda width, count: list(range(width)) * count)
repeated = _rearrangement(lambda width, count: sorted(list(range(width)) * count))
transposed = _rearrangement(
    lambda width, rows: [i % rows * (width // rows) + i // rows for i in range(width)]
)


@intrinsic
def picked(_: Any, table: Any, picks: Any, stride: Any, lanes: Any) -> Any:
    """`table[picks[::stride]]`, as many as there are lanes."""
    result = Vector(table.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(table)(context, builder, arguments[0]).data
        names = context.make_array(picks)(context, builder, arguments[1]).data
        values = ir.Constant(context.get_value_type(result), ir.Undefined)
        for place in range(len(lanes)):
            pick = builder.load(
                builder.gep(names, [builder.mul(arguments[2], cgutils.intp_t(place))])
            )
            value = builder.load(builder.gep(first, [builder.zext(pick, cgutils.intp_t)]))
            values = builder.insert_element(values, value, _I32(place))
        return values

    return result(table, picks, types.intp, lanes), generate


@intrinsic
def picked_rows(_: Any, table: Any, picks: Any, count: Any, lanes: Any) -> Any:
    """The rows of `table` that start at the first `len(count)` of `picks`, end to end."""
    result = Vector(table.dtype, len(count) * len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row_pointer = context.get_value_type(Vector(table.dtype, len(lanes))).as_pointer()
        first = context.make_array(table)(context, builder, arguments[0]).data
        names = context.make_array(picks)(context, builder, arguments[1]).data
        rows = []
        for place in range(len(count)):
            pick = builder.zext(builder.load(builder.gep(names, [_I32(place)])), cgutils.intp_t)
            address = builder.bitcast(builder.gep(first, [pick]), row_pointer)
            rows.append(builder.load(address, align=4))
        return _joined(builder, rows)

    return result(table, picks, count, lanes), generate


@intrinsic
def least(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, width = arguments[0], vector.width
        while width > 1:
            width //= 2
            low, high = (
                _shuffled(builder, values, values, list(range(start, start + width)))
                for start in (0, width)
            )
            values = _lesser(builder, low, high)
        return builder.extract_element(values, _I32(0))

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
            values = builder.fadd(values, _shuffled(builder, values, zeros, order))
            shift *= 2
        return values

    return vector(vector), generate


@intrinsic
def count_up_to(_: Any, vector: Any, bound: Any) -> Any:
    """How many lanes are at most `bound`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bounds = _as_vector(context, builder, arguments[1], bound, vector)
        holds = builder.fcmp_ordered("<=", arguments[0], bounds)
        count = builder.ctpop(builder.bitcast(holds, ir.IntType(vector.width)))
        resize = builder.zext if vector.width < 64 else builder.trunc
        return resize(count, cgutils.intp_t)

    return types.intp(vector, bound), generate


def can_permute(row_length: int) -> bool:
    """Whether one instruction looks up 16 lanes in a row of that many levels and a zero."""
    features = cpu_target.target_context.codegen().magic_tuple()[2]
    return row_length < 16 and "+avx512f" in features


@intrinsic
def permutes(_: Any, lanes: Any) -> Any:
    """`can_permute`, as a constant."""

    def generate(context: Any, *_: Any) -> Any:
        return context.get_constant(types.boolean, can_permute(len(lanes)))

    return types.boolean(lanes), generate


@intrinsic
def permuted_rows(_: Any, table: Any, indices: Any, lanes: Any) -> Any:
    """Each of the first `len(lanes)` rows of `table` at the indices, end to end."""
    row = Vector(table.dtype, indices.width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, kind = (
            context.make_array(table)(context, builder, arguments[0]).data,
            context.get_value_type(row),
        )
        rows = []
        for index in range(len(lanes)):
            values = builder.load(
                builder.gep(builder.bitcast(first, kind.as_pointer()), [_I32(index)]), align=4
            )
            picked = ir.Constant(kind, ir.Undefined)
            for place in map(_I32, range(row.width)):  # LLVM makes one instruction of this
                value = builder.extract_element(
                    values, builder.extract_element(arguments[1], place)
                )
                picked = builder.insert_element(picked, value, place)
            rows.append(picked)
        return _joined(builder, rows)

    return Vector(table.dtype, row.width * len(lanes))(table, indices, lanes), generate
