"""Defines the distributions of check degrees, from which the paper's ensemble is drawn."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite

from codec.errors import SettingError, whole_number

MAX_DEGREE = 1 << 16


def _normalised(weights: Mapping[int, float]) -> dict[int, float]:
    for degree, weight in weights.items():
        whole_number("degrees", degree, 1, MAX_DEGREE)
        if not (isfinite(weight) and weight >= 0):
            raise SettingError("degrees", f"the share of degree {degree} cannot be {weight}")
    total = sum(weights.values())
    if total <= 0:
        raise SettingError("degrees", "needs at least one degree with a positive share")
    return {degree: weight / total for degree, weight in sorted(weights.items()) if weight > 0}


@dataclass(frozen=True)
class DegreeDistribution:
    """In the edge perspective ρ, `edge[n]` is the share of edges that meet a check of degree n.

    Shares are scaled to sum to one.

    >>> round(DegreeDistribution.capacity_achieving(k=4, cutoff=12).rate, 6)
    0.636364
    """

    edge: Mapping[int, float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "edge", _normalised(self.edge))

    @classmethod
    def from_node_perspective(cls, node: Mapping[int, float]) -> "DegreeDistribution":
        """From P, where `node[n]` is the share of checks of degree n: ρ_n ∝ n·P_n."""
        return cls({degree: degree * share for degree, share in _normalised(node).items()})

    @classmethod
    def capacity_achieving(cls, k: int, cutoff: int) -> "DegreeDistribution":
        """ρ*_k,i = (k - 1)/((i - 1)(i - 2)) for k < i ≤ cutoff, with the rest on degree k."""
        whole_number("k", k, 2, MAX_DEGREE)
        whole_number("cutoff", cutoff, k, MAX_DEGREE)
        shares = {i: (k - 1) / ((i - 1) * (i - 2)) for i in range(k + 1, cutoff + 1)}
        return cls({k: (k - 1) / (cutoff - 1), **shares})

    @property
    def node(self) -> dict[int, float]:
        """P, the node perspective."""
        return _normalised({degree: share / degree for degree, share in self.edge.items()})

    @property
    def rate(self) -> float:
        """The share of variables that carry data: 1 - 2∫ρ, which is 1 - 2/P'(1)."""
        return 1 - 2 * sum(share / degree for degree, share in self.edge.items())

    def degree_sequence(self, edges: int) -> list[int]:
        """Check degrees that follow the distribution and sum to `edges`.

        From the highest degree down, edges too few for one more check pass to the next degree.
        Those left at the end make one smaller check, so rounding never makes decoding harder.
        """
        degrees: list[int] = []
        owed = 0.0
        for degree, share in sorted(self.edge.items(), reverse=True):
            owed += share * edges
            count = int(owed / degree + 1e-9)
            degrees += [degree] * count
            owed -= count * degree
        rest = edges - sum(degrees)
        return [*degrees, rest] if rest else degrees
