"""Looking up a vector of indices in a table: in memory, or in registers where the processor can."""

import functools
import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target

from texmgrf.support.compiled.vectors import I32, Vector, address_of, intrinsic, shuffled


@functools.cache
def _has(extension: str) -> bool:
    return f"+{extension}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def permute_width() -> int:
    """The most floats in a table that one instruction of this processor can look up in."""
    return 16 if _has("avx512f") else 8 if _has("avx2") else 0


def _joined(builder: Any, rows: list[Any]) -> Any:
    while len(rows) > 1:
        order = list(range(2 * rows[0].type.count))
        rows = [shuffled(builder, a, b, order) for a, b in zip(rows[::2], rows[1::2], strict=True)]
    return rows[0]


def _part(builder: Any, vector: Any, first: int, length: int) -> Any:
    """So many lanes from `first` on, starting over at the vector's end."""
    return shuffled(
        builder, vector, vector, [(first + i) % vector.type.count for i in range(length)]
    )


@intrinsic
def gather(_: Any, array: Any, start: Any, indices: Any) -> Any:
    """`array[start + indices]`, for int32 indices that are not negative."""
    result = Vector(array.dtype, indices.width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, signature, arguments)
        values = ir.Constant(context.get_value_type(result), ir.Undefined)
        for place in map(I32, range(indices.width)):
            index = builder.zext(builder.extract_element(arguments[2], place), ir.IntType(64))
            value = builder.load(builder.gep(address, [index]))
            values = builder.insert_element(values, value, place)
        return values

    return result(array, start, indices), generate


@intrinsic
def picked(_: Any, table: Any, picks: Any, lanes: Any) -> Any:
    """`table[picks[: len(lanes)]]`, by plain loads: gather instructions are slower.

    The picks count as signed, or LLVM spends a shift on each one that two lookups share.
    """
    result = Vector(table.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(table)(context, builder, arguments[0]).data
        names = context.make_array(picks)(context, builder, arguments[1]).data
        values = ir.Constant(context.get_value_type(result), ir.Undefined)
        for place in map(I32, range(len(lanes))):
            pick = builder.sext(builder.load(builder.gep(names, [place])), cgutils.intp_t)
            values = builder.insert_element(values, builder.load(builder.gep(first, [pick])), place)
        return values

    return result(table, picks, lanes), generate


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
            pick = builder.zext(builder.load(builder.gep(names, [I32(place)])), cgutils.intp_t)
            address = builder.bitcast(builder.gep(first, [pick]), row_pointer)
            rows.append(builder.load(address, align=4))
        return _joined(builder, rows)

    return result(table, picks, count, lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(
            address_of(context, builder, signature, arguments), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, I32(0), I32(3), I32(1)])  # data to read, into every cache

    return types.none(array, index), generate


@intrinsic
def permutes(_: Any, lanes: Any) -> Any:
    """Whether `permuted` is fast for a table of that many lanes, as a constant."""

    def generate(context: Any, *_: Any) -> Any:
        return context.get_constant(types.boolean, len(lanes) <= permute_width())

    return types.boolean(lanes), generate


@intrinsic
def permuted(_: Any, tables: Any, indices: Any, lanes: Any) -> Any:
    """Each run of `len(lanes)` values in `tables` at the indices, end to end."""
    size, count = len(lanes), tables.width // len(lanes)
    # LLVM finds the instruction only where table, indices and result each fill one register.
    span = max(permute_width(), size)
    length = min(span, indices.width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pieces = []
        for row, first in itertools.product(range(count), range(0, indices.width, length)):
            table = _part(builder, arguments[0], row * size // span * span, span)
            picks = _part(builder, arguments[1], first, span)
            picks = builder.add(picks, ir.Constant(picks.type, [row * size % span] * span))
            found = ir.Constant(table.type, ir.Undefined)
            for place in map(I32, range(span)):
                value = builder.extract_element(table, builder.extract_element(picks, place))
                found = builder.insert_element(found, value, place)
            pieces.append(_part(builder, found, 0, length))
        return _joined(builder, pieces)

    return Vector(tables.dtype, count * indices.width)(tables, indices, lanes), generate


@intrinsic
def permutes_bytes(_: Any) -> Any:
    """Whether the processor has what `permuted_bytes` needs, as a constant."""
    return types.boolean(), lambda context, *_: context.get_constant(
        types.boolean, _has("avx512vbmi")
    )


@intrinsic
def byte_planes(_: Any, table: Any) -> Any:
    """Of a float32 vector: each value's first byte, then each one's second, and so on."""
    result = Vector(types.uint8, 4 * table.width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.bitcast(arguments[0], context.get_value_type(result))
        order = [4 * place + byte for byte in range(4) for place in range(table.width)]
        return shuffled(builder, values, values, order)

    return result(table), generate


def _interleaved(builder: Any, first: Any, second: Any, size: int) -> list[Any]:
    """Runs of `size` bytes from each in turn: of the lower, then the upper half of every 16."""
    places = itertools.product(range(4), range(0, 8, size), (0, 1), range(size))
    order = [16 * block + 64 * source + run + byte for block, run, source, byte in places]
    return [shuffled(builder, first, second, [i + half for i in order]) for half in (0, 8)]


@intrinsic
def permuted_bytes(_: Any, planes: Any, indices: Any) -> Any:
    """A table of 256 floats, as its byte planes, at 64 indices. Zeros without `permutes_bytes`."""
    result, register = Vector(types.float32, 64), ir.VectorType(ir.IntType(8), 64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not _has("avx512vbmi"):
            return ir.Constant(context.get_value_type(result), None)
        kind, name = ir.FunctionType(register, [register] * 3), "llvm.x86.avx512.vpermi2var.qi.512"
        permute = cgutils.get_or_insert_function(builder.module, kind, name)
        # Ordered so that the interleaving below, which stays within 16 bytes, restores the order.
        order = [i // 4 % 4 * 16 + i // 16 * 4 + i % 4 for i in range(64)]
        picks = builder.trunc(shuffled(builder, arguments[1], arguments[1], order), register)
        is_upper, found = builder.icmp_signed("<", picks, ir.Constant(register, None)), []
        for plane in range(4):
            a, b, c, d = (_part(builder, arguments[0], 64 * (4 * plane + i), 64) for i in range(4))
            lower = builder.call(permute, [a, picks, b])
            upper = builder.call(permute, [c, picks, d])
            found.append(builder.select(is_upper, upper, lower))
        words = (_interleaved(builder, found[i], found[i + 1], 1) for i in (0, 2))
        halves = zip(*words, strict=True)
        values = _joined(
            builder, [x for low, high in halves for x in _interleaved(builder, low, high, 2)]
        )
        return builder.bitcast(values, context.get_value_type(result))

    return result(planes, indices), generate
