"""Represents GF(q^M) as row vectors over GF(q), so that all its arithmetic is matrix products."""

from collections.abc import Iterator
from functools import cache
from itertools import count

import numpy as np

from codec.field import Field, Symbols
from codec.keystream import KeyStream


def _orbit(field: Field, start: Symbols, step: Symbols, size: int) -> Symbols:
    """The rows start, start·step, start·step², ..., found by doubling."""
    rows = start[None]
    while len(rows) < size:
        rows = np.concatenate([rows, field.matmul(rows, step)])
        step = field.matmul(step, step)
    return rows[:size]


class ExtensionField:
    """The field is GF(q)[α] modulo α^M - `top`. An element lists its coefficients, lowest first.

    A linear map is a matrix that acts on the right: `x @ times(a)` is x·a, and
    `x @ frobenius` is x^q.
    """

    def __init__(self, base: Field, top: Symbols) -> None:
        self.base = base
        self.degree = degree = len(top)
        self.one = base.identity(degree)[0]
        shift = np.eye(degree, k=1, dtype=base.dtype)
        shift[-1] = top
        self._high_powers = _orbit(base, top, shift, degree - 1)
        power = base.identity(degree)
        for bit in f"{base.order:b}":
            power = base.matmul(power, power)
            if bit == "1":
                power = base.matmul(power, shift)
        self.frobenius = _orbit(base, self.one, power, degree)

    def is_field(self) -> bool:
        """Berlekamp's test: no repeated factor, and only the constants are fixed by x → x^q."""
        moved = self.base.subtract(self.frobenius, self.base.identity(self.degree))
        return (
            self.base.rank(moved) == self.degree - 1
            and self.base.rank(self.frobenius) == self.degree
        )

    def reduce(self, polynomials: Symbols) -> Symbols:
        """Rows of up to 2M - 1 coefficients, as elements."""
        low, high = polynomials[:, : self.degree], polynomials[:, self.degree :]
        return self.base.add(low, self.base.matmul(high, self._high_powers[: high.shape[1]]))

    def times(self, element: Symbols) -> Symbols:
        return self.reduce(self._shifts(element[None]))

    def dot(self, rows: Symbols, coefficients: Symbols) -> Symbols:
        """Σ_p rows[b, p]·coefficients[p] for each b."""
        flat = rows.reshape(len(rows), coefficients.size)
        return self.reduce(self.base.matmul(flat, self._shifts(coefficients)))

    def inverse(self, element: Symbols) -> Symbols:
        return self.base.solve(self.times(element).T, self.one)

    def _shifts(self, elements: Symbols) -> Symbols:
        """For each element, M rows that hold it times 1, α, α², ..., not yet reduced."""
        degree = self.degree
        # Rows of 2M symbols, read back as rows of 2M - 1, each start one place further right.
        padded = self.base.zeros(len(elements), degree, 2 * degree)
        padded[:, :, :degree] = elements[:, None]
        skewed = padded.reshape(len(elements), 2 * degree**2)[:, : degree * (2 * degree - 1)]
        return skewed.reshape(len(elements) * degree, 2 * degree - 1)


@cache
def _modulus(order: int, degree: int) -> Symbols:
    base, keys = Field(order), KeyStream().child("modulus", order, degree)
    candidates: Iterator[Symbols] = (
        keys.child(draw).symbols(base, 1, degree)[0] for draw in count()
    )
    return next(top for top in candidates if ExtensionField(base, top).is_field())


def extension_field(base: Field, degree: int) -> ExtensionField:
    """GF(q^degree), on the first irreducible polynomial of a fixed pseudo-random sequence."""
    return ExtensionField(base, _modulus(base.order, degree))
