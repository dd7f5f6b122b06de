"""Sparse block arithmetic: many small vector-matrix products in one call."""

import numpy as np
from numpy.typing import ArrayLike

from codec.field.backend import Indices, Symbols
from codec.field.field import Field


class Program:
    """Steps (target, source, matrix), each doing vectors[target] += vectors[source] @ matrix.

    Steps run in order, so a later one sees what an earlier one wrote. Matrices are d × d, and a
    step's target is not its source.
    """

    def __init__(self, field: Field, steps: ArrayLike, matrices: Symbols) -> None:
        self._field = field
        self._steps: Indices = np.ascontiguousarray(steps, np.int64).reshape(-1, 3)
        self._matrices = matrices
        if self._steps.min(initial=0) < 0 or self._steps[:, 2].max(initial=-1) >= len(matrices):
            raise IndexError("a step names a vector or a matrix that does not exist")
        self._vectors = (
            max(self._steps[:, 0].max(initial=-1), self._steps[:, 1].max(initial=-1)) + 1
        )

    def run(self, vectors: Symbols) -> None:
        count, length = vectors.shape
        if count < self._vectors or self._matrices.shape[1:] != (length, length):
            raise IndexError(f"vectors of shape {vectors.shape} do not fit this program")
        self._field._backend.accumulate(vectors, self._matrices, self._steps)
