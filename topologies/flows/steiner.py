"""Finds light Steiner trees from the source (node 0) to the sinks, in a DAG with weights."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from topologies.basics.maxflow import Arcs

Reals = NDArray[np.float64]
# With many sinks, several join a greedy tree after each search, so that it takes at most so many.
_MOST_SEARCHES = 16


class TreeFinder:
    """A finder gives trees as sorted tuples of link indices. Weights must be positive."""

    def __init__(self, arcs: Arcs, sinks: Sequence[int], weights: Reals) -> None:
        self._size, self._sinks = arcs.size, sinks
        # Of parallel links, only the lightest matters.
        pairs = arcs.tails * arcs.size + arcs.heads
        order = np.lexsort((weights, pairs))
        self._pairs, first = np.unique(pairs[order], return_index=True)
        self._links = order[first]
        self._tails, self._heads = arcs.tails[self._links], arcs.heads[self._links]
        self._weights = weights[self._links]

    def lightest(self) -> tuple[int, ...]:
        """The lightest tree, by Dreyfus and Wagner's recursion over the subsets of the sinks."""
        size, all_sinks = self._size, (1 << len(self._sinks)) - 1
        costs: dict[int, Reals] = {}
        onward, splits = {}, {}
        for subset in range(1, all_sinks + 1):
            parts = [part for part in range(1, subset // 2 + 1) if part & subset == part]
            if parts:
                joined = np.array([costs[part] + costs[subset ^ part] for part in parts])
                splits[subset], start = np.array(parts)[joined.argmin(axis=0)], joined.min(axis=0)
            else:
                start = np.full(size, np.inf)
                start[self._sinks[subset.bit_length() - 1]] = 0
            costs[subset], onward[subset] = self._spread(start)
        parents: dict[int, int] = {}
        pending = [(0, all_sinks)]
        while pending:
            node, subset = pending.pop()
            while (head := int(onward[subset][node])) != size:
                parents[head], node = node, head
            if subset in splits:
                part = int(splits[subset][node])
                pending += [(node, part), (node, subset ^ part)]
        return self._tree(parents)

    def greedy(self) -> tuple[int, ...]:
        """A light tree: the sink nearest to the tree so far joins it, until all have."""
        graph = csr_array((self._weights, (self._tails, self._heads)), shape=(self._size,) * 2)
        parents: dict[int, int] = {}
        batch = 1 + len(self._sinks) // _MOST_SEARCHES
        while missing := [sink for sink in self._sinks if sink not in parents]:
            distance, before, _ = dijkstra(
                graph, indices=[0, *parents], min_only=True, return_predecessors=True
            )
            for node in sorted(missing, key=lambda sink: distance[sink])[:batch]:
                while node and node not in parents:
                    parents[node] = int(before[node])
                    node = parents[node]
        return self._tree(parents)

    def _spread(self, start: Reals) -> tuple[Reals, NDArray[np.int32]]:
        """For each node, the least of (distance to v) + start[v], and the next node that way."""
        size, seeds = self._size, np.flatnonzero(np.isfinite(start))
        # Search backwards from an extra node that is joined to each v at the price start[v].
        rows = np.concatenate([self._heads, np.full(len(seeds), size)])
        columns = np.concatenate([self._tails, seeds])
        prices = np.concatenate([self._weights, start[seeds]])
        graph = csr_array((prices, (rows, columns)), shape=(size + 1, size + 1))
        distance, before = dijkstra(graph, indices=[size], return_predecessors=True)
        return distance[0, :size], before[0]

    def _tree(self, parents: dict[int, int]) -> tuple[int, ...]:
        used: dict[int, int] = {}
        for node in self._sinks:
            while node and node not in used:
                used[node] = parents[node] * self._size + node
                node = parents[node]
        links = self._links[np.searchsorted(self._pairs, list(used.values()))]
        return tuple(sorted(links.tolist()))
