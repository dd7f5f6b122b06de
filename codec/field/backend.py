"""Defines what `Field` needs from an implementation of the arithmetic."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.unsignedinteger[Any]]
Indices = NDArray[np.int64]
Accumulator = Callable[[Symbols, Indices], None]
#: Sets `out` to coefficients[first : first + count] @ rows[:count], given those five in this order.
#: It returns False if there are no such rows.
Combiner = Callable[[Symbols, Symbols, int, int, Symbols], bool]
#: Takes a matrix with rows of whole vectors, room for a factor a row, the pivots, a rank and a
#: column `stop`. It clears the pivots' columns in row `rank`, and returns that row's first column
#: that is not zero. If that lies before `stop`, the row joins the reduced basis above it.
Reducer = Callable[[Symbols, Symbols, Indices, int, int], int]


class Backend(ABC):
    """A backend does the arithmetic, on arrays that `Field` has already checked.

    By default it adds as in characteristic 2, and handles single packets through `matmul`.
    """

    name: str
    #: A product is fastest if its right factor has at least so many columns.
    width = 1

    @abstractmethod
    def matmul(self, a: Symbols, b: Symbols) -> Symbols: ...

    @abstractmethod
    def echelon(self, a: Symbols) -> tuple[Symbols, Indices]: ...

    @abstractmethod
    def accumulator(self, matrices: Symbols) -> Accumulator:
        """The function that runs a `Program`'s steps on its vectors, with these matrices."""

    def add(self, a: Symbols, b: Symbols) -> Symbols:
        return a ^ b

    def negative(self, a: Symbols) -> Symbols:
        return a.copy()

    def by_rows(self, a: Symbols) -> Symbols:
        """`a`, copied if need be so that each row's symbols are adjacent."""
        return np.ascontiguousarray(a)

    def combiner(self, length: int) -> Combiner:
        """The fastest function that makes a single combination of rows of this length."""
        return self._combine

    def reducer(self) -> Reducer:
        return self._reduce

    def _combine(self, out: Symbols, factors: Symbols, first: int, count: int, b: Symbols) -> bool:
        if has_rows := 0 <= count <= len(b) and b.shape[1] == len(out):
            out[:] = self.matmul(factors[None, first : first + count], b[:count])[0]
        return has_rows

    def _reduce(self, basis: Symbols, _: Symbols, pivots: Indices, rank: int, stop: int) -> int:
        held, row = basis[:rank], basis[rank : rank + 1]
        row[:] = self.add(row, self.negative(self.matmul(row[:, pivots[:rank]], held)))
        column = int(np.argmax(row[0] != 0)) if row.any() else basis.shape[1]
        if column < stop:
            row[:], pivots[rank] = self.echelon(row)[0], column
            held[:] = self.add(held, self.negative(self.matmul(held[:, [column]], row)))
        return column
