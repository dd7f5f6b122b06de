"""What `Field` needs from an implementation of the arithmetic."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.unsignedinteger[Any]]
Indices = NDArray[np.int64]
Accumulator = Callable[[Symbols, Indices], None]


class Product(NamedTuple):
    """The first two arguments of `kernels.multiply`. Its rows must be whole `vector`s of bytes."""

    function: int
    table: int
    vector: int


class Backend(Protocol):
    """Arithmetic on arrays that `Field` has already checked."""

    name: str
    #: For compiled callers, where one kernel does the whole product.
    product: Product | None

    def add(self, a: Symbols, b: Symbols) -> Symbols: ...

    def negative(self, a: Symbols) -> Symbols: ...

    def matmul(self, a: Symbols, b: Symbols) -> Symbols: ...

    def echelon(self, a: Symbols) -> tuple[Symbols, Indices]: ...

    def by_rows(self, a: Symbols) -> Symbols:
        """`a`, copied if need be so that each row's symbols are adjacent."""

    def accumulator(self, matrices: Symbols) -> Accumulator:
        """What runs a `Program`'s steps on its vectors, with these matrices."""
