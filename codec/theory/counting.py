"""Counts subspaces and matrices over GF(q) exactly, and derives probabilities from that."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod

import numpy as np
from numpy.typing import NDArray

Distribution = NDArray[np.float64]


@lru_cache(maxsize=1 << 14)
def gaussian_binomial(q: int, n: int, k: int) -> int:
    """The number of k-dimensional subspaces of GF(q)^n."""
    if not 0 <= k <= n:
        return 0
    k = min(k, n - k)
    return int(prod(q ** (n - i) - 1 for i in range(k)) // prod(q ** (i + 1) - 1 for i in range(k)))


def count_matrices(q: int, rows: int, columns: int, rank: int) -> int:
    """The paper's A(s, ℓ, m): how many matrices of this shape have exactly this rank."""
    return int(gaussian_binomial(q, rows, rank) * prod(q**columns - q**i for i in range(rank)))


def full_rank_probability(q: int, rows: int, columns: int) -> float:
    """The probability that a uniform matrix has rank `columns`.

    With ℓ + j rows and ℓ columns, it is that of decoding from so many random packets. With v rows
    and t columns, it is the probability that a trap of size v catches errors of rank t.
    """
    return prod(1 - float(q) ** (i - rows) for i in range(columns)) if rows >= columns else 0.0


def intersection_distribution(q: int, length: int, fixed: int, random: int) -> Distribution:
    """P(dim(U ∩ V) = j) for j ≤ `fixed`, for a fixed U and a uniform V of these dimensions."""
    total = gaussian_binomial(q, length, random)
    shares = np.zeros(fixed + 1)
    for j in range(max(0, fixed + random - length), min(fixed, random) + 1):
        ways = gaussian_binomial(q, fixed, j) * gaussian_binomial(q, length - fixed, random - j)
        shares[j] = q ** ((fixed - j) * (random - j)) * ways / total
    return shares


def sum_transition(q: int, length: int, added: int) -> Distribution:
    """Entry [a, c]: the probability that a uniform subspace of dimension `added` takes a to c."""
    transition = np.zeros((length + 1, length + 1))
    for before in range(length + 1):
        for common, share in enumerate(intersection_distribution(q, length, added, before)):
            if share:
                transition[before, before + added - common] = share
    return transition


def meet_transition(q: int, length: int, fixed: int) -> Distribution:
    """Entry [a, j]: the probability that a uniform a-dimensional space meets a fixed one in j."""
    return np.array([intersection_distribution(q, length, fixed, a) for a in range(length + 1)])


def dimension_kernel(q: int, length: int, fixed: int, dimensions: Sequence[int]) -> Distribution:
    """The paper's K: the law of dim(V ∩ (V_1 + ... + V_n-1)), for uniform V_i in GF(q)^length."""
    total = np.eye(length + 1)[0]
    for dimension in dimensions:
        total = total @ sum_transition(q, length, dimension)
    return np.asarray(total @ meet_transition(q, length, fixed))
