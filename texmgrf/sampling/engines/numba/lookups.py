"""Looking up a vector of indices in a table: in memory, or in registers where the processor can.

`gather`, `picked` and `picked_rows` load one entry or row at a time. `permuted` and
`permuted_bytes` hold a small table in registers, and look up many indices in one instruction.
`permutes` and `permutes_bytes` tell a kernel whether those suit the processor. They compile to
constants, so the branch that is not taken costs nothing.

`support/compiled/codegen.py` explains how such intrinsics are defined.
"""

import itertools

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import Signature

from texmgrf.support.compiled.codegen import (
    I32,
    Builder,
    Context,
    Definition,
    Value,
    Values,
    Vector,
    address_of,
    has_extension,
    intrinsic,
    lane_range,
    shuffled,
)

_FLOAT_BYTES = 4
_REGISTER_BYTES = 64  # of AVX-512
_BLOCK_BYTES = 16  # its instructions that interleave stay within such a block
_BYTE_REGISTER = ir.VectorType(ir.IntType(8), _REGISTER_BYTES)


def permute_width() -> int:
    """The most floats in a table that one instruction of this processor can look up in."""
    if has_extension("avx512f"):
        return 16
    if has_extension("avx2"):
        return 8
    return 0


def _joined(builder: Builder, rows: list[Value]) -> Value:
    """A power of two of equally wide vectors, end to end."""
    while len(rows) > 1:
        order = list(range(2 * rows[0].type.count))
        pairs = zip(rows[::2], rows[1::2], strict=True)
        rows = [shuffled(builder, first, second, order) for first, second in pairs]
    return rows[0]


@intrinsic
def gather(_: object, array: types.Array, start: types.Integer, indices: Vector) -> Definition:
    """`array[start + indices]`, for a vector of int32 indices that are not negative."""
    result = Vector(array.dtype, indices.width)

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        address = address_of(context, builder, signature, args)
        values = ir.Constant(context.get_value_type(result), ir.Undefined)
        for place in map(I32, range(indices.width)):
            index = builder.zext(builder.extract_element(args[2], place), ir.IntType(64))
            value = builder.load(builder.gep(address, [index]))
            values = builder.insert_element(values, value, place)
        return values

    return result(array, start, indices), generate


@intrinsic
def picked(_: object, table: types.Array, picks: types.Array, lanes: types.UniTuple) -> Definition:
    """`table[picks[: len(lanes)]]`, by plain loads: gather instructions are slower.

    The picks count as signed, or LLVM spends a shift on each one that two look-ups share.
    """
    result = Vector(table.dtype, len(lanes))

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        table_data = context.make_array(table)(context, builder, args[0]).data
        picks_data = context.make_array(picks)(context, builder, args[1]).data
        values = ir.Constant(context.get_value_type(result), ir.Undefined)
        for place in map(I32, range(len(lanes))):
            pick = builder.sext(builder.load(builder.gep(picks_data, [place])), cgutils.intp_t)
            value = builder.load(builder.gep(table_data, [pick]))
            values = builder.insert_element(values, value, place)
        return values

    return result(table, picks, lanes), generate


@intrinsic
def picked_rows(
    _: object, table: types.Array, picks: types.Array, count: types.UniTuple, lanes: types.UniTuple
) -> Definition:
    """The rows of `len(lanes)` values that start at `table[picks[: len(count)]]`, end to end."""
    result = Vector(table.dtype, len(count) * len(lanes))

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        row_pointer = context.get_value_type(Vector(table.dtype, len(lanes))).as_pointer()
        table_data = context.make_array(table)(context, builder, args[0]).data
        picks_data = context.make_array(picks)(context, builder, args[1]).data
        rows = []
        for place in map(I32, range(len(count))):
            pick = builder.zext(builder.load(builder.gep(picks_data, [place])), cgutils.intp_t)
            address = builder.bitcast(builder.gep(table_data, [pick]), row_pointer)
            rows.append(builder.load(address, align=_FLOAT_BYTES))
        return _joined(builder, rows)

    return result(table, picks, count, lanes), generate


@intrinsic
def prefetch(_: object, array: types.Array, index: types.Integer) -> Definition:
    """Ask the processor to fetch the cache line that holds `array[index]`."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> None:
        address = address_of(context, builder, signature, args)
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, I32(0), I32(3), I32(1)])  # data to read, into every cache

    return types.none(array, index), generate


@intrinsic
def permutes(_: object, lanes: types.UniTuple) -> Definition:
    """Whether `permuted` is fast for a table of that many lanes, as a constant."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return context.get_constant(types.boolean, len(lanes) <= permute_width())

    return types.boolean(lanes), generate


def _permuted_register(builder: Builder, table: Value, picks: Value) -> Value:
    """`table[picks]`, written lane by lane, which LLVM turns into one instruction."""
    found = ir.Constant(table.type, ir.Undefined)
    for place in map(I32, range(table.type.count)):
        value = builder.extract_element(table, builder.extract_element(picks, place))
        found = builder.insert_element(found, value, place)
    return found


@intrinsic
def permuted(_: object, tables: Vector, indices: Vector, lanes: types.UniTuple) -> Definition:
    """Look up the same indices in several tables, and return the results end to end.

    The vector `tables` holds one or more tables of `len(lanes)` values each.
    """
    table_size = len(lanes)
    table_count = tables.width // table_size
    # LLVM finds the instruction only where table, indices and result each fill one register.
    span = max(permute_width(), table_size)
    piece_length = min(span, indices.width)

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        pieces = []
        for table in range(table_count):
            register_number, table_start = divmod(table * table_size, span)
            for first in range(0, indices.width, piece_length):
                register = lane_range(builder, args[0], register_number * span, span)
                picks = lane_range(builder, args[1], first, span)
                picks = builder.add(picks, ir.Constant(picks.type, [table_start] * span))
                found = _permuted_register(builder, register, picks)
                pieces.append(lane_range(builder, found, 0, piece_length))
        return _joined(builder, pieces)

    result = Vector(tables.dtype, table_count * indices.width)
    return result(tables, indices, lanes), generate


@intrinsic
def permutes_bytes(_: object) -> Definition:
    """Whether the processor has what `permuted_bytes` needs, as a constant."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        return context.get_constant(types.boolean, has_extension("avx512vbmi"))

    return types.boolean(), generate


@intrinsic
def byte_planes(_: object, table: Vector) -> Definition:
    """The bytes of a float32 vector: each value's first byte, then each one's second, and so on."""
    result = Vector(types.uint8, _FLOAT_BYTES * table.width)

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        values = builder.bitcast(args[0], context.get_value_type(result))
        order = [
            _FLOAT_BYTES * place + byte
            for byte in range(_FLOAT_BYTES)
            for place in range(table.width)
        ]
        return shuffled(builder, values, values, order)

    return result(table), generate


def _interleaved(builder: Builder, first: Value, second: Value, size: int) -> list[Value]:
    """Runs of `size` bytes from each register in turn.

    The first result takes them from the lower half of every block, the second from the upper half.
    """
    half_block = _BLOCK_BYTES // 2
    blocks = range(0, _REGISTER_BYTES, _BLOCK_BYTES)
    runs = range(0, half_block, size)
    registers = (0, _REGISTER_BYTES)
    lower = [sum(place) for place in itertools.product(blocks, runs, registers, range(size))]
    upper = [place + half_block for place in lower]
    return [shuffled(builder, first, second, lower), shuffled(builder, first, second, upper)]


def _looked_up_planes(builder: Builder, planes: Value, picks: Value) -> list[Value]:
    """One register for each byte plane of a table of 256 floats: its bytes at the 64 picks."""
    kind = ir.FunctionType(_BYTE_REGISTER, [_BYTE_REGISTER] * 3)
    name = "llvm.x86.avx512.vpermi2var.qi.512"
    permute = cgutils.get_or_insert_function(builder.module, kind, name)
    # A plane fills four registers, and the instruction reads two. A pick's top bit says which two.
    is_upper = builder.icmp_signed("<", picks, ir.Constant(_BYTE_REGISTER, None))
    found = []
    for plane in range(_FLOAT_BYTES):
        starts = [_REGISTER_BYTES * (4 * plane + quarter) for quarter in range(4)]
        quarters = [lane_range(builder, planes, start, _REGISTER_BYTES) for start in starts]
        lower = builder.call(permute, [quarters[0], picks, quarters[1]])
        upper = builder.call(permute, [quarters[2], picks, quarters[3]])
        found.append(builder.select(is_upper, upper, lower))
    return found


def _reassembled(builder: Builder, planes: list[Value]) -> Value:
    """Interleave four byte planes into 16-bit words, and those into the bytes of whole floats."""
    low_words = _interleaved(builder, planes[0], planes[1], 1)
    high_words = _interleaved(builder, planes[2], planes[3], 1)
    registers = []
    for low, high in zip(low_words, high_words, strict=True):
        registers += _interleaved(builder, low, high, 2)
    return _joined(builder, registers)


@intrinsic
def permuted_bytes(_: object, planes: Vector, indices: Vector) -> Definition:
    """Look up 64 indices in a table of 256 floats, given as its `byte_planes`.

    On a processor without `permutes_bytes` this still compiles, and gives zeros.
    """
    result = Vector(types.float32, _REGISTER_BYTES)

    def generate(context: Context, builder: Builder, signature: Signature, args: Values) -> Value:
        if not has_extension("avx512vbmi"):
            return ir.Constant(context.get_value_type(result), None)
        # Interleaving stays within blocks, and so transposes the 4 by 4 groups of four values.
        # Transposing the indices first makes the results come out in order.
        order = [i // 4 % 4 * 16 + i // 16 * 4 + i % 4 for i in range(_REGISTER_BYTES)]
        picks = builder.trunc(shuffled(builder, args[1], args[1], order), _BYTE_REGISTER)
        found = _looked_up_planes(builder, args[0], picks)
        return builder.bitcast(_reassembled(builder, found), context.get_value_type(result))

    return result(planes, indices), generate
