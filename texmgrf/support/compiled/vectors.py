"""SIMD vectors for Numba kernels: memory access, and arithmetic lane by lane.

They are plain LLVM vectors, which the compiler maps to whatever the processor has. Their width
must be known when a kernel is compiled. So a kernel takes `lanes`, a tuple of zeros whose length is
part of its type and sets the width, and the kernel is compiled once for each length.

Arrays are treated as flat, and no access checks its bounds. The operators `+ - * & | ^ >>` take a
vector on the left and a vector or scalar on the right; `>>` shifts in zeros. `codegen.py` explains
how the operations are defined. A kernel calls them without their first argument.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.typing import Signature
from numba.extending import overload

from texmgrf.support.compiled.codegen import (
    I32,
    Builder,
    Context,
    Definition,
    Generate,
    Operation,
    Value,
    Values,
    Vector,
    address_of,
    as_vector,
    greater,
    intrinsic,
    lesser,
)

# For the annotations of kernels. The first two follow Numba's rules, which mypy does not know.
Array: TypeAlias = Any
Simd: TypeAlias = Any  # a value of the type `Vector`
Lanes: TypeAlias = tuple[int, ...]  # only its length matters

_Instruction: TypeAlias = Callable[..., Value]  # takes a builder, and then the operands


@intrinsic
def peek(_: object, array: types.Array, index: types.Integer) -> Definition:
    """`array[index]`, without the test for a negative index."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return builder.load(address_of(context, builder, signature, args))

    return array.dtype(array, index), generate


@intrinsic
def advanced(_: object, array: types.Array, index: types.Integer) -> Definition:
    """The array as a pointer moved by `index`. For helpers only: it holds no reference."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        moved = context.make_array(array)(context, builder, args[0])
        moved.data = address_of(context, builder, signature, args)
        return moved._getvalue()

    return array(array, index), generate


@intrinsic
def poke(_: object, array: types.Array, index: types.Integer, value: types.Type) -> Definition:
    """Store a scalar at `array[index]`, or a vector from there on."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        address = address_of(context, builder, signature, args)
        stored = args[2]
        if isinstance(value, Vector):
            builder.store(stored, builder.bitcast(address, stored.type.as_pointer()), align=2)
        else:
            builder.store(context.cast(builder, stored, value, array.dtype), address)

    return types.none(array, index, value), generate


def _loading(result: Vector) -> Generate:
    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        address = address_of(context, builder, signature, args)
        pointer = builder.bitcast(address, context.get_value_type(result).as_pointer())
        return builder.load(pointer, align=2)

    return generate


@intrinsic
def load(_: object, array: types.Array, index: types.Integer, lanes: types.UniTuple) -> Definition:
    """A vector of the `len(lanes)` values from `array[index]` on."""
    result = Vector(array.dtype, len(lanes))
    return result(array, index, lanes), _loading(result)


@intrinsic
def load_rows(
    _: object, array: types.Array, index: types.Integer, rows: types.UniTuple, lanes: types.UniTuple
) -> Definition:
    """One wide vector of the `len(rows) * len(lanes)` values from `array[index]` on."""
    result = Vector(array.dtype, len(rows) * len(lanes))
    return result(array, index, rows, lanes), _loading(result)


@intrinsic
def filled(_: object, value: types.Number, lanes: types.UniTuple) -> Definition:
    """A vector of the value's type, with the value in every lane."""
    result = Vector(value, len(lanes))

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return as_vector(context, builder, args[0], value, result)

    return result(value, lanes), generate


@intrinsic
def lane_numbers(_: object, lanes: types.UniTuple) -> Definition:
    """The float64 vector 0, 1, 2, ..."""
    result = Vector(types.float64, len(lanes))

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return ir.Constant(context.get_value_type(result), [float(i) for i in range(len(lanes))])

    return result(lanes), generate


def _lanewise(
    for_floats: _Instruction | None = None, for_integers: _Instruction | None = None
) -> Operation:
    """An operation on a vector and a vector or scalar."""

    @intrinsic
    def operation(_: object, left: Vector, right: types.Type) -> Definition:
        instruction = for_floats if isinstance(left.dtype, types.Float) else for_integers

        def generate(context: Context, builder: Builder, _: Signature, args: Values) -> Value:
            assert instruction is not None
            other = as_vector(context, builder, args[1], right, left)
            return instruction(builder, args[0], other)

        return left(left, right), generate

    return operation


def _define_operator(symbols: list[Operation], operation: Operation) -> None:
    def implementation(left: Simd, right: Simd) -> Operation | None:
        def apply(left: Simd, right: Simd) -> Simd:
            return operation(left, right)

        return apply if isinstance(left, Vector) else None

    for symbol in symbols:
        overload(symbol)(implementation)


def _fusable(name: str) -> _Instruction:
    """A float instruction, marked so that a product and a sum may become one instruction."""
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


_define_operator([operator.add, operator.iadd], _lanewise(_fusable("fadd"), Builder.add))
_define_operator([operator.sub], _lanewise(_fusable("fsub"), Builder.sub))
_define_operator([operator.mul], _lanewise(_fusable("fmul"), Builder.mul))
_define_operator([operator.and_], _lanewise(for_integers=Builder.and_))
_define_operator([operator.or_], _lanewise(for_integers=Builder.or_))
_define_operator([operator.xor], _lanewise(for_integers=Builder.xor))
_define_operator([operator.rshift], _lanewise(for_integers=Builder.lshr))

# Both take a vector and a bound. A NaN gives the bound, so a clamped index is always in range.
at_most = _lanewise(for_floats=lesser)
at_least = _lanewise(for_floats=greater)


def _conversion(dtype: types.Type, instruction: _Instruction) -> Operation:
    @intrinsic
    def convert(_: object, vector: Vector) -> Definition:
        result = Vector(dtype, vector.width)

        def generate(context: Context, builder: Builder, _: Signature, args: Values) -> Value:
            return instruction(builder, args[0], context.get_value_type(result))

        return result(vector), generate

    return convert


# Between floats and signed integers.
truncated = _conversion(types.int32, Builder.fptosi)
as_floats = _conversion(types.float32, Builder.sitofp)
as_doubles = _conversion(types.float64, Builder.sitofp)
bits_as_floats = _conversion(types.float32, Builder.bitcast)
# To narrower integers, which keep the low bits.
as_int16 = _conversion(types.int16, Builder.trunc)
low_words = _conversion(types.int32, Builder.trunc)
# To wider integers, whose new bits are zero: the sign is not extended.
as_int32 = _conversion(types.int32, Builder.zext)
as_int64 = _conversion(types.int64, Builder.zext)


@intrinsic
def where_less(
    _: object, left: Vector, right: types.Type, chosen: Vector, otherwise: types.Type
) -> Definition:
    """`chosen` where `left < right`, else `otherwise`. `right` and `otherwise` may be scalars."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        is_float = isinstance(left.dtype, types.Float)
        compare = builder.fcmp_ordered if is_float else builder.icmp_signed
        is_less = compare("<", args[0], as_vector(context, builder, args[1], right, left))
        other = as_vector(context, builder, args[3], otherwise, chosen)
        return builder.select(is_less, args[2], other)

    return chosen(left, right, chosen, otherwise), generate


@intrinsic
def with_top_bit(_: object, bits: Vector, left: Vector, right: Vector) -> Definition:
    """Shift the int16 `bits` right by one, and set the new top bit where `left < right`.

    The lowest bit must be zero. The result is then the rounded mean of `bits` and the comparison's
    mask of all ones or all zeros, and the processor has one instruction for that mean.
    """

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        narrow = args[0].type
        wide = ir.VectorType(I32, bits.width)
        mask = builder.sext(builder.icmp_signed("<", args[1], args[2]), narrow)
        total = builder.add(builder.zext(args[0], wide), builder.zext(mask, wide))
        one = ir.Constant(wide, [1] * bits.width)
        mean = builder.lshr(builder.add(total, one), one)
        return builder.trunc(mean, narrow)

    return bits(bits, left, right), generate
