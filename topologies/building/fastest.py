"""Finds the links that carry the multicast min-cut soonest.

A node waits for its slowest input, so one detour delays every sink behind it. Each sink in turn
takes a min-cost flow, with delay as the cost and a discount on the links that are already taken.
"""

from collections.abc import Sequence
from itertools import islice, product

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from topologies.basics.maxflow import Arcs

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# The share of its cost that a link keeps once it is taken, in each try. Sharing saves links, but
# can chain one sink's detour to another's, and which share is best depends on the graph.
_DISCOUNTS = (0.5, 1.0, 0.0)
# This bounds arcs times sinks times tries, so that a large problem gets fewer tries.
_WORK = 100_000
# Whole costs keep the sums exact, so that ties fall the same way on every machine.
_COST_STEPS = 1_000_000


def fastest_links(arcs: Arcs, delays: Sequence[float], sinks: Sequence[int]) -> Flags:
    """Which arcs to keep. The source is node 0, and arcs are in topological order of tails."""
    cut = min(arcs.flow_value(0, sink) for sink in sinks)
    costs = np.round(np.array(delays) / (max(delays) or 1) * _COST_STEPS)
    arrival = _arrivals(arcs, costs)
    late_first = sorted(sinks, key=lambda sink: -arrival[sink])
    tries = max(1, _WORK // (len(costs) * len(sinks))) if len(sinks) > 1 else 1
    choices = []
    for discount, order in islice(product(_DISCOUNTS, (late_first, late_first[::-1])), tries):
        taken = np.zeros(len(costs), dtype=bool)
        for sink in order:
            # The 1 counts hops, which decide where delays are equal or zero.
            prices = np.where(taken, np.floor(discount * (costs + 1)), costs + 1)
            taken |= _cheapest_flow(arcs, prices, sink, cut)
        choices.append(taken)
    return min(choices, key=lambda kept: (max(_arrivals(arcs.only(kept), costs[kept])), kept.sum()))


def _arrivals(arcs: Arcs, costs: Floats) -> list[float]:
    """The cost of the longest path to each node."""
    arrival = [0.0] * arcs.size
    for tail, head, cost in zip(arcs.tails.tolist(), arcs.heads.tolist(), costs, strict=True):
        arrival[head] = max(arrival[head], arrival[tail] + cost)
    return arrival


def _cheapest_flow(arcs: Arcs, costs: Floats, sink: int, amount: int) -> Flags:
    """The arcs that a min-cost flow uses, by successive shortest paths."""
    count = len(costs)
    # Arc i + count undoes arc i.
    tails, heads = np.r_[arcs.tails, arcs.heads], np.r_[arcs.heads, arcs.tails]
    room, reduced = np.r_[arcs.capacities, np.zeros(count, np.int64)], np.r_[costs, -costs]
    pairs = tails * arcs.size + heads
    while amount:
        # A matrix holds one arc for a pair of nodes: the cheapest that has room.
        usable = np.flatnonzero(room)
        usable = usable[np.lexsort((reduced[usable], pairs[usable]))]
        usable = usable[np.diff(pairs[usable], prepend=-1) > 0]
        ends = tails[usable].astype(np.int32), heads[usable].astype(np.int32)
        matrix = csr_array((reduced[usable], ends), shape=(arcs.size, arcs.size))
        distance, before, _ = dijkstra(matrix, indices=[0], return_predecessors=True, min_only=True)
        steps, node = [], sink
        while node:
            steps.append(int(before[node]) * arcs.size + node)
            node = int(before[node])
        path = usable[np.searchsorted(pairs[usable], steps)]
        sent = min(amount, int(room[path].min()))
        room[path] -= sent
        room[(path + count) % (2 * count)] += sent
        amount -= sent
        # Potentials keep every usable arc's cost from falling below zero.
        potential = np.minimum(distance, distance[sink])
        reduced += potential[tails] - potential[heads]
    return np.asarray(room[count:] > 0)
