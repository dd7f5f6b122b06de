"""The source's encoder makes random linear combinations of a generation's packets."""

from dataclasses import dataclass

import numpy as np

from codec import Field
from codec.field import Symbols
from codec.field.backend import Indices


@dataclass(frozen=True)
class SourceCoding:
    """The source draws its coding coefficients as the scenario's [source] table says."""

    field: Field
    rng: np.random.Generator
    coding: str = "full-rank"
    density: float | None = None

    def draw(self, count: int, size: int) -> Symbols:
        """The coefficients of `count` packets of a generation of `size`."""
        field, rng = self.field, self.rng
        if self.density is None:
            return field.random(rng, count, size)
        coefficients = rng.integers(1, field.order, (count, size), field.dtype)
        coefficients[rng.random((count, size)) >= self.density] = 0
        return coefficients

    def first_coefficients(self, size: int) -> Symbols:
        """The coding coefficients of the first packets, if they are not simply uniform."""
        if self.coding == "systematic":
            return self.field.identity(size)
        if self.coding == "uniform":
            return self.field.zeros(0, size)
        rows = self.draw(size, size)
        while (ranks := self.field.prefix_ranks(rows))[-1] < size:
            rows = np.concatenate([rows[ranks[1:] > ranks[:-1]], self.draw(size, size)])
        return rows if len(rows) == size else rows[ranks[1:] > ranks[:-1]]


class Encoder:
    """An encoder makes the endless sequence of coded packets of one attempt at a generation."""

    def __init__(self, coding: SourceCoding, codeword: Symbols) -> None:
        self._coding, self._codeword = coding, codeword
        self._coefficients = coding.first_coefficients(len(codeword))

    def packets(self, numbers: Indices) -> Symbols:
        """The packets with these numbers in the sequence. A number always gives the same packet."""
        coding, known = self._coding, self._coefficients
        if (more := int(numbers.max(initial=0)) + 1 - len(known)) > 0:
            known = np.concatenate([known, coding.draw(more, len(self._codeword))])
            self._coefficients = known
        return coding.field.matmul(known.take(numbers, 0), self._codeword)
