"""Runs the paper's three recursions for a message's dimension. Row t of each is round t."""

from fractions import Fraction

import numpy as np

from codec.sparse_graph.degrees import DegreeDistribution
from codec.theory.counting import Distribution, meet_transition, sum_transition

MAX_DENOMINATOR = 1000


def integer_evolution(
    degrees: DegreeDistribution, *, q: int, length: int, error_rank: int, rounds: int
) -> Distribution:
    """Entry [t, j] is P(D^(t) = j), for variables of this length, with the exact kernel."""
    sums = np.array([sum_transition(q, length, added) for added in range(error_rank + 1)])
    meet = meet_transition(q, length, error_rank)
    history = [np.eye(error_rank + 1)[error_rank]]
    for _ in range(rounds):
        add_one = np.tensordot(history[-1], sums, axes=1)
        total, mixture = np.eye(length + 1)[0], np.zeros(length + 1)
        for degree in range(1, max(degrees.edge) + 1):
            mixture += degrees.edge.get(degree, 0.0) * total
            total = total @ add_one
        history.append(mixture @ meet / mixture.sum())
    return np.array(history)


def rescaled_evolution(
    degrees: DegreeDistribution, *, k: float | Fraction, rounds: int
) -> Distribution:
    """The law of ξ^(t+1) = [Σ ξ_i^(t) + 1 - k], clipped to [0, 1], where k = d/s.

    For k = p/r in lowest terms ξ stays on multiples of 1/r, and entry [t, j] is P(ξ^(t) = j/r).
    A float k stands for the nearest fraction with r ≤ 1,000.
    """
    if k < 1:
        raise ValueError(f"k must be at least 1, not {k}")
    full, steps = Fraction(k).limit_denominator(MAX_DENOMINATOR).as_integer_ratio()
    history = [np.eye(steps + 1)[steps]]
    for _ in range(rounds):
        # Sums are in units of 1/r. All from k up give ξ = 1, so the last entry gathers them.
        total, mixture = np.zeros(full + 1), np.zeros(full + 1)
        total[0] = 1
        for degree in range(1, max(degrees.edge) + 1):
            mixture += degrees.edge.get(degree, 0.0) * total
            longer = np.convolve(total, history[-1])
            total = np.append(longer[:full], longer[full:].sum())
        law = np.append(mixture[: full - steps + 1].sum(), mixture[full - steps + 1 :])
        history.append(law / law.sum())
    return np.array(history)


def scalar_evolution(degrees: DegreeDistribution, *, k: int, rounds: int) -> Distribution:
    """α_t = P(ξ^(t) = 1) for whole k: α_t+1 = Σ_n ρ_n·P(Binomial(n - 1, α_t) ≥ k), α_0 = 1."""
    from scipy.special import bdtrc

    if k != int(k) or k < 1:
        raise ValueError(f"k must be a whole number, not {k}; rescaled_evolution takes fractions")
    history = [1.0]
    for _ in range(rounds):
        terms = (rho * bdtrc(k - 1, n - 1, history[-1]) for n, rho in degrees.edge.items() if n > k)
        history.append(min(1.0, float(sum(terms))))
    return np.array(history)
