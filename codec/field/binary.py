"""Computes in GF(2^k), k ≤ 8, on the kernels, for which it pads and blocks the matrices.

Where a method picks its algorithm by a matrix's shape, all choices give the same result.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from codec.field.backend import Accumulator, Backend, Combiner, Indices, Reducer, Symbols
from codec.field.kernels import kernel
from codec.field.tiers import TIERS
from codec.field.tile import SQUARE

# The Conway polynomials, which are galois's defaults.
MODULI = {2: 0x3, 4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x5B, 128: 0x83, 256: 0x11D}
PANEL = 128  # columns that one pass eliminates, in a matrix too large for the CPU's cache
# Rearranging a matrix repays its cost only beyond so many panels, rows, or vectors in a row.
_MANY_PANELS, _MANY_ROWS, _LONG_ROW = 5, 12, 4


def multiplication_table(order: int) -> Symbols:
    """The 256 × 256 table of products, with zeros for bytes outside the field."""
    elements = np.arange(order)
    products = np.zeros((order, order), np.int64)
    shifted = elements
    for bit in range(order.bit_length() - 1):
        products ^= np.outer(shifted, elements >> bit & 1)
        shifted = np.where(2 * shifted >= order, 2 * shifted ^ MODULI[order], 2 * shifted)
    return np.pad(products.astype(np.uint8), (0, 256 - order))


class BinaryBackend(Backend):
    """This backend computes in GF(2^k), k ≤ 8, with the kernels of one tier."""

    def __init__(self, order: int, tier: str) -> None:
        products = multiplication_table(order)
        self.name = tier
        self.width = TIERS[tier].width
        self._matmul_kernel = kernel(tier, "matmul")
        # Its one caller makes its own arrays, so numba's check of their types can be left out.
        (combine,) = kernel(tier, "combine").overloads.values()
        self._combine_kernel = combine.entry_point
        self._transpose_kernel = kernel(tier, "transpose")
        self._eliminate_kernel = kernel(tier, "eliminate")
        self._inverses = np.argmax(products == 1, axis=1).astype(np.uint8).repeat(2)
        # Kernels take the table's address, which is cheaper to pass than the array.
        self._table = np.ascontiguousarray(TIERS[tier].table(products))
        self._address = self._table.ctypes.data

    def by_rows(self, a: Symbols) -> Symbols:
        if a.strides[1] == 1:
            return a
        out = np.empty(a.shape, np.uint8)
        self._copy(out, a)
        return out

    def matmul(self, a: Symbols, b: Symbols) -> Symbols:
        (rows, depth), columns = a.shape, b.shape[1]
        if columns >= self.width:
            out = np.empty((rows, columns), np.uint8)
            self._matmul_kernel(self._address, out, self.by_rows(a), self.by_rows(b))
            return out
        if columns * -(-rows // self.width) < rows and depth > _LONG_ROW * self.width:
            # The transposed product fills more of each vector.
            return np.ascontiguousarray(self.matmul(b.T, self._padded(a.T))[:, :rows].T)
        return self.matmul(a, self._padded(b))[:, :columns].copy()

    def combiner(self, length: int) -> Combiner:
        if length < self.width:
            return super().combiner(length)
        return partial(self._combine_kernel, self._address)

    def reducer(self) -> Reducer:
        return partial(kernel(self.name, "reduce"), self._address, self._inverses)

    def echelon(self, a: Symbols) -> tuple[Symbols, Indices]:
        rows, columns = a.shape
        if min(rows, columns) > _MANY_PANELS * PANEL:
            return self._echelon_by_panels(a)
        if rows > _MANY_ROWS and columns > _LONG_ROW * max(rows, self.width):
            # Reduce a square panel beside the identity, which records the row operations, and
            # apply those in one product: a product keeps its sums in registers.
            panel = self._padded(a[:, :rows], spare=rows)
            panel.reshape(-1)[rows :: panel.shape[1] + 1] = 1
            pivots = self._eliminate(panel, rows)
            work = self.matmul(panel[:, rows : 2 * rows], a)
            top, rest = work[: len(pivots)], work[len(pivots) :]
            if len(rest) and np.count_nonzero(rest):
                later = self._padded(rest)
                more = self._eliminate(later, columns)
                rest[:] = later[:, :columns]
                top ^= self.matmul(top[:, more], rest[: len(more)])
                pivots = np.concatenate([pivots, more])
            return work, pivots
        work = self._padded(a)
        pivots = self._eliminate(work, columns)
        return work[:, :columns], pivots

    def accumulator(self, matrices: Symbols) -> Accumulator:
        count, length, _ = matrices.shape
        tier = TIERS[self.name]
        if tier.narrow and 0 < length % tier.width <= tier.width // 2:
            tier = TIERS[tier.narrow]
        spare = -length % tier.width
        if spare:
            padded = np.zeros((count, length, length + spare), np.uint8)
            padded[:, :, :length] = matrices
            matrices = padded
        return partial(
            self._accumulate, kernel(tier.name, "accumulate"), np.ascontiguousarray(matrices)
        )

    def _accumulate(
        self, accumulate: Callable[..., None], matrices: Symbols, vectors: Symbols, steps: Indices
    ) -> None:
        _, length, step = matrices.shape
        if length == step and vectors.flags.carray:
            accumulate(self._address, vectors, matrices, steps)
        else:
            work = np.zeros((len(vectors), step), np.uint8)
            work[:, :length] = vectors
            accumulate(self._address, work, matrices, steps)
            vectors[:] = work[:, :length]

    def _echelon_by_panels(self, a: Symbols) -> tuple[Symbols, Indices]:
        """Pass over a large matrix once for each panel of columns, instead of each column."""
        work, rank, pivots = a.copy(), 0, []
        for start in range(0, a.shape[1], PANEL):
            right = work[:, start:]
            chosen = rank + self.echelon(right[rank:, :PANEL].T)[1]
            if len(chosen):
                block, found = self.echelon(right[chosen])
                right ^= self.matmul(right[:, found], block)  # which also zeroes the chosen rows
                places = np.arange(rank, rank + len(chosen))
                right[np.setdiff1d(chosen, places)] = right[np.setdiff1d(places, chosen)]
                right[places] = block
                rank += len(chosen)
                pivots += (start + found).tolist()
        return work, np.array(pivots, np.int64)

    def _eliminate(self, work: Symbols, stop: int) -> Indices:
        factors, pivots = np.empty(len(work), np.uint8), np.empty(len(work), np.int64)
        rank = self._eliminate_kernel(self._address, self._inverses, work, factors, pivots, stop)
        return pivots[:rank]

    def _padded(self, a: Symbols, spare: int = 0) -> Symbols:
        """A copy whose rows are whole vectors, with at least `spare` zero columns after a's."""
        rows, columns = a.shape
        vectors = max(1, -(-(columns + spare) // self.width))
        padded = np.zeros((rows, vectors * self.width), np.uint8)
        self._copy(padded[:, :columns], a)
        return padded

    def _copy(self, out: Symbols, a: Symbols) -> None:
        if a.strides[0] == 1 and min(a.shape) >= SQUARE:
            self._transpose_kernel(out, a.T)
        else:
            out[:] = a
