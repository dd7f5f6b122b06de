"""What `Field` needs from an implementation of the arithmetic."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.unsignedinteger[Any]]
Indices = NDArray[np.int64]
Combiner = Callable[[Symbols, Symbols, int, Symbols, int], None]
Accumulator = Callable[[Symbols, Indices], None]


class Backend(Protocol):
    """Arithmetic on arrays that `Field` has already checked."""

    name: str

    def add(self, a: Symbols, b: Symbols) -> Symbols: ...

    def negative(self, a: Symbols) -> Symbols: ...

    def matmul(self, a: Symbols, b: Symbols) -> Symbols: ...

    def echelon(self, a: Symbols) -> tuple[Symbols, Indices]: ...

    def by_rows(self, a: Symbols) -> Symbols:
        """`a`, copied if need be so that each row's symbols are adjacent."""

    def accumulator(self, matrices: Symbols) -> Accumulator:
        """What runs a `Program`'s steps on its vectors, with these matrices."""

    def combiner(self, columns: int) -> Combiner:
        """The cheapest call that does what `combine_by_product` does, for rows this long."""


def combine_by_product(
    backend: Backend, out: Symbols, rows: Symbols, count: int, weights: Symbols, first: int
) -> None:
    """Combine the first `count` rows into `out`, with the weights from index `first` on."""
    out[:] = backend.matmul(weights[None, first : first + count], rows[:count])[0]
