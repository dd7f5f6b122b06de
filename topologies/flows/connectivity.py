"""Computes the maximum flow from every node to one sink, far faster than one solve for each."""

import heapq
import math
from collections.abc import Container

from topologies.basics.maxflow import Arcs

# A failed search that met this many nodes is worth a pass over the graph to share its cut.
_LARGE_SEARCH = 32


def flows_to(arcs: Arcs, sink: int) -> list[float]:
    """maxflow(node → sink) for each node; infinite for the sink itself.

    Each flow is built by searches that head straight for the sink, and so cost about the length
    of a path. They stop at an upper bound, which spares most nodes the last search: the one that
    fails and has to explore everything.
    """
    search = _Search(arcs, sink)
    flows: list[float] = [0] * arcs.size
    for node in search.distance:
        flows[node] = math.inf
    for node in sorted(search.distance, reverse=True):
        if node == sink:
            continue
        heads = search.onward[node]
        bound = sum(min(capacity, flows[head]) for head, capacity in heads.items())
        # With a single way out, the bound is exact once the next node's flow is.
        exact = len(heads) == 1 and next(iter(heads)) > node
        flows[node] = bound if exact else search.flow(node, bound)
    return flows


class _Search:
    """Finds augmenting paths to one sink, and remembers the cuts that bound later flows."""

    def __init__(self, arcs: Arcs, sink: int) -> None:
        self._sink = sink
        merged = arcs.matrix.tocoo()
        triples = list(
            zip(*(a.tolist() for a in (merged.row, merged.col, merged.data)), strict=True)
        )
        self._feeders: list[list[int]] = [[] for _ in range(arcs.size)]
        for tail, head, _ in triples:
            self._feeders[head].append(tail)
        self.distance = self._distances(())
        self.onward: dict[int, dict[int, int]] = {node: {} for node in self.distance}
        for tail, head, capacity in triples:
            if head in self.distance and tail != sink:
                self.onward[tail][head] = capacity
        intake = sum(self.onward[tail][sink] for tail in self._feeders[sink])
        self._ceiling = dict.fromkeys(self.distance, intake)

    def flow(self, start: int, bound: float) -> int:
        residual: dict[int, dict[int, int]] = {}  # only the nodes that the flow has touched
        value = 0
        while value < min(bound, self._ceiling[start]):
            parents = self._explore(start, residual)
            if self._sink not in parents:
                if len(parents) > _LARGE_SEARCH:
                    self._share_cut(parents, value)
                break
            steps, node = [], self._sink
            residual.setdefault(node, {})
            while node != start:
                steps.append((parents[node], node))
                node = parents[node]
                if node not in residual:
                    residual[node] = dict(self.onward[node])
            amount = min(residual[tail][head] for tail, head in steps)
            for tail, head in steps:
                residual[tail][head] -= amount
                residual[head][tail] = residual[head].get(tail, 0) + amount
            value += amount
        return value

    def _explore(self, start: int, residual: dict[int, dict[int, int]]) -> dict[int, int]:
        """Each node's parent in a search that always goes on from the node nearest the sink."""
        parents, frontier = {start: start}, [(0, start)]
        while frontier and self._sink not in parents:
            node = heapq.heappop(frontier)[1]
            for head, capacity in (residual.get(node) or self.onward[node]).items():
                if capacity and head not in parents:
                    parents[head] = node
                    heapq.heappush(frontier, (self.distance[head], head))
        return parents

    def _share_cut(self, inside: dict[int, int], capacity: int) -> None:
        """Bound by this cut the flow of every node that has no way round it."""
        cut = {(tail, head) for tail in inside for head in self.onward[tail] if head not in inside}
        around = self._distances(cut)
        for node, ceiling in self._ceiling.items():
            if node not in around:
                self._ceiling[node] = min(ceiling, capacity)

    def _distances(self, barred: Container[tuple[int, int]]) -> dict[int, int]:
        distance, queue = {self._sink: 0}, [self._sink]
        for head in queue:
            for tail in self._feeders[head]:
                if tail not in distance and (tail, head) not in barred:
                    distance[tail] = distance[head] + 1
                    queue.append(tail)
        return distance
