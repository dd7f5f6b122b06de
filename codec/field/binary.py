"""GF(2^k), k ≤ 8, on the kernels: tables, padding and blocking."""

from functools import partial

import numpy as np

from codec.field.backend import Combiner, Indices, Symbols, combine_by_product
from codec.field.kernels import kernels_for
from codec.field.tiers import TIERS

# The Conway polynomials, which are galois's defaults.
MODULI = {2: 0x3, 4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x5B, 128: 0x83, 256: 0x11D}
PANEL = 128


def multiplication_table(order: int) -> Symbols:
    """256 × 256 products, zero outside the field."""
    elements = np.arange(order)
    products = np.zeros((order, order), np.int64)
    shifted = elements
    for bit in range(order.bit_length() - 1):
        products ^= np.outer(shifted, elements >> bit & 1)
        shifted = np.where(2 * shifted >= order, 2 * shifted ^ MODULI[order], 2 * shifted)
    return np.pad(products.astype(np.uint8), (0, 256 - order))


def _adjacent(a: Symbols) -> Symbols:
    return a if a.strides[1] == 1 else np.ascontiguousarray(a)


class BinaryBackend:
    def __init__(self, order: int, tier: str) -> None:
        products = multiplication_table(order)
        self.name = tier
        self._width = TIERS[tier].width
        self._kernels = kernels_for(tier)
        self._inverses = np.argmax(products == 1, axis=1).astype(np.uint8)
        # Kernels take the table's address, which is cheaper to pass than the array.
        self._table = np.ascontiguousarray(TIERS[tier].table(products))
        self._address = self._table.ctypes.data

    def add(self, a: Symbols, b: Symbols) -> Symbols:
        return a ^ b

    def negative(self, a: Symbols) -> Symbols:
        return a.copy()

    def matmul(self, a: Symbols, b: Symbols) -> Symbols:
        columns = b.shape[1]
        if columns < self._width:
            return self.matmul(a, self._padded(b))[:, :columns].copy()
        out = np.empty((a.shape[0], columns), np.uint8)
        self._kernels.matmul(self._address, out, _adjacent(a), _adjacent(b))
        return out

    def combiner(self, columns: int) -> Combiner:
        if columns < self._width:
            return partial(combine_by_product, self)
        return partial(self._kernels.combine, self._address)

    def echelon(self, a: Symbols) -> tuple[Symbols, Indices]:
        rows, columns = a.shape
        if min(rows, columns) > 5 * PANEL:
            return self._echelon_by_panels(a)
        if columns > 4 * max(rows, self._width):
            # Reduce a square panel beside the identity, which records the row operations, and
            # apply those to the rest in one product: a product keeps its sums in registers.
            panel = self._padded(a[:, :rows], spare=rows)
            np.fill_diagonal(panel[:, rows:], 1)
            pivots = self._eliminate(panel, rows)
            if len(pivots) == rows:
                out = np.empty((rows, columns), np.uint8)
                out[:, :rows] = panel[:, :rows]
                self._kernels.matmul(
                    self._address, out[:, rows:], panel[:, rows : 2 * rows], _adjacent(a[:, rows:])
                )
                return out, pivots
        work = self._padded(a)
        pivots = self._eliminate(work, columns)
        return work[:, :columns], pivots

    def accumulate(self, vectors: Symbols, matrices: Symbols, steps: Indices) -> None:
        length = vectors.shape[1]
        if length % self._width == 0 and vectors.flags.carray:
            self._kernels.accumulate(self._address, vectors, np.ascontiguousarray(matrices), steps)
        else:
            work = self._padded(vectors)
            self._kernels.accumulate(self._address, work, self._padded(matrices), steps)
            vectors[:] = work[:, :length]

    def _echelon_by_panels(self, a: Symbols) -> tuple[Symbols, Indices]:
        """For matrices too large for the cache: one pass over memory a panel, not a column."""
        work, rank, pivots = a.copy(), 0, []
        for start in range(0, a.shape[1], PANEL):
            right = work[:, start:]
            chosen = rank + self.echelon(right[rank:, :PANEL].T)[1]
            if len(chosen):
                block, own = self.echelon(right[chosen])
                right ^= self.matmul(right[:, own], block)  # which also zeroes the chosen rows
                places = np.arange(rank, rank + len(chosen))
                right[np.setdiff1d(chosen, places)] = right[np.setdiff1d(places, chosen)]
                right[places] = block
                rank += len(chosen)
                pivots += (start + own).tolist()
        return work, np.array(pivots, np.int64)

    def _eliminate(self, work: Symbols, stop: int) -> Indices:
        factors, pivots = np.empty(len(work), np.uint8), np.empty(len(work), np.int64)
        rank = self._kernels.eliminate(self._address, self._inverses, work, factors, pivots, stop)
        return pivots[:rank]

    def _padded(self, a: Symbols, spare: int = 0) -> Symbols:
        """A copy whose rows are whole vectors, with at least `spare` zero columns after a's."""
        columns = a.shape[-1]
        vectors = max(1, -(-(columns + spare) // self._width))
        padded = np.zeros((*a.shape[:-1], vectors * self._width), np.uint8)
        padded[..., :columns] = a
        return padded
