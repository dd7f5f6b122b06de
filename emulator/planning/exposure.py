"""What one turned node or link leaves the sinks, given some filters.

Placing filters takes some hundred thousand small flows, so these have a compiled solver of their
own: SciPy's takes longer to call than to run.
"""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from codec.compiling import compiled
from codec.field.backend import Indices
from emulator.network.packet import Mask
from topologies import Network
from topologies.building.network import numbered
from topologies.flows.damage import Damage

_UNLIMITED = 1 << 40


@partial(compiled, allocates=True)
def _augment(graph: Any, tails: Any, room: Any, flow: Any, ends: Any, most: int) -> int:
    """Add up to `most` flow between two nodes, along shortest paths found from the sink back.

    The last node is the attacker, who feeds the links from `ends[2]` to before `ends[3]`.
    """
    heads, first_out, first_in, inward = graph
    source, sink, attacker, total = ends[0], ends[1], len(first_out) - 1, 0
    queue, via = np.empty(attacker + 1, np.int64), np.empty(attacker + 1, np.int64)
    while total < most:
        via[:] = 0  # a link's index + 1 if it is used forwards, and the negative if backwards
        queue[0], via[sink], start, stop = sink, 1, 0, 1
        while start < stop and not via[source]:
            node = queue[start]
            start += 1
            if node == attacker:
                low, high = ends[2], ends[3]
            else:
                low, high = first_out[node], first_out[node + 1]
                for position in range(first_in[node], first_in[node + 1]):
                    link = inward[position]
                    if flow[link] < room[link] and not via[tails[link]]:
                        via[tails[link]], queue[stop] = link + 1, tails[link]
                        stop += 1
            for link in range(low, high):
                if flow[link] and tails[link] == node and not via[heads[link]]:
                    via[heads[link]], queue[stop] = -link - 1, heads[link]
                    stop += 1
        if not via[source]:
            break
        amount, node = most - total, source
        while node != sink:
            link = abs(via[node]) - 1
            amount = min(amount, room[link] - flow[link] if via[node] > 0 else flow[link])
            node = heads[link] if via[node] > 0 else tails[link]
        node = source
        while node != sink:
            link = abs(via[node]) - 1
            flow[link] += amount if via[node] > 0 else -amount
            node = heads[link] if via[node] > 0 else tails[link]
        total += amount
    return total


@partial(compiled, allocates=True)
def _worst(
    graph: Any, links: Any, sinks: Any, filters: Any, low: int, high: int, holds: Any
) -> Any:
    """The least clean flow if these links turn, with its error flow and sink. Fills `holds`."""
    heads, tails, room, attacker = graph[0], links[0].copy(), links[1].copy(), len(holds)
    holds[:] = False
    for link in range(low, len(heads)):
        if link < high or holds[tails[link]]:
            if filters[heads[link]]:
                room[link] = 0
            else:
                holds[heads[link]] = True
    tails[low:high] = attacker
    flow, worst = np.empty_like(room), (_UNLIMITED, 0, 0)
    for sink in sinks:
        flow[:], error = 0, 0
        if holds[sink]:
            error = _augment(graph, tails, room, flow, (attacker, sink, low, high), _UNLIMITED)
        clean = _augment(graph, tails, room, flow, (0, sink, low, high), worst[0] + 1)
        if (clean, -error) < (worst[0], -worst[1]):
            worst = (clean, error, sink)
    return worst


class Exposure:
    """`relays` are the numbers of the nodes that could turn."""

    def __init__(self, network: Network) -> None:
        arcs, self._number = numbered(network)
        self._names, self.size = network.nodes, arcs.size
        tails, heads, capacities = map(
            np.ascontiguousarray, (arcs.tails, arcs.heads, arcs.capacities)
        )
        inward, nodes = heads.argsort(kind="stable"), np.arange(arcs.size + 1)
        self._first = tails.searchsorted(nodes)
        self._graph = heads, self._first, heads[inward].searchsorted(nodes), inward
        self._links = tails, capacities
        self._sinks = np.array([self._number[sink] for sink in network.sinks])
        self.relays: Indices = 1 + np.flatnonzero(np.diff(self._first)[1:])
        self._scratch = np.zeros(arcs.size, bool)

    def mask(self, filters: Collection[str]) -> Mask:
        mask = np.zeros(self.size, bool)
        mask[[self._number[name] for name in filters]] = True
        return mask

    def clean_flow(self, node: int, filters: Mask, holds: Mask | None = None) -> int:
        """At the worst sink, if this node turns. `holds` is filled with the nodes that get junk."""
        return self._flows(self._first[node], self._first[node + 1], filters, holds)[0]

    def rank(self, filters: Collection[str]) -> tuple[list[Damage[str]], list[Damage[int]]]:
        """Every relay and every link, worst first."""
        mask, first = self.mask(filters), self._first

        def ranked(spans: dict[Any, tuple[int, int]]) -> list[Damage[Any]]:
            flows = {culprit: self._flows(*span, mask) for culprit, span in spans.items()}
            found = [Damage(key, self._names[own[2]], *own[:2]) for key, own in flows.items()]
            return sorted(found, key=lambda damage: (damage.clean_flow, -damage.error_flow))

        nodes = {self._names[node]: (first[node], first[node + 1]) for node in self.relays}
        return ranked(nodes), ranked({link: (link, link + 1) for link in range(first[-1])})

    def _flows(
        self, low: int, high: int, filters: Mask, holds: Mask | None = None
    ) -> tuple[int, int, int]:
        holds = self._scratch if holds is None else holds
        return _worst(self._graph, self._links, self._sinks, filters, low, high, holds)  # type: ignore[no-any-return]
