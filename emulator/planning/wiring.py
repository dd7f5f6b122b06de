"""A network with each link's model and each attacker's place."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from emulator.network.link import LinkModel
from topologies import Network


@dataclass(frozen=True)
class PlacedAttack:
    """One attacking node, and those of its outgoing links that it attacks."""

    node: str
    links: tuple[int, ...]
    attack: str
    probability: float
    budget: int | None


@dataclass(frozen=True, eq=False)
class Wiring:
    network: Network
    models: tuple[LinkModel, ...]
    attackers: tuple[PlacedAttack, ...]

    @cached_property
    def inputs(self) -> dict[str, dict[int, int]]:
        """For each node, the capacity of each incoming link by its index."""
        return self._by_end("head")

    @cached_property
    def outputs(self) -> dict[str, dict[int, int]]:
        return self._by_end("tail")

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

    def longest_path(self, lengths: Sequence[float]) -> dict[str, float]:
        """From the source to each node, given each link's length."""
        distance = dict.fromkeys(self.network.nodes, 0.0)
        for link, length in zip(self.network.links, lengths, strict=True):
            distance[link.head] = max(distance[link.head], distance[link.tail] + length)
        return distance

    def description(self) -> tuple[object, ...]:
        """All that it is, as plain values with a stable `repr`."""
        network = self.network
        return network.source, network.sinks, self.link_names, self.models, self.attackers

    def _by_end(self, end: str) -> dict[str, dict[int, int]]:
        ports: dict[str, dict[int, int]] = {node: {} for node in self.network.nodes}
        for index, link in enumerate(self.network.links):
            ports[getattr(link, end)][index] = link.capacity
        return ports
