"""Orders the nodes so as to turn a graph with cycles into a DAG that keeps its min-cuts high.

Pointing links away from the source by distance tends to leave a far sink a single path. Here each
sink in turn claims a maximum flow that agrees with the paths claimed before it.
"""

import heapq
import random
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import cg

from topologies.basics.maxflow import Arcs, Integers

# Tries differ in the order of the sinks and in their paths, and one seldom finds the best DAG.
_TRIES = 60
# Once the least cut is as high as it can be, more tries only help the better-placed sinks.
_ENOUGH_TRIES = 10
# This bounds arcs times sinks times tries, so that a large problem gets fewer tries.
_WORK = 200_000
# A sink seeks a flow so many times, each time avoiding the arcs that closed a cycle before.
_REROUTINGS = 8


def flow_order(
    arcs: Arcs, source: int, sinks: Sequence[int], *, seed: int, tries: int = _TRIES
) -> tuple[list[int], int]:
    """Order the nodes that the source reaches; the arcs that point forward form the DAG.

    Also returns the least min-cut that a sink has in that DAG.
    """
    triples = np.array([arcs.tails, arcs.heads, arcs.capacities], np.int64).tobytes()
    order, cut = _best_order(arcs.size, triples, source, tuple(sinks), seed, tries)
    return list(order), cut


@lru_cache(maxsize=4)  # the points of a sweep nearly always share their graph
def _best_order(
    size: int, triples: bytes, source: int, sinks: tuple[int, ...], seed: int, tries: int
) -> tuple[list[int], int]:
    generator = random.Random(seed)
    arcs = Arcs(size, *np.frombuffer(triples, np.int64).reshape(3, -1))
    arcs = arcs.only(arcs.heads != source)
    potential = _potential(arcs, source, sinks)
    cuts = [arcs.flow_value(source, sink) for sink in sinks]
    best: list[int] = []
    best_score = (-1, -1)
    for attempt in range(max(1, min(tries, _WORK // (len(arcs.tails) * len(sinks))))):
        claimed = _PartialOrder()
        turns = generator.sample(sinks, len(sinks))
        # Multicast runs at the least cut. So in every other try, until all have had their turn, a
        # sink takes only what would beat the best order so far.
        share = min(*cuts, best_score[0] + 1)
        for most in (share, max(cuts)) if attempt % 2 else (max(cuts),):
            for sink in turns:
                _claim_paths(arcs, source, sink, most, claimed, generator)
        order = _complete(arcs, source, claimed, potential)
        position = np.full(arcs.size, arcs.size)
        position[order] = np.arange(len(order))
        forward = arcs.only(position[arcs.tails] < position[arcs.heads])
        kept = [forward.flow_value(source, sink) for sink in sinks]
        if (min(kept), sum(kept)) > best_score:
            best, best_score = order, (min(kept), sum(kept))
        if kept == cuts or (best_score[0] == min(cuts) and attempt >= _ENOUGH_TRIES):
            break
    return best, best_score[0]


class _PartialOrder:
    """Records the paths claimed so far, and so which node must precede which."""

    def __init__(self) -> None:
        self.successors: dict[int, set[int]] = {}
        self._later: dict[int, int] = {}  # for each node, the nodes after it as a bit mask

    def precedes(self, first: int, second: int) -> bool:
        return first in self._later and bool(self._later[first] >> second & 1)

    def conflict(self, path: list[int]) -> int | None:
        """The index of the first node of a path that must come before an earlier one."""
        passed = 0
        for index, node in enumerate(path):
            if self._later.get(node, 0) & passed:
                return index
            passed |= 1 << node
        return None

    def add(self, path: list[int]) -> None:
        if all(self.precedes(tail, head) for tail, head in pairwise(path)):
            return
        for tail, head in pairwise(path):
            self.successors.setdefault(tail, set()).add(head)
        for node in TopologicalSorter(self.successors).static_order():
            later = 0
            for head in self.successors.get(node, ()):
                later |= self._later[head] | 1 << head
            self._later[node] = later


def _claim_paths(
    arcs: Arcs, source: int, sink: int, most: int, claimed: _PartialOrder, generator: random.Random
) -> None:
    """Add to `claimed` paths to the sink that close no cycle, until they carry `most`."""
    # The solver breaks ties by node number, so renumbering gives each try other paths.
    original = generator.sample(range(arcs.size), arcs.size)
    renumbered: Integers = np.argsort(original)
    merged = arcs.matrix.tocoo()
    pairs = list(zip(merged.row.tolist(), merged.col.tolist(), strict=True))
    spare = dict(zip(pairs, merged.data.tolist(), strict=True))
    for _ in range(_REROUTINGS):
        usable = [0 if claimed.precedes(head, tail) else spare[tail, head] for tail, head in pairs]
        shuffled = Arcs(arcs.size, renumbered[merged.row], renumbered[merged.col], np.array(usable))
        paths = shuffled.flow_paths(int(renumbered[source]), int(renumbered[sink]))
        complete = True
        for numbers, amount in sorted(paths, key=lambda entry: len(entry[0])):
            path = [original[number] for number in numbers]
            index = claimed.conflict(path)
            if index is None:
                claimed.add(path)
                for step in pairwise(path):
                    spare[step] -= amount
                most -= amount
                if most <= 0:
                    return
                continue
            # The arcs are harmless one by one but close a cycle together: bar the last new one.
            steps = [step for step in pairwise(path[: index + 1]) if not claimed.precedes(*step)]
            spare[steps[-1]] = 0
            complete = False
        if complete:
            return


def _potential(arcs: Arcs, source: int, sinks: Sequence[int]) -> list[float]:
    """Voltages with the source at 0 and the sinks at 1.

    They have no local peak or dip, so a node sorted by them has a link in and a link out, and the
    links that no claimed path uses survive as spare routes.
    """
    conductance = ((arcs.matrix + arcs.matrix.T) > 0).astype(float)
    voltage = np.zeros(arcs.size)
    voltage[list(sinks)] = 1
    free = np.setdiff1d(np.arange(arcs.size), [source, *sinks])
    if len(free):
        laplacian = (diags_array(conductance.sum(axis=1)) - conductance).tocsr()
        currents = (conductance @ voltage)[free]
        voltage[free] = cg(laplacian[free][:, free], currents, rtol=1e-10)[0]
    # Rounding makes ties exact, whatever the machine's last digits.
    return [float(value) for value in voltage.round(6)]


def _complete(arcs: Arcs, source: int, claimed: _PartialOrder, potential: list[float]) -> list[int]:
    """Extend the claimed order to all nodes, each of which comes after a node that feeds it."""
    waiting = Counter(head for heads in claimed.successors.values() for head in heads)
    starts, heads = arcs.matrix.indptr.tolist(), arcs.matrix.indices.tolist()
    order, queued, ready = [], {source}, [(0.0, 0, source)]
    while ready:
        node = heapq.heappop(ready)[-1]
        order.append(node)
        waiting.subtract(claimed.successors.get(node, ()))
        for head in heads[starts[node] : starts[node + 1]]:
            if head not in queued and not waiting[head]:
                queued.add(head)
                heapq.heappush(ready, (potential[head], len(queued), head))
    return order
