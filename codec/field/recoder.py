"""Random linear combinations of a growing set of packets, one at a time."""

import numpy as np

from codec.field.backend import Symbols
from codec.field.field import Field

WEIGHTS_A_DRAW = 1 << 13


def avoids_zero(order: int) -> bool:
    """Whether weights are drawn from the non-zero elements only.

    A zero weight makes a relay miss its newest packet. In a tiny field, though, too few other
    weights are left for a node's outgoing packets to differ.
    """
    return order >= 16


class Recoder:
    """Random combinations of rows that are `length` symbols long.

    Weights are drawn in bulk, because one call to the generator costs more than a combination.
    """

    def __init__(self, field: Field, length: int, rng: np.random.Generator) -> None:
        self._field = field
        self._length = length
        self._rng = rng
        self._matmul = field._backend.matmul
        self._weights = field.zeros(0)
        self._used = 0

    def buffer(self, capacity: int) -> Symbols:
        """Room for `capacity` packets."""
        return np.empty((capacity, self._length), self._field.dtype)

    def combine(self, buffer: Symbols, count: int) -> Symbols:
        """A new combination of the first `count` packets of a buffer."""
        length = self._length
        if not 0 <= count <= len(buffer) or buffer.shape[1] != length:
            raise IndexError(f"a buffer of shape {buffer.shape} does not hold {count} packets")
        first = self._used
        if first + count > len(self._weights):
            order, size = self._field.order, max(count, WEIGHTS_A_DRAW)
            self._weights = self._rng.integers(int(avoids_zero(order)), order, size, buffer.dtype)
            first = 0
        self._used = first + count
        packet: Symbols = self._matmul(self._weights[None, first : self._used], buffer[:count])[0]
        return packet
