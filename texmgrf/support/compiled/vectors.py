"""SIMD vectors for numba: the type, memory access, and arithmetic lane by lane.

They are plain LLVM vectors, which the compiler maps to whatever the processor has. A kernel takes
`lanes`, a tuple whose length sets the width, and is compiled once for each. No access checks its
bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # its type hints miss the dropped first argument
Array = Any
I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def address_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of `array[index]`, the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(array.data, [index])


def shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(order)), order))


def as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), I32(0))
    return shuffled(builder, first, empty, [0] * wanted.width)


@intrinsic
def peek(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address_of(context, builder, signature, arguments))

    return array.dtype(array, index), generate


@intrinsic
def advanced(_: Any, array: Any, index: Any) -> Any:
    """The array as a pointer moved by `index`. For helpers only: it holds no reference."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        moved = context.make_array(array)(context, builder, arguments[0])
        moved.data = address_of(context, builder, signature, arguments)
        return moved._getvalue()

    return array(array, index), generate


@intrinsic
def poke(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a scalar or a vector at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, stored = address_of(context, builder, signature, arguments), arguments[2]
        if isinstance(value, Vector):
            builder.store(stored, builder.bitcast(address, stored.type.as_pointer()), align=2)
        else:
            builder.store(context.cast(builder, stored, value, array.dtype), address)

    return types.none(array, index, value), generate


def _loading(result: Vector) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, signature, arguments)
        pointer = builder.bitcast(address, context.get_value_type(result).as_pointer())
        return builder.load(pointer, align=2)

    return generate


@intrinsic
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    result = Vector(array.dtype, len(lanes))
    return result(array, index, lanes), _loading(result)


@intrinsic
def load_rows(_: Any, array: Any, index: Any, rows: Any, lanes: Any) -> Any:
    """`len(rows)` times `len(lanes)` values."""
    result = Vector(array.dtype, len(rows) * len(lanes))
    return result(array, index, rows, lanes), _loading(result)


@intrinsic
def filled(_: Any, value: Any, lanes: Any) -> Any:
    result = Vector(value, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return as_vector(context, builder, arguments[0], value, result)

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
            other = as_vector(context, builder, arguments[1], right, left)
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


def _fusable(name: str) -> Callable[..., Any]:
    """A product and a sum may then become one instruction."""
    return lambda builder, *operands: getattr(builder, name)(*operands, flags=("contract",))


def lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


_define_operator([operator.add, operator.iadd], _lanewise(_fusable("fadd"), ir.IRBuilder.add))
_define_operator([operator.sub], _lanewise(_fusable("fsub"), ir.IRBuilder.sub))
_define_operator([operator.mul], _lanewise(_fusable("fmul"), ir.IRBuilder.mul))
_define_operator([operator.and_], _lanewise(None, ir.IRBuilder.and_))
_define_operator([operator.or_], _lanewise(None, ir.IRBuilder.or_))
_define_operator([operator.xor], _lanewise(None, ir.IRBuilder.xor))
_define_operator([operator.rshift], _lanewise(None, ir.IRBuilder.lshr))
# A NaN on the left gives the bound, so a clamped index is always in range.
at_most, at_least = _lanewise(lesser, None), _lanewise(_greater, None)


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
as_doubles = _conversion(types.float64, ir.IRBuilder.sitofp)
bits_as_floats = _conversion(types.float32, ir.IRBuilder.bitcast)
as_int16 = _conversion(types.int16, ir.IRBuilder.trunc)
low_words = _conversion(types.int32, ir.IRBuilder.trunc)
as_int32 = _conversion(types.int32, ir.IRBuilder.zext)
as_int64 = _conversion(types.int64, ir.IRBuilder.zext)


@intrinsic
def where_less(_: Any, left: Any, right: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` where `left < right`. The second of each two may be a scalar."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_float = isinstance(left.dtype, types.Float)
        compare = builder.fcmp_ordered if is_float else builder.icmp_signed
        holds = compare("<", arguments[0], as_vector(context, builder, arguments[1], right, left))
        other = as_vector(context, builder, arguments[3], otherwise, chosen)
        return builder.select(holds, arguments[2], other)

    return chosen(left, right, chosen, otherwise), generate


@intrinsic
def with_top_bit(_: Any, bits: Any, left: Any, right: Any) -> Any:
    """Even int16 `bits` shifted right, with `left < right` as the new top bit.

    That is their rounded mean with the comparison's mask, which is one instruction.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        narrow, wide = arguments[0].type, ir.VectorType(I32, bits.width)
        mask = builder.sext(builder.icmp_signed("<", *arguments[1:]), narrow)
        total = builder.add(builder.zext(arguments[0], wide), builder.zext(mask, wide))
        one = ir.Constant(wide, [1] * bits.width)
        return builder.trunc(builder.lshr(builder.add(total, one), one), narrow)

    return bits(bits, left, right), generate
