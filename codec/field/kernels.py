"""Defines the numba kernels for GF(2^k), k ≤ 8, which are compiled for a tier and cached.

They check nothing. Every matrix has adjacent columns and rows of at least one vector, and those
that are updated in place have rows of whole vectors: `BinaryBackend` sees to both. They
loop with `while`, because numba takes far longer to compile `range` and `min`.
"""

from collections.abc import Callable
from functools import cache
from inspect import getmodule
from typing import Any

from numba import njit, types

from codec.compiling import compiled
from codec.field.tiers import TIERS, Tier
from codec.field.tile import SQUARE, address, flip, scratch, tile, used

# Long rows are taken a band at a time: a walk down all of them defeats the prefetcher.
BAND, LONG_ROW = 16, 128
LONG_TILE = 8  # vectors of a product with a single row
BLOCK = 256  # rows of a product whose lengths, without their last zeros, are kept on the stack


def _bytes(dimensions: int, layout: str = "C", *, readonly: bool = False) -> Any:
    return types.Array(types.uint8, dimensions, layout, readonly=readonly)


_NUMBER, _VIEW, _OUT = types.intp, _bytes(2, "A", readonly=True), _bytes(2, "A")
_STEPS = types.Array(types.int64, 2, "C", readonly=True)
SIGNATURES = {
    "matmul": (_NUMBER, _OUT, _VIEW, _VIEW),
    "combine": (_NUMBER, _bytes(1), _bytes(1), _NUMBER, _NUMBER, _bytes(2)),
    "transpose": (_OUT, _VIEW),
    "eliminate": (_NUMBER, _bytes(1), _bytes(2), _bytes(1), types.int64[::1], _NUMBER),
    "reduce": (_NUMBER, _bytes(1), _bytes(2), _bytes(1), types.int64[::1], _NUMBER, _NUMBER),
    "accumulate": (_NUMBER, _bytes(2), _bytes(3, readonly=True), _STEPS),
}


@cache
def kernel(tier: str, name: str) -> Any:
    """One of the kernels in `SIGNATURES`, compiled now, so that its first call does not stall."""
    function = _sources(tier)[name]
    function.__qualname__ = f"{name}_{tier}"
    dispatcher: Any = compiled(function, [getmodule(Tier), getmodule(tile)])
    dispatcher.compile(SIGNATURES[name])
    dispatcher.disable_compile()
    return dispatcher


@njit(inline="always")  # type: ignore[untyped-decorator]
def _add_multiples(
    tier: str, table: int, out: int, step: int, factors: int, pivot: int, rows: int
) -> None:
    """In one vector of columns, add to each row its factor times the pivot row."""
    row = 0
    while row + 8 <= rows:
        tile(tier, 8, 1, 1, table, out + row * step, step, factors + row, 1, pivot, 0, 1)
        row += 8
    while row < rows:
        tile(tier, 1, 1, 1, table, out + row * step, 0, factors + row, 0, pivot, 0, 1)
        row += 1


def _sources(tier: str) -> dict[str, Callable[..., Any]]:
    width = TIERS[tier].width
    tall, wide = TIERS[tier].tile

    def matmul(table: int, out: Any, a: Any, b: Any) -> None:
        """out = a @ b. It skips the zeros that end a's rows, so a triangular a costs half."""
        rows, columns = out.shape
        a_step, b_step, step = a.strides[0], b.strides[0], out.strides[0]
        depths, first = scratch(BLOCK), 0
        while first < rows:
            last, start = first + BLOCK if first + BLOCK < rows else rows, 0
            while start < columns:
                is_wide = (columns - start > (wide - 1) * width) & (columns >= wide * width)
                span = wide * width if is_wide else width
                # The last tile steps back over columns that are done, instead of past the end.
                at = start if start + span < columns else columns - span
                right, row = address(b) + at, first
                while row < last:
                    to, left = address(out) + row * step + at, address(a) + row * a_step
                    height = tall if last - row >= tall else 1
                    if start == 0:
                        depths[row - first] = used(left, a_step, height, a.shape[1])
                    n = depths[row - first]
                    if (height > 1) & is_wide:
                        tile(tier, tall, wide, 0, table, to, step, left, a_step, right, b_step, n)
                    elif height > 1:
                        tile(tier, tall, 1, 0, table, to, step, left, a_step, right, b_step, n)
                    elif is_wide:
                        tile(tier, 1, wide, 0, table, to, step, left, a_step, right, b_step, n)
                    else:
                        tile(tier, 1, 1, 0, table, to, step, left, a_step, right, b_step, n)
                    row += height
                start += span
            first = last

    def combine(table: int, out: Any, coefficients: Any, first: int, count: int, b: Any) -> bool:
        """out = coefficients[first : first + count] @ b[:count], or False if b has no such rows."""
        columns, left, start = len(out), address(coefficients) + first, 0
        if (count < 0) | (count > b.shape[0]) | (b.shape[1] != columns):
            return False
        while start < columns:
            is_wide = (columns - start > 2 * width) & (columns >= LONG_TILE * width)
            span = LONG_TILE * width if is_wide else width
            at = start if start + span < columns else columns - span
            to, right = address(out) + at, address(b) + at
            if is_wide:
                tile(tier, 1, LONG_TILE, 0, table, to, 0, left, 0, right, columns, count)
            else:
                tile(tier, 1, 1, 0, table, to, 0, left, 0, right, columns, count)
            start += span
        return True

    def transpose(out: Any, a: Any) -> None:
        """out = a.T, for at least 16 rows and columns. The last squares overlap earlier ones."""
        last_row, last_column = a.shape[0] - SQUARE, a.shape[1] - SQUARE
        step, a_step, i = out.strides[0], a.strides[0], 0
        while i < a.shape[0]:
            row, j = i if i < last_row else last_row, 0
            while j < a.shape[1]:
                column = j if j < last_column else last_column
                to = address(out) + column * step + row
                flip(to, step, address(a) + row * a_step + column, a_step)
                j += SQUARE
            i += SQUARE

    def eliminate(
        table: int, inverses: Any, work: Any, factors: Any, pivots: Any, stop: int
    ) -> int:
        """Gauss-Jordan in place, with pivots left of column `stop`. Returns their number.

        `inverses` holds each element's inverse twice, to scale the sum of two rows.
        """
        rows, step = work.shape
        base, left = address(work), address(factors)
        rank = column = 0
        while (column < stop) & (rank < rows):
            found = rank
            while found < rows and work[found, column] == 0:
                found += 1
            if found < rows:
                row = 0
                while row < rows:
                    factors[row] = work[row, column]
                    row += 1
                scale, start = address(inverses) + 2 * factors[found], column & -width
                factors[rank] = 0
                # Where the next row has no pivot, adding one that has serves for a swap.
                apart, terms = (found - rank) * step, 1 + (found > rank)
                while start < step:
                    pivot = base + rank * step + start
                    tile(tier, 1, 1, 0, table, pivot, 0, scale, 0, pivot, apart, terms)
                    _add_multiples(tier, table, base + start, step, left, pivot, rows)
                    start += width
                pivots[rank] = column
                rank += 1
            column += 1
        return rank

    def reduce(
        table: int, inverses: Any, basis: Any, factors: Any, pivots: Any, rank: int, stop: int
    ) -> int:
        """Reduce row `rank` by the rows above it, as `Reducer` describes."""
        step, base = basis.shape[1], address(basis)
        new = base + rank * step
        left, row, start = address(factors), 0, 0
        while row < rank:
            factors[row] = basis[rank, pivots[row]]
            row += 1
        while start < step:
            to, right = new + start, base + start
            if step - start >= LONG_TILE * width:
                tile(tier, 1, LONG_TILE, 1, table, to, 0, left, 0, right, step, rank)
                start += LONG_TILE * width
            else:
                tile(tier, 1, 1, 1, table, to, 0, left, 0, right, step, rank)
                start += width
        column = 0
        while column < step and basis[rank, column] == 0:
            column += 1
        if column >= stop:
            return column
        row, pivots[rank] = 0, column
        while row < rank:
            factors[row] = basis[row, column]
            row += 1
        scale, start = address(inverses) + 2 * basis[rank, column], column & -width
        while start < step:
            pivot = new + start
            tile(tier, 1, 1, 0, table, pivot, 0, scale, 0, pivot, 0, 1)
            _add_multiples(tier, table, base + start, step, left, pivot, rank)
            start += width
        return column

    def accumulate(table: int, vectors: Any, matrices: Any, steps: Any) -> None:
        """Run the table of a `Steps`, skipping the zeros at the end of each source vector."""
        _, length, step = matrices.shape
        base, band, i = address(vectors), BAND if step > LONG_ROW else length, 0
        while i < steps.shape[0]:
            to, left = base + steps[i, 0] * step, base + steps[i, 1] * step
            right = address(matrices) + steps[i, 2] * length * step
            height = tall if steps[i, 3] >= tall else 1
            onward = (steps[i + height - 1, 0] - steps[i, 0]) // (tall - 1) * step
            along = (steps[i + height - 1, 1] - steps[i, 1]) // (tall - 1) * step
            depth, start = used(left, along, height, length), 0
            while depth > 0:
                out, b, n = to + start, right + start, band if band < depth else depth
                if height > 1:
                    tile(tier, tall, 1, 1, table, out, onward, left, along, b, step, n)
                else:
                    tile(tier, 1, 1, 1, table, out, 0, left, 0, b, step, n)
                start += width
                if start == step:
                    left, right, depth, start = left + n, right + n * step, depth - n, 0
            i += height

    functions = matmul, combine, transpose, eliminate, reduce, accumulate
    return {function.__name__: function for function in functions}
