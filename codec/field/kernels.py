"""The numba kernels for GF(2^k), k ≤ 8, compiled for one tier and cached on disk.

They check nothing. Every matrix has adjacent columns and rows of at least one vector, and those
that are updated in place have rows of whole vectors: `BinaryBackend` sees to both.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import types

from codec.compiling import compiled
from codec.field.tiers import TIERS, compile_target
from codec.field.tile import scratch, tile

BAND = 16
BLOCK = 256


class Kernels(NamedTuple):
    matmul: Callable[..., None]
    combine: Callable[..., None]
    eliminate: Callable[..., int]
    accumulate: Callable[..., None]


def _bytes(dimensions: int, layout: str = "C", *, readonly: bool = False) -> Any:
    return types.Array(types.uint8, dimensions, layout, readonly=readonly)


def _compile(function: Callable[..., Any], tier: str, *arguments: Any) -> Any:
    # numba names cache files after the function and watches only its own source file. With the
    # CPU and the code generators in the name, machines that share a folder never share a file.
    generators = [Path(__file__).with_name(name).read_bytes() for name in ("tiers.py", "tile.py")]
    stamp = hashlib.sha256(repr((compile_target(), generators)).encode()).hexdigest()[:16]
    function.__qualname__ = f"{function.__name__}_{tier}_{stamp}"
    kernel: Any = compiled(function)
    kernel.compile(arguments)
    kernel.disable_compile()
    return kernel


@cache
def kernels_for(tier: str) -> Kernels:
    width = TIERS[tier].width
    tall, wide = TIERS[tier].tile

    def matmul(table: int, out: Any, a: Any, b: Any) -> None:
        """Leaves out the zeros that end a's rows, so that a staircase costs half a rectangle."""
        columns = out.shape[1]
        a_step, b_step, step = a.strides[0], b.strides[0], out.strides[0]
        depths = scratch(BLOCK)
        for first in range(0, len(out), BLOCK):
            rows = min(BLOCK, len(out) - first)
            for row in range(rows):
                depth = a.shape[1]
                while depth and a[first + row, depth - 1] == 0:
                    depth -= 1
                depths[row] = depth
                if row < rows - rows % tall and depth > depths[row - row % tall]:
                    depths[row - row % tall] = depth
            start = 0
            while start < columns:
                span = wide * width if columns - start > (wide - 1) * width else width
                if span > columns:
                    span = width
                # The last tile steps back over columns that are done, instead of past the end.
                start = min(start, columns - span)
                right = np.intp(b.ctypes.data) + start
                row = 0
                while row < rows:
                    to = np.intp(out.ctypes.data) + (first + row) * step + start
                    left = np.intp(a.ctypes.data) + (first + row) * a_step
                    height, n = tall if rows - row >= tall else 1, depths[row]
                    if height > 1 and span > width:
                        tile(tier, tall, wide, 0, table, to, step, left, a_step, right, b_step, n)
                    elif height > 1:
                        tile(tier, tall, 1, 0, table, to, step, left, a_step, right, b_step, n)
                    elif span > width:
                        tile(tier, 1, wide, 0, table, to, step, left, a_step, right, b_step, n)
                    else:
                        tile(tier, 1, 1, 0, table, to, step, left, a_step, right, b_step, n)
                    row += height
                start += span

    def combine(table: int, out: Any, rows: Any, count: int, weights: Any, first: int) -> None:
        columns = out.shape[0]
        to, right = np.intp(out.ctypes.data), np.intp(rows.ctypes.data)
        left = np.intp(weights.ctypes.data) + first
        whole = columns - columns % (4 * width)
        out[:whole] = 0
        # A band of rows at a time: a walk down all rows of a large buffer defeats the prefetcher.
        for row in range(0, count, BAND):
            band, depth = right + row * columns, min(BAND, count - row)
            for start in range(0, whole, 4 * width):
                tile(
                    tier, 1, 4, 1, table, to + start, 0, left + row, 0, band + start, columns, depth
                )
        start = whole
        while start < columns:
            start = min(start, columns - width)
            tile(tier, 1, 1, 0, table, to + start, 0, left, 0, right + start, columns, count)
            start += width

    def eliminate(
        table: int, inverses: Any, work: Any, factors: Any, pivots: Any, stop: int
    ) -> int:
        """Gauss-Jordan in place, with pivots left of column `stop`. Returns their number."""
        rows, step = work.shape
        base, left = np.intp(work.ctypes.data), np.intp(factors.ctypes.data)
        rank = 0
        for column in range(stop):
            found = rank
            while found < rows and work[found, column] == 0:
                found += 1
            if found == rows:
                continue
            if found != rank:
                for j in range(column, step):
                    work[rank, j], work[found, j] = work[found, j], work[rank, j]
            scale = np.intp(inverses.ctypes.data) + work[rank, column]
            for row in range(rows):
                factors[row] = work[row, column]
            factors[rank] = 0
            for start in range(column - column % width, step, width):
                pivot = base + rank * step + start
                tile(tier, 1, 1, 0, table, pivot, 0, scale, 0, pivot, 0, 1)
                for row in range(0, rows - 7, 8):
                    to = base + row * step + start
                    tile(tier, 8, 1, 1, table, to, step, left + row, 1, pivot, 0, 1)
                for row in range(rows - rows % 8, rows):
                    to = base + row * step + start
                    tile(tier, 1, 1, 1, table, to, 0, left + row, 0, pivot, 0, 1)
            pivots[rank] = column
            rank += 1
        return rank

    def accumulate(table: int, vectors: Any, matrices: Any, steps: Any) -> None:
        _, depth, step = matrices.shape
        base = np.intp(vectors.ctypes.data)
        for i in range(steps.shape[0]):
            to, left = base + steps[i, 0] * step, base + steps[i, 1] * step
            right = np.intp(matrices.ctypes.data) + steps[i, 2] * depth * step
            for start in range(0, step - width, 2 * width):
                tile(tier, 1, 2, 1, table, to + start, 0, left, 0, right + start, step, depth)
            if step % (2 * width):
                start = step - width
                tile(tier, 1, 1, 1, table, to + start, 0, left, 0, right + start, step, depth)

    number, view = types.intp, _bytes(2, "A", readonly=True)
    pivots, steps = types.int64[::1], types.Array(types.int64, 2, "C", readonly=True)
    return Kernels(
        _compile(matmul, tier, number, _bytes(2, "A"), view, view),
        _compile(combine, tier, number, _bytes(1), _bytes(2), number, _bytes(1), number),
        _compile(eliminate, tier, number, _bytes(1), _bytes(2), _bytes(1), pivots, number),
        _compile(accumulate, tier, number, _bytes(2), _bytes(3, readonly=True), steps),
    )
