"""Does Gaussian elimination one vector at a time, as a node does when packets arrive."""

import numpy as np

from codec.field.backend import Symbols
from codec.field.field import Field


class Basis:
    """This is a reduced basis of vectors of `length` symbols, with room at first for `rows`.

    >>> field = Field(2)
    >>> basis = Basis(field, 3)
    >>> [basis.add(vector) for vector in field.array([[0, 1, 1], [1, 1, 0], [1, 0, 1]])]
    [1, 0, 3]
    """

    def __init__(self, field: Field, length: int, rows: int = 8) -> None:
        width = field._backend.width
        self._length, self._reduce = length, field._backend.reducer()
        self._rows = field.zeros(rows + 1, -(-length // width) * width)
        self._factors, self._pivots = field.zeros(rows + 1), np.empty(rows + 1, np.int64)
        self.rank = 0

    def add(self, vector: Symbols, stop: int | None = None) -> int:
        """Reduce a vector, and return its first column that is not zero then, or else `length`.

        The vector joins the basis if that column lies before `stop`, which by default it does
        whenever the vector is independent. Otherwise `remainder` holds what is left of it.
        """
        rank, length = self.rank, self._length
        if rank == len(self._rows):
            self._rows = np.concatenate([self._rows, np.zeros_like(self._rows)])
            self._factors, self._pivots = np.tile(self._factors, 2), np.tile(self._pivots, 2)
        stop = length if stop is None else stop
        self._rows[rank, :length] = vector
        column = self._reduce(self._rows, self._factors, self._pivots, rank, stop)
        self.rank += column < stop
        return min(column, length)

    @property
    def remainder(self) -> Symbols:
        """A copy of the reduced vector that `add` has just left out."""
        return self._rows[self.rank, : self._length].copy()
