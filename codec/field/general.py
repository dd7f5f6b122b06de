"""Computes through galois, in every field that has no kernels."""

from functools import partial
from typing import Any

import galois
import numpy as np

from codec.field.backend import Accumulator, Backend, Indices, Symbols


class GaloisBackend(Backend):
    """This backend hands the arithmetic to galois."""

    name = "galois"

    def __init__(self, order: int, dtype: np.dtype[Any]) -> None:
        self._field: Any = galois.GF(order)
        self._dtype = dtype

    def add(self, a: Symbols, b: Symbols) -> Symbols:
        return self._plain(self._field(a) + self._field(b))

    def negative(self, a: Symbols) -> Symbols:
        return self._plain(-self._field(a))

    def matmul(self, a: Symbols, b: Symbols) -> Symbols:
        if a.size == 0 or b.size == 0:
            return np.zeros((a.shape[0], b.shape[1]), self._dtype)
        return self._plain(self._field(a) @ self._field(b))

    def echelon(self, a: Symbols) -> tuple[Symbols, Indices]:
        if a.size == 0:
            return a.copy(), np.empty(0, np.int64)
        reduced = self._plain(self._field(a).row_reduce())
        return reduced, np.argmax(reduced[reduced.any(axis=1)] != 0, axis=1).astype(np.int64)

    def accumulator(self, matrices: Symbols) -> Accumulator:
        return partial(self._accumulate, matrices)

    def _accumulate(self, matrices: Symbols, vectors: Symbols, steps: Indices) -> None:
        work, factors = self._field(vectors), self._field(matrices)
        first = 0
        while first < len(steps):
            *_, matrix, count = steps[first]
            targets, sources = steps[first : first + count, :2].T
            work[targets] += work[sources] @ factors[matrix]
            first += count
        vectors[:] = self._plain(work)

    def _plain(self, a: Any) -> Symbols:
        return np.asarray(a, self._dtype)
