"""A network with each link's model and share of a round, and each attacker's place."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from emulator.network.attacker import PlacedAttack
from emulator.network.layout import Layout
from emulator.network.link import LinkModel, LinkTable
from emulator.network.packet import Ports
from topologies import Network
from topologies.building.network import Link
from topologies.flows.sinks import sink_flows


@dataclass(frozen=True, eq=False)
class Wiring:
    """Capacities and results are in rounds of `round_seconds`.

    The engine cuts such a round into `steps` rounds of its own, in each of which a link has its
    share of slots. One of the network's whole capacities is `unit` packets a round.
    """

    network: Network
    models: tuple[LinkModel, ...]
    attackers: tuple[PlacedAttack, ...]
    round_seconds: float
    shares: tuple[float, ...]
    steps: float = 1
    unit: float = 1
    notices: tuple[str, ...] = ()
    filters: tuple[str, ...] = ()
    #: The filters that have not turned.
    filtering: frozenset[str] = frozenset()

    @property
    def step_seconds(self) -> float:
        return self.round_seconds / self.steps

    @cached_property
    def ports(self) -> dict[str, tuple[Ports, Ports]]:
        """Each node's incoming and outgoing ones, in the network's order."""
        ends: dict[str, tuple[dict[int, float], ...]] = {
            node: ({}, {}) for node in self.network.nodes
        }
        for index, (link, share) in enumerate(zip(self.network.links, self.shares, strict=True)):
            ends[link.head][0][index] = ends[link.tail][1][index] = share
        return {node: (Ports(own[0]), Ports(own[1])) for node, own in ends.items()}

    @cached_property
    def layout(self) -> Layout:
        network = self.network
        busy = {network.source, *network.sinks, *self.attackers_at, *self.filtering}
        for link, model in zip(network.links, self.models, strict=True):
            if any(state.noise for state in model.states):
                busy.add(link.tail)
        return Layout(self.ports, busy)

    @cached_property
    def table(self) -> LinkTable:
        flows = [share * self.steps for share in self.shares]
        return LinkTable(self.models, self.link_names, flows, self.round_seconds)

    @cached_property
    def min_cut(self) -> float:
        """The worst sink's, in packets a step."""
        return min(own.min_cut for own in sink_flows(self.network, (), self.shares).values())

    @cached_property
    def attackers_at(self) -> dict[str, list[PlacedAttack]]:
        by_node = defaultdict(list)
        for placed in self.attackers:
            by_node[placed.node].append(placed)
        return dict(by_node)

    @cached_property
    def link_names(self) -> list[str]:
        """Such as "c -> d", or "c -> d #2" for a second parallel link."""
        seen: Counter[str] = Counter()
        names = []
        for link in self.network.links:
            seen[name := f"{link.tail} -> {link.head}"] += 1
            names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        return names

    @cached_property
    def transit(self) -> float:
        """The seconds that a round takes to the farthest node."""
        return self.transit_over(self.network.links)

    def transit_over(self, links: Sequence[Link]) -> float:
        """The same over some of the links, which must reach all their nodes from the source."""
        kept = set(map(id, links))
        lengths = [
            model.longest_delay + max(self.step_seconds, self.round_seconds / model.capacity)
            if id(link) in kept
            else -math.inf
            for link, model in zip(self.network.links, self.models, strict=True)
        ]
        return max(self._distances(lengths, max).values())

    @cached_property
    def fastest(self) -> dict[str, float]:
        """The least delay between the source and each node, along the links in use."""
        return self.soonest(0)

    def soonest(self, packets: float) -> dict[str, float]:
        """The same for a message as long as so many packets, which each link must send whole."""
        seconds = packets * self.round_seconds
        lengths = [model.at(0).delay + seconds / model.capacity for model in self.models]
        return self._distances(lengths, min)

    def description(self) -> tuple[object, ...]:
        """All that it is, as plain values with a stable `repr`."""
        network = self.network
        links = self.link_names, self.models, self.shares, self.steps
        return (
            network.source,
            network.sinks,
            *links,
            self.attackers,
            self.filters,
            sorted(self.filtering),
        )

    def _distances(
        self, lengths: Sequence[float], best: Callable[[float, float], float]
    ) -> dict[str, float]:
        distance = {self.network.source: 0.0}
        for link, length in zip(self.network.links, lengths, strict=True):
            way = distance[link.tail] + length
            distance[link.head] = best(distance.get(link.head, way), way)
        return distance
