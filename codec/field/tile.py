"""The one vector routine under all kernels: a small matrix product held in registers."""

from itertools import product
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from codec.field.tiers import BYTE, TIERS


def _tile(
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
            for (row, vector), total in zip(cells, sums, strict=True):
                offset = builder.add(builder.mul(index(row), a_stride), loop.index)
                coefficient = builder.zext(builder.load(builder.gep(a, [offset])), index)
                symbols = builder.load(vector_at(b, loop.index, b_stride, vector), align=1)
                term = tier.times(builder, table, coefficient, symbols)
                builder.store(builder.xor(builder.load(total), term), total)
        for place, total in zip(places, sums, strict=True):
            builder.store(builder.load(total), place, align=1)
        return context.get_dummy_value()

    return types.void(*constants, *[types.intp] * 8), emit


tile = intrinsic(prefer_literal=True)(_tile)


def _scratch(typing_context: Any, count: Any) -> Any:
    """Room on the stack for a constant number of integers."""
    if not isinstance(count, types.Literal):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, cgutils.intp_t, size=count.literal_value)

    return types.CPointer(types.intp)(count), emit


scratch = intrinsic(prefer_literal=True)(_scratch)
