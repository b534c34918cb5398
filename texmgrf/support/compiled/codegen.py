"""The vector type that Numba lacks, and the pieces from which its operations are built.

Each operation on vectors is a Numba intrinsic. An intrinsic is called while a kernel is compiled,
with the *types* of its arguments, after a typing context that none of ours needs. It returns its
signature, written `result_type(*argument_types)`, and a function `generate` that writes the LLVM
instructions. `generate` gets the arguments' LLVM values as `args`, in the same order.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.registry import cpu_target
from numba.core.typing import Signature
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its type hints miss the dropped first argument

Context: TypeAlias = BaseContext
Builder: TypeAlias = ir.IRBuilder
Value: TypeAlias = ir.Value
Values: TypeAlias = Sequence[Value]
Generate: TypeAlias = Callable[[Context, Builder, Signature, Values], Value | None]
Definition: TypeAlias = tuple[Signature, Generate]  # what an intrinsic returns
Operation: TypeAlias = Callable[..., Any]  # an intrinsic, as a kernel calls it

I32 = ir.IntType(32)


@functools.cache
def has_extension(name: str) -> bool:
    """Whether the processor that Numba compiles for has an extension, such as "avx2"."""
    _, _, extensions = cpu_target.target_context.codegen().magic_tuple()
    return f"+{name}" in extensions.split(",")


class Vector(types.Type):
    """The Numba type of a SIMD vector: `width` numbers of one `dtype`, each in its own lane."""

    def __init__(self, dtype: types.Type, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def address_of(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
    """The address of `array[index]`, where these are an intrinsic's first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(array.data, [index])


def shuffled(builder: Builder, first: Value, second: Value, order: list[int]) -> Value:
    """The lanes that `order` names, counting through `first` and then on through `second`."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(order)), order))


def lane_range(builder: Builder, vector: Value, first: int, length: int) -> Value:
    """`length` lanes from `first` on, starting over at the vector's end."""
    order = [(first + i) % vector.type.count for i in range(length)]
    return shuffled(builder, vector, vector, order)


def as_vector(
    context: Context, builder: Builder, value: Value, given: types.Type, wanted: Vector
) -> Value:
    """A value of the `given` type as a vector: a scalar is cast, and copied into every lane."""
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    scalar = context.cast(builder, value, given, wanted.dtype)
    in_first_lane = builder.insert_element(empty, scalar, I32(0))
    return shuffled(builder, in_first_lane, empty, [0] * wanted.width)


def lesser(builder: Builder, left: Value, right: Value) -> Value:
    """The minimum of two float vectors, lane by lane. A NaN in either gives `right`."""
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def greater(builder: Builder, left: Value, right: Value) -> Value:
    """The maximum of two float vectors, lane by lane. A NaN in either gives `right`."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)
