"""Makes random linear combinations of packets, which is the arithmetic of every recoder."""

import numpy as np

from codec.field.backend import Symbols
from codec.field.field import Field

# A call to the random generator costs as much as several combinations, so it draws in bulk. The
# draws start small, since a large network has many recoders that each make only a few packets.
_FIRST_DRAW, _LARGEST_DRAW = 1 << 9, 1 << 14


class RandomCombinations:
    """This combines packets of `length` symbols, with coefficients uniform from `least` up.

    >>> field = Field(2)
    >>> ones = RandomCombinations(field, 3, np.random.default_rng(0), least=1)
    >>> ones.combine(field.array([[1, 1, 0], [0, 1, 0], [1, 1, 1]]), 2)
    array([1, 0, 0], dtype=uint8)
    """

    def __init__(self, field: Field, length: int, rng: np.random.Generator, least: int = 0) -> None:
        self._field, self._length, self._rng, self._least = field, length, rng, least
        self._dtype, self._kernel = field.dtype, field._backend.combiner(length)
        self._coefficients, self._used, self._drawn = field.zeros(0), 0, 0

    def combine(self, packets: Symbols, count: int) -> Symbols:
        """A new combination of the first `count` rows of a contiguous matrix of packets."""
        first = self._used
        if first + count > self._drawn:
            size = max(count, min(2 * self._drawn or _FIRST_DRAW, _LARGEST_DRAW))
            self._coefficients = self._rng.integers(
                self._least, self._field.order, size, self._dtype
            )
            first, self._drawn = 0, size
        self._used = first + count
        packet = np.empty(self._length, self._dtype)
        if not self._kernel(packet, self._coefficients, first, count, packets):
            raise IndexError(f"a matrix of shape {packets.shape} does not hold {count} packets")
        return packet
