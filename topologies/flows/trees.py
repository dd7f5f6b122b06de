"""The best that routing can do without coding: multicast trees that share the links' capacity."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from topologies.basics.maxflow import Arcs
from topologies.building.network import Network, numbered
from topologies.flows.steiner import Reals, TreeFinder

_MOST_EXACT_SINKS = 6
# Work is bounded by counts and not by the clock, so that a result is the same on any machine.
_MOST_ROUNDS = 150
_FEWEST_ROUNDS = 10
_WORK = 1_000_000
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Tree:
    """Links that reach every sink, in topological order, and the packets a round sent on them."""

    rate: float
    links: tuple[int, ...]


def pack_trees(network: Network) -> list[Tree]:
    """Trees whose rates add up to as much as can be found, the fastest first.

    With one sink they are the paths of a maximum flow. With more, a linear program sets the rates
    and prices the links, and the cheapest tree at those prices joins it, until none is worth its
    price. That is optimal for up to six sinks, unless a large network uses up the rounds first.

    >>> from topologies import build_network, generate
    >>> round(sum(tree.rate for tree in pack_trees(build_network(generate("butterfly")))), 6)
    1.5
    """
    arcs, number = numbered(network)
    sinks = [number[sink] for sink in network.sinks]
    trees = _paths(arcs, sinks[0]) if len(sinks) == 1 else _generate_columns(arcs, sinks)
    return sorted(trees, key=lambda tree: (-tree.rate, tree.links))


def _paths(arcs: Arcs, sink: int) -> list[Tree]:
    spare = arcs.capacities.tolist()
    parallel: dict[tuple[int, int], list[int]] = {}
    for index, pair in enumerate(zip(arcs.tails.tolist(), arcs.heads.tolist(), strict=True)):
        parallel.setdefault(pair, []).append(index)
    trees = []
    for nodes, amount in arcs.flow_paths(0, sink):
        while amount:
            links = tuple(parallel[step][-1] for step in pairwise(nodes))
            rate = min(amount, *(spare[link] for link in links))
            for step, link in zip(pairwise(nodes), links, strict=True):
                spare[link] -= rate
                if not spare[link]:
                    parallel[step].pop()
            trees.append(Tree(float(rate), links))
            amount -= rate
    return trees


def _generate_columns(arcs: Arcs, sinks: Sequence[int]) -> list[Tree]:
    ceiling = min(arcs.flow_value(0, sink) for sink in sinks)
    rounds = max(_FEWEST_ROUNDS, min(_MOST_ROUNDS, _WORK // len(arcs.tails)))
    columns = _spread_trees(arcs, sinks, min(4 * rounds, 4 * ceiling))
    for remaining in reversed(range(rounds)):
        rates, prices, load = _best_rates(arcs, columns)
        if not remaining or rates.sum() >= ceiling - _TOLERANCE:
            break
        # Most prices are zero. Among free links, prefer those with room to spare.
        crowding = (0.1 + load) / len(load)
        found = [TreeFinder(arcs, sinks, prices + share * crowding).greedy() for share in (1, 1e-3)]
        found = [tree for tree in found if prices[list(tree)].sum() < 1 - _TOLERANCE]
        if not found and len(sinks) <= _MOST_EXACT_SINKS:
            found = [TreeFinder(arcs, sinks, prices + _TOLERANCE * crowding).lightest()]
            found = [tree for tree in found if prices[list(tree)].sum() < 1 - _TOLERANCE]
        if not found:
            break
        columns = list(dict.fromkeys(columns + found))
    # The solver may overshoot a capacity by its own tolerance.
    rates = rates / max(1.0, load.max())
    pairs = zip(rates.tolist(), columns, strict=True)
    return [Tree(rate, links) for rate, links in pairs if rate > _TOLERANCE]


def _spread_trees(arcs: Arcs, sinks: Sequence[int], count: int) -> list[tuple[int, ...]]:
    """A good start: each tree makes its links dearer for the next."""
    weights = 1.0 / arcs.capacities
    trees = []
    for _ in range(count):
        trees.append(TreeFinder(arcs, sinks, weights).greedy())
        links = list(trees[-1])
        weights[links] *= 1 + arcs.capacities[links].min() / arcs.capacities[links]
    return list(dict.fromkeys(trees))


def _best_rates(arcs: Arcs, columns: Sequence[tuple[int, ...]]) -> tuple[Reals, Reals, Reals]:
    """The trees' rates, and for each link its price and the share of it that is used."""
    from scipy.optimize import linprog  # slow to import, and only routing needs it

    links, rows = np.unique(np.concatenate(columns), return_inverse=True)
    starts = np.cumsum([0, *map(len, columns)])
    usage: Any = csc_array((np.ones(len(rows)), rows, starts), shape=(len(links), len(columns)))
    result = linprog(-np.ones(len(columns)), A_ub=usage, b_ub=arcs.capacities[links])
    assert result.x is not None  # rates of zero are feasible, and every tree is bounded
    prices, load = np.zeros((2, len(arcs.tails)))
    prices[links] = np.maximum(0, -result.ineqlin.marginals)
    load[links] = usage @ result.x / arcs.capacities[links]
    return result.x, prices, load
