"""Routing without coding does best by packing multicast trees into the links' capacities."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from topologies.basics.maxflow import Arcs
from topologies.building.network import Network, numbered
from topologies.flows.steiner import Reals, TreeFinder

# The exact search for a tree takes 3^sinks steps.
_MOST_EXACT_SINKS = 6
# Iterations times links are bounded by a count, so that a result is the same on any machine.
_WORK, _MOST_ITERATIONS = 1_000_000, 150
# Trees to start from, for each unit of the min-cut. With fewer, the greedy search can stall early.
_STARTING_TREES = 4
# Most prices are zero, so the greedy search also weighs a link by its load, once strongly and once
# only to break ties. An idle link weighs a little too, which keeps trees short.
# Other values find other trees, and so would change the trials of stored sweeps.
_CROWDING_SHARES, _IDLE_WEIGHT = (1, 1e-3), 0.1
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Tree:
    """A tree sends `rate` packets per round on `links`, in topological order, to every sink."""

    rate: float
    links: tuple[int, ...]


def pack_trees(network: Network) -> list[Tree]:
    """Trees whose rates add up to as much as can be found, the fastest first.

    With one sink they are the paths of a maximum flow. With more, a linear program sets the rates
    and prices the links, and the cheapest tree at those prices joins it, until none is worth its
    price. That is optimal for up to six sinks, unless a large network runs out of iterations first.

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
    iterations = min(_MOST_ITERATIONS, _WORK // len(arcs.tails))
    columns = _spread_trees(arcs, sinks, _STARTING_TREES * min(iterations, ceiling))
    for remaining in reversed(range(iterations)):
        rates, prices, load = _best_rates(arcs, columns)
        if not remaining or rates.sum() >= ceiling - _TOLERANCE:
            break
        crowding = (_IDLE_WEIGHT + load) / len(load)
        found = [TreeFinder(arcs, sinks, prices + s * crowding).greedy() for s in _CROWDING_SHARES]
        if not (found := _profitable(found, prices)) and len(sinks) <= _MOST_EXACT_SINKS:
            lightest = TreeFinder(arcs, sinks, prices + _TOLERANCE * crowding).lightest()
            found = _profitable([lightest], prices)
        if not found:
            break
        columns = list(dict.fromkeys(columns + found))
    # The solver may overshoot a capacity by its own tolerance.
    rates = rates / max(1.0, load.max())
    pairs = zip(rates.tolist(), columns, strict=True)
    return [Tree(rate, links) for rate, links in pairs if rate > _TOLERANCE]


def _profitable(trees: list[tuple[int, ...]], prices: Reals) -> list[tuple[int, ...]]:
    return [tree for tree in trees if prices[list(tree)].sum() < 1 - _TOLERANCE]


def _spread_trees(arcs: Arcs, sinks: Sequence[int], count: int) -> list[tuple[int, ...]]:
    """Trees to start from, which overlap little since each makes its links dearer for the next."""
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
