"""Runs many small vector-matrix products in one call, as sparse block arithmetic needs."""

import numpy as np
from numpy.typing import ArrayLike

from codec.field.backend import Indices, Symbols
from codec.field.field import Field


def _run_lengths(steps: Indices) -> Indices:
    """How many steps from each one on can run side by side.

    Such steps share a matrix, and have evenly spaced vectors, with all sources before the targets.
    """
    moves = np.diff(steps, axis=0)
    joins = (moves[:, 0] > 0) & (moves[:, 1] >= 0) & (moves[:, 2] == 0)
    joins[1:] &= ~joins[:-1] | (moves[1:] == moves[:-1]).all(axis=1)
    lasts = np.append(np.flatnonzero(~joins), len(steps) - 1)
    places = np.arange(len(steps))
    last = lasts[lasts.searchsorted(places)]
    return np.where(steps[last, 1] < steps[:, 0], last - places + 1, 1)


class Steps:
    """A step (target, source, matrix) does vectors[target] += vectors[source] @ matrix.

    Steps run in order, so a later one sees what an earlier one wrote. A target is not its source.
    """

    def __init__(self, triples: ArrayLike) -> None:
        steps = np.asarray(triples, np.int64).reshape(-1, 3)
        if steps.min(initial=0) < 0:
            raise IndexError("a step has a negative index")
        self.vectors = int(steps[:, :2].max(initial=-1)) + 1
        self.matrices = int(steps[:, 2].max(initial=-1)) + 1
        self.table = np.ascontiguousarray(np.column_stack([steps, _run_lengths(steps)]))


class Program:
    """A program binds `Steps` to a stack of d × d matrices."""

    def __init__(self, field: Field, steps: Steps | ArrayLike, matrices: Symbols) -> None:
        self._field, self._matrices = field, matrices
        self._steps = steps if isinstance(steps, Steps) else Steps(steps)
        self._accumulate = field._backend.accumulator(matrices)

    def __reduce__(self) -> tuple[type["Program"], tuple[Field, Steps, Symbols]]:
        # The accumulator belongs to this process's kernels.
        return Program, (self._field, self._steps, self._matrices)

    def run(self, vectors: Symbols, steps: Steps | None = None) -> None:
        """Run the program's own steps, or others on the same matrices."""
        steps, (count, length) = steps or self._steps, vectors.shape
        if steps.matrices > len(self._matrices):
            raise IndexError("a step names a matrix that does not exist")
        if count < steps.vectors or self._matrices.shape[1:] != (length, length):
            raise IndexError(f"vectors of shape {vectors.shape} do not fit this program")
        self._accumulate(vectors, steps.table)
