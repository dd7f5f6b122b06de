"""Affine subspaces of GF(q)^d are the messages of the paper's decoder."""

from dataclasses import dataclass

import numpy as np

from codec.field.backend import Symbols
from codec.field.field import Field


@dataclass(frozen=True, eq=False)
class AffineSubspace:
    """This is the set point + span(basis), of row vectors. The rows of `basis` are independent.

    `U + V` is the set of sums, `U & V` the intersection (None if empty), and `U @ label` the
    image under an invertible matrix.
    """

    field: Field
    point: Symbols
    basis: Symbols

    @classmethod
    def spanned(cls, field: Field, point: Symbols, directions: Symbols) -> "AffineSubspace":
        """point + span(directions), for directions that may be dependent."""
        return cls(field, point, field.row_space(directions))

    @property
    def dimension(self) -> int:
        return len(self.basis)

    def __contains__(self, vector: Symbols) -> bool:
        offset = self.field.subtract(vector, self.point)
        return self.field.rank(np.vstack([self.basis, offset])) == self.dimension

    def __neg__(self) -> "AffineSubspace":
        return AffineSubspace(self.field, self.field.negative(self.point), self.basis)

    def __add__(self, other: "AffineSubspace") -> "AffineSubspace":
        point = self.field.add(self.point, other.point)
        small, large = (self, other) if self.dimension < other.dimension else (other, self)
        if small.dimension == 0 or large.dimension == len(point):
            return AffineSubspace(self.field, point, large.basis)
        return self.spanned(self.field, point, np.concatenate([self.basis, other.basis]))

    def __matmul__(self, label: Symbols) -> "AffineSubspace":
        image = self.field.matmul(np.concatenate([self.point[None], self.basis]), label)
        return AffineSubspace(self.field, image[0], image[1:])

    def __and__(self, other: "AffineSubspace") -> "AffineSubspace | None":
        field, length = self.field, len(self.point)
        if other.dimension == length:
            return self
        # Zassenhaus's algorithm, with a middle column that marks the row of the points. Rows
        # whose left part cancels hold, on the right, vectors that lie in both sets.
        rows = field.zeros(1 + self.dimension + other.dimension, 2 * length + 1)
        rows[0, :length] = field.subtract(self.point, other.point)
        rows[0, length] = 1
        rows[0, length + 1 :] = self.point
        of_self = rows[1 : 1 + self.dimension]
        of_self[:, :length] = of_self[:, length + 1 :] = self.basis
        rows[1 + self.dimension :, :length] = other.basis
        reduced, pivots = field.echelon(rows)
        first = int(np.searchsorted(pivots, length))
        if first == len(pivots) or pivots[first] != length:
            return None
        common = reduced[first : len(pivots), length + 1 :].copy()
        return AffineSubspace(field, common[0], common[1:])
