"""Solves rank-metric syndromes, by cancellation, Berlekamp-Massey and Moore systems."""

from dataclasses import dataclass, replace

import numpy as np

from codec.errors import DecodeError
from codec.field import Symbols
from codec.gabidulin.extension import ExtensionField

BEYOND_BOUND = "there are more errors than the bound allows"


@dataclass(frozen=True, eq=False)
class Syndromes:
    """terms[j, b] = Σ_p τ^j(u[b, p])·k[p] over GF(q^M), for several blocks b.

    The `factors` k are shared by the blocks, the `unknowns` u are not, and the twist τ is the
    Frobenius map or its inverse. An error of rank t has t such summands, in which k locates the
    error and u is its value; `dual` swaps the two roles.
    """

    extension: ExtensionField
    terms: Symbols
    twist: Symbols
    untwist: Symbols

    def dual(self) -> "Syndromes":
        """For one block: τ^-j(terms[j]) = Σ_p τ^-j(k[p])·u[p]."""
        terms = self.terms.copy()
        for j in range(1, len(terms)):
            terms[j:, 0] = self.extension.base.matmul(terms[j:, 0], self.untwist)
        return Syndromes(self.extension, terms, self.untwist, self.twist)

    def without(self, factors: Symbols) -> tuple["Syndromes", Symbols]:
        """Cancel the summands with these independent factors, at the price of one term each.

        Also returns the linear map that this applies to the remaining factors.
        """
        base = self.extension.base
        rest, mapping = self, base.identity(self.extension.degree)
        for factor in factors:
            rest, step = rest._cancel(base.matmul(factor[None], mapping)[0])
            mapping = base.matmul(mapping, step)
        return rest, mapping

    def solve(self, factors: Symbols) -> Symbols:
        """The unknowns u[b, p], given all the factors. Fails if the spare terms disagree."""
        extension, base = self.extension, self.extension.base
        levels, rest = [], self
        while len(factors):
            following, step = rest._cancel(factors[0])
            levels.append((rest.terms[0].copy(), factors))
            rest, factors = following, base.matmul(factors[1:], step)
        if rest.terms.any():
            raise DecodeError("the syndromes fit no error within the bound")
        unknowns = base.zeros(self.terms.shape[1], len(levels), extension.degree)
        for p, (first, factors) in reversed(list(enumerate(levels))):
            term = base.subtract(first, extension.dot(unknowns[:, p + 1 :], factors[1:]))
            unknowns[:, p] = base.matmul(term, extension.times(extension.inverse(factors[0])))
        return unknowns

    def factor_annihilator(self) -> Symbols:
        """For one block: a linear map whose kernel the factors span, if they are few enough.

        Berlekamp-Massey finds the shortest Λ with Σ_i Λ_i·τ^i(terms[j - i]) = 0. The map is
        x → Σ_i Λ_i·τ^i(x). It is right when there are at least two terms a summand.
        """
        extension, base = self.extension, self.extension.base
        count, degree = len(self.terms), extension.degree
        locator = base.zeros(count + 1, degree)
        locator[0] = extension.one
        spare = locator.copy()  # an earlier Λ, shifted so that its discrepancy here is one
        window = base.zeros(0, degree)
        length = 0
        for j in range(count):
            window = np.concatenate([self.terms[j], base.matmul(window, self.twist)])
            spare = np.roll(base.matmul(spare, self.twist), 1, axis=0)
            discrepancy = extension.dot(window[None, : length + 1], locator[: length + 1])[0]
            if discrepancy.any():
                mended = base.subtract(locator, base.matmul(spare, extension.times(discrepancy)))
                if 2 * length <= j:
                    spare = base.matmul(locator, extension.times(extension.inverse(discrepancy)))
                    length = j + 1 - length
                locator = mended
        if 2 * length > count:
            raise DecodeError(BEYOND_BOUND)
        mapping = extension.times(locator[length])
        for coefficient in locator[:length][::-1]:
            mapping = base.add(base.matmul(self.twist, mapping), extension.times(coefficient))
        return mapping

    def _cancel(self, factor: Symbols) -> tuple["Syndromes", Symbols]:
        """terms[j]·τ⁻¹(k) - τ⁻¹(terms[j + 1])·k, in which the summand with factor k vanishes."""
        extension, base = self.extension, self.extension.base
        if len(self.terms) == 0 or not factor.any():
            raise DecodeError(BEYOND_BOUND)
        term = extension.times(base.matmul(factor[None], self.untwist)[0])
        following = base.matmul(self.untwist, extension.times(factor))
        count, blocks, degree = self.terms.shape
        flat = self.terms.reshape(-1, degree)
        terms = base.subtract(
            base.matmul(flat[:-blocks], term), base.matmul(flat[blocks:], following)
        )
        rest = replace(self, terms=terms.reshape(count - 1, blocks, degree))
        return rest, base.subtract(term, following)
