"""Gives rates in symbols over ℓ·N, for the header share λ = ℓ/N and error weight ω = s/ℓ."""

from math import log

from codec.sparse_graph.degrees import DegreeDistribution
from codec.theory.counting import count_matrices


def _check(header_share: float, error_weight: float) -> None:
    for name, value in (("header_share", header_share), ("error_weight", error_weight)):
        if not 0 <= value <= 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {value}")


def capacity(header_share: float, error_weight: float) -> float:
    """C = 1 - λ - ω + λω², which is (ℓ - s)(m - s)/(Nℓ); zero once s reaches m.

    >>> capacity(1 / 6, 1 / 2)
    0.375
    """
    _check(header_share, error_weight)
    return (1 - error_weight) * max(0.0, 1 - header_share * (1 + error_weight))


def singleton_bound(header_share: float, error_weight: float) -> float:
    """(1 - λ)(1 - 2ω): the most that a code with a worst-case guarantee carries."""
    _check(header_share, error_weight)
    return (1 - header_share) * max(0.0, 1 - 2 * error_weight)


def design_rate(header_share: float, error_weight: float, degrees: DegreeDistribution) -> float:
    """(1 - λ)(1 - ω)(1 - 2/P'(1)): the least that a code of the paper's ensemble carries."""
    _check(header_share, error_weight)
    return (1 - header_share) * (1 - error_weight) * degrees.rate


def finite_capacity(q: int, generation_size: int, payload_symbols: int, error_rank: int) -> float:
    """(ℓ·m - log_q A(s, ℓ, m))/(Nℓ): the capacity of the channel at its finite size."""
    count = count_matrices(q, generation_size, payload_symbols, error_rank)
    if count == 0:
        raise ValueError(f"no {generation_size} × {payload_symbols} matrix has rank {error_rank}")
    symbols = generation_size * payload_symbols - log(count, q)
    return symbols / (generation_size * (generation_size + payload_symbols))
