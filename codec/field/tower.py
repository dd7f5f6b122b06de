"""Computes in GF(2^16) with pairs over its subfield GF(256), on that field's kernels.

An element is a + b·α, with a and b in the subfield. Tables change the basis on the way in and out.
A row of elements becomes two rows of pairs, itself and α times itself; these span over GF(256)
what the row spans over GF(2^16), so products and echelon forms carry over.
"""

from functools import partial

import numpy as np

from codec.field.backend import Accumulator, Backend, Indices, Symbols

# With this Conway polynomial, α^257 is a root of GF(256)'s Conway polynomial.
MODULUS = 0x1002D
PAIR = np.dtype("<u2")


def _elements_by_pair() -> Symbols:
    powers = [1]
    while len(powers) < 7 * 257 + 2:
        powers.append(2 * powers[-1] ^ MODULUS * (powers[-1] >> 15))
    elements = np.zeros(1, np.uint16)
    for power in [257 * bit + half for half in (0, 1) for bit in range(8)]:
        elements = np.concatenate([elements, elements ^ np.uint16(powers[power])])
    return elements


class TowerBackend(Backend):
    """This backend computes in GF(2^16) as a quadratic extension of GF(256)."""

    def __init__(self, subfield: Backend) -> None:
        self.name = subfield.name
        self._subfield = subfield
        self._elements = _elements_by_pair()
        self._pairs = np.argsort(self._elements).astype(PAIR)
        every = np.arange(len(self._elements))
        self._alpha_pairs = self._pairs[2 * every ^ MODULUS * (every >> 15)]

    def matmul(self, a: Symbols, b: Symbols) -> Symbols:
        return self._from_pairs(self._subfield.matmul(self._to_pairs(a), self._doubled(b)))

    def echelon(self, a: Symbols) -> tuple[Symbols, Indices]:
        reduced, pivots = self._subfield.echelon(self._doubled(a))
        return self._from_pairs(reduced[::2]), pivots[::2] // 2

    def accumulator(self, matrices: Symbols) -> Accumulator:
        count, length, _ = matrices.shape
        doubled = np.empty((count, 2 * length, 2 * length), np.uint8)
        # One matrix at a time, since a look-up needs 8 bytes for each symbol.
        for place, matrix in zip(doubled, matrices, strict=True):
            place[:] = self._doubled(matrix)
        return partial(self._accumulate, self._subfield.accumulator(doubled))

    def _accumulate(self, accumulate: Accumulator, vectors: Symbols, steps: Indices) -> None:
        pairs = self._to_pairs(vectors)
        accumulate(pairs, steps)
        vectors[:] = self._from_pairs(pairs)

    def _to_pairs(self, a: Symbols) -> Symbols:
        return self._pairs.take(a, mode="wrap").view(np.uint8)

    def _from_pairs(self, pairs: Symbols) -> Symbols:
        return self._elements.take(np.ascontiguousarray(pairs).view(PAIR), mode="wrap")

    def _doubled(self, a: Symbols) -> Symbols:
        rows, columns = a.shape
        places = a.astype(np.intp, order="C")
        both = [table.take(places, mode="wrap") for table in (self._pairs, self._alpha_pairs)]
        return np.concatenate(both, axis=1).view(np.uint8).reshape(2 * rows, 2 * columns)
