"""Chooses, among draws of the paper's ensemble, a graph that is fit for a transfer.

The numbers here decide which code a key gives, so they are part of the packet format.
"""

from codec.errors import SettingError
from codec.keystream import KeyStream
from codec.sparse_graph.degrees import DegreeDistribution
from codec.sparse_graph.tanner import TannerGraph

DRAWS = 3


def _cutoffs(k: int, variables: int) -> list[int]:
    """From the largest degree worth trying down to k, in steps of about a fifth."""
    cutoffs = [max(k, min(variables, 40 * k))]
    while cutoffs[-1] > k:
        cutoffs.append(max(k, cutoffs[-1] * 4 // 5))
    return cutoffs


def best_graph(
    variables: int, k: int, keys: KeyStream, degrees: DegreeDistribution | None = None
) -> TannerGraph:
    """The draw with the fewest checks whose (k + 1)-core is empty, over the cut-offs of ρ*_k.

    A user's own distribution replaces the cut-offs.
    """
    if degrees is None:
        candidates = [DegreeDistribution.capacity_achieving(k, b) for b in _cutoffs(k, variables)]
    else:
        candidates = [degrees] * DRAWS
    draws = [
        TannerGraph.draw(variables, candidate, keys.child(index, draw).read(32))
        for index, candidate in enumerate(candidates)
        for draw in range(DRAWS)
    ]
    for graph in sorted(draws, key=lambda graph: graph.checks):
        if not graph.core(k + 1).any():
            return graph
    raise SettingError(
        "degrees",
        f"none of {len(draws)} drawn graphs decodes; more checks need a degree of {k} or less",
    )
