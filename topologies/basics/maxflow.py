"""Computes maximum flows on numbered nodes, with SciPy's solver."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from topologies.basics.graph import Graph

Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Arcs:
    """The arrays hold a directed multigraph on the nodes 0 to size - 1, with whole capacities."""

    size: int
    tails: Integers
    heads: Integers
    capacities: Integers

    @classmethod
    def from_triples(cls, size: int, triples: Iterable[tuple[int, int, int]]) -> Arcs:
        tails, heads, capacities = np.array(list(triples), dtype=np.int64).reshape(-1, 3).T
        return cls(size, tails, heads, capacities)

    @classmethod
    def from_graph(cls, graph: Graph) -> tuple[Arcs, dict[str, int]]:
        """The arcs, one each way for an undirected link, and each node's number."""
        number = {node: index for index, node in enumerate(graph)}
        triples = [
            (number[tail], number[head], attributes.get("capacity", 1))
            for tail, head, attributes in graph.edges(data=True)
            if tail != head
        ]
        if not graph.is_directed():
            triples += [(head, tail, capacity) for tail, head, capacity in triples]
        return cls.from_triples(len(number), triples), number

    @cached_property
    def matrix(self) -> Any:
        """The capacity from each node to each other, with parallel arcs added up."""
        ends = (self.tails.astype(np.int32), self.heads.astype(np.int32))
        return csr_array((self.capacities.astype(np.int32), ends), shape=(self.size, self.size))

    def only(self, keep: NDArray[np.bool_]) -> Arcs:
        return Arcs(self.size, self.tails[keep], self.heads[keep], self.capacities[keep])

    def flow_value(self, source: int, sink: int) -> int:
        return int(maximum_flow(self.matrix, source, sink).flow_value)

    def residual(self, source: int, sink: int) -> Any:
        """The matrix of the capacity that a maximum flow leaves, without stored zeros."""
        residual = self.matrix - maximum_flow(self.matrix, source, sink).flow
        residual.eliminate_zeros()
        return residual

    def source_side(self, source: int, sink: int) -> NDArray[np.bool_]:
        """Which nodes lie before the minimum cut that is nearest to the source."""
        return reachable(self.residual(source, sink), source)

    def flow_paths(self, source: int, sink: int) -> list[tuple[list[int], int]]:
        """A maximum flow as simple paths: the nodes of each, and the amount that it carries."""
        flow = maximum_flow(self.matrix, source, sink).flow.tocoo()
        used = flow.data > 0
        onward: dict[int, dict[int, int]] = {}
        columns = (column[used].tolist() for column in (flow.row, flow.col, flow.data))
        for tail, head, amount in zip(*columns, strict=True):
            onward.setdefault(tail, {})[head] = amount
        paths = []
        while onward.get(source):
            walk = [source]
            position: dict[int, int] = {}
            while walk[-1] != sink and walk[-1] not in position:
                position[walk[-1]] = len(walk) - 1
                walk.append(next(iter(onward[walk[-1]])))
            if walk[-1] == sink:
                paths.append((walk, _subtract(onward, walk)))
            else:
                _subtract(onward, walk[position[walk[-1]] :])  # a circulation carries nothing
        return paths


def reachable(matrix: Any, start: int) -> NDArray[np.bool_]:
    """Which nodes a path from `start` reaches. Every stored entry is an arc, even a zero."""
    found = breadth_first_order(matrix, start, return_predecessors=False)
    return np.isin(np.arange(matrix.shape[0]), found)


def _subtract(onward: dict[int, dict[int, int]], walk: list[int]) -> int:
    """Remove from the flow as much as the walk carries, and return that amount."""
    steps = list(pairwise(walk))
    amount = min(onward[tail][head] for tail, head in steps)
    for tail, head in steps:
        onward[tail][head] -= amount
        if not onward[tail][head]:
            del onward[tail][head]
    return amount
