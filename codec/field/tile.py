"""Emits the kernels' vector code: a small product in registers, and a transposition."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from codec.field.tiers import BYTE, TIERS

SQUARE = 16


def _intrinsic(function: Callable[..., Any]) -> Any:
    """Make a function that returns a signature and an emitter of LLVM code callable in numba."""
    return intrinsic(prefer_literal=True)(function)


@_intrinsic
def tile(
    typing_context: Any,
    tier_name: Any,
    rows: Any,
    vectors: Any,
    add: Any,
    table: Any,
    out: Any,
    out_stride: Any,
    a: Any,
    a_stride: Any,
    b: Any,
    b_stride: Any,
    depth: Any,
) -> Any:
    """out = a @ b, or out += a @ b, for `rows` rows and `vectors` vectors of columns.

    The first four arguments are compile-time constants. The rest are addresses, row strides in
    bytes, and the number of rows of b. The caller keeps the whole tile inside its arrays.
    """
    constants = (tier_name, rows, vectors, add)
    if not all(isinstance(constant, types.Literal) for constant in constants):
        return None
    tier = TIERS[tier_name.literal_value]
    cells = list(product(range(rows.literal_value), range(vectors.literal_value)))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, out, out_stride, a, a_stride, b, b_stride, depth = arguments[len(constants) :]
        table, out, a, b = (builder.inttoptr(x, BYTE.as_pointer()) for x in (table, out, a, b))
        index = depth.type

        def vector_at(base: Any, row: Any, stride: Any, vector: int) -> Any:
            offset = builder.add(builder.mul(row, stride), index(vector * tier.width))
            return builder.bitcast(builder.gep(base, [offset]), tier.vector.as_pointer())

        places = [vector_at(out, index(row), out_stride, vector) for row, vector in cells]
        sums = [cgutils.alloca_once(builder, tier.vector) for _ in cells]
        for place, total in zip(places, sums, strict=True):
            start = builder.load(place, align=1) if add.literal_value else tier.vector(None)
            builder.store(start, total)
        with cgutils.for_range(builder, depth) as loop:
            parts = [
                tier.parts(builder, builder.load(vector_at(b, loop.index, b_stride, at), align=1))
                for at in range(vectors.literal_value)
            ]
            for (row, vector), total in zip(cells, sums, strict=True):
                if vector == 0:
                    offset = builder.add(builder.mul(index(row), a_stride), loop.index)
                    coefficient = builder.zext(builder.load(builder.gep(a, [offset])), index)
                    entry = tier.entry(builder, table, coefficient)
                terms = map(partial(tier.times, builder), entry, parts[vector])
                builder.store(builder.xor(builder.load(total), reduce(builder.xor, terms)), total)
        for place, total in zip(places, sums, strict=True):
            builder.store(builder.load(total), place, align=1)
        return context.get_dummy_value()

    return types.void(*constants, *[types.intp] * 8), emit


@_intrinsic
def flip(typing_context: Any, out: Any, out_stride: Any, a: Any, a_stride: Any) -> Any:
    """out = the transpose of a square of 16 × 16 bytes, given addresses and row strides."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, out_stride, a, a_stride = arguments
        line, half = ir.VectorType(BYTE, SQUARE).as_pointer(), SQUARE // 2

        def row_at(base: Any, row: int, stride: Any) -> Any:
            return builder.inttoptr(builder.add(base, builder.mul(stride, stride.type(row))), line)

        pattern = ir.VectorType(ir.IntType(32), SQUARE)
        zips = [
            pattern([first + i // 2 + i % 2 * SQUARE for i in range(SQUARE)]) for first in (0, half)
        ]
        rows = [builder.load(row_at(a, row, a_stride), align=1) for row in range(SQUARE)]
        # Each pass rotates the eight bits of (row, column) by one.
        for _ in range(4):
            rows = [
                builder.shuffle_vector(rows[row], rows[row + half], zipped)
                for row in range(half)
                for zipped in zips
            ]
        for row, value in enumerate(rows):
            builder.store(value, row_at(out, row, out_stride), align=1)
        return context.get_dummy_value()

    return types.void(*[types.intp] * 4), emit


@_intrinsic
def used(typing_context: Any, a: Any, stride: Any, rows: Any, columns: Any) -> Any:
    """The number of a matrix's columns, up to the last one that is not all zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, stride, rows, columns = arguments
        index = columns.type
        count = cgutils.alloca_once_value(builder, columns)
        for size in (8, 1):  # bytes at a time
            word = ir.IntType(8 * size)
            test, scan, done = (builder.append_basic_block() for _ in range(3))
            builder.branch(test)
            builder.position_at_end(test)
            start = builder.sub(builder.load(count), index(size))
            builder.cbranch(builder.icmp_signed("<", start, index(0)), done, scan)
            builder.position_at_end(scan)
            with cgutils.for_range(builder, rows) as loop:
                place = builder.add(builder.add(a, start), builder.mul(loop.index, stride))
                value = builder.load(builder.inttoptr(place, word.as_pointer()), align=1)
                with builder.if_then(cgutils.is_not_null(builder, value)):
                    builder.branch(done)
            builder.store(start, count)
            builder.branch(test)
            builder.position_at_end(done)
        return builder.load(count)

    return types.intp(*[types.intp] * 4), emit


@_intrinsic
def address(typing_context: Any, array: Any) -> Any:
    """`array.ctypes.data` as an integer, which numba is slow to compile."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.ptrtoint(data, cgutils.intp_t)

    return types.intp(array), emit


@_intrinsic
def scratch(typing_context: Any, count: Any) -> Any:
    """Room on the stack for a constant number of integers."""
    if not isinstance(count, types.Literal):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, cgutils.intp_t, size=count.literal_value)

    return types.CPointer(types.intp)(count), emit
