"""A wiring is a network with a model for each link and a place for each attacker."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from heapq import heappop, heappush

from emulator.coding.slots import width
from emulator.network.attacker import PlacedAttack
from emulator.network.link_model import LinkModel, LinkSpec
from emulator.network.network import Blueprint
from topologies import Network
from topologies.building.as_given import WAY_BACK
from topologies.building.network import Link
from topologies.flows.sinks import sink_flows


@dataclass(frozen=True, eq=False)
class Wiring:
    """A wiring describes a scenario's network, in rounds of `round_seconds`.

    A multicast cuts such a round into `steps`, in each of which a link has its entry of `shares` as
    slots. One unit of the graph's whole capacities is `unit` packets per round.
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
    #: The filters that are not Byzantine.
    filtering: frozenset[str] = frozenset()
    #: True for a multicast's DAG, and False for a graph as it was given, with its ways back.
    is_dag: bool = True
    #: The coded packets per second that the links out of a node share, for the nodes with a limit.
    uploads: Mapping[str, float] = field(default_factory=dict)

    @property
    def step_seconds(self) -> float:
        return self.round_seconds / self.steps

    def whole_rounds(self, steps: int) -> int:
        """The rounds that so many steps take, rounded up."""
        return math.ceil(steps / self.steps - 1e-9)

    @cached_property
    def blueprint(self) -> Blueprint:
        links = [
            LinkSpec(link.tail, link.head, model, WAY_BACK in link.attributes)
            for link, model in zip(self.network.links, self.models, strict=True)
        ]
        return Blueprint(
            self.network.nodes,
            links,
            self.attackers,
            self.round_seconds,
            self.notices,
            self.uploads,
        )

    @cached_property
    def widths(self) -> list[int]:
        """The most slots that each link has in a step."""
        return [width(share) for share in self.shares]

    def can_fall_behind(self, link: int) -> bool:
        """Whether the link is at some time too slow for its share of slots."""
        return self.models[link].least_capacity < self.shares[link] * self.steps * (1 - 1e-9)

    @cached_property
    def slot_counts(self) -> dict[str, tuple[int, int]]:
        """The most slots into and out of each node in a step."""
        of = self.widths.__getitem__
        return {
            name: (sum(map(of, incoming)), sum(map(of, outgoing)))
            for name, (incoming, outgoing) in self.blueprint.links_at.items()
        }

    @cached_property
    def min_cut(self) -> float:
        """The worst sink's min-cut, in packets a step."""
        return min(flows.min_cut for flows in sink_flows(self.network, (), self.shares).values())

    @cached_property
    def attackers_at(self) -> dict[str, list[PlacedAttack]]:
        by_node = defaultdict(list)
        for placed in self.attackers:
            by_node[placed.node].append(placed)
        return dict(by_node)

    @cached_property
    def link_names(self) -> list[str]:
        """Names such as "c -> d", or "c -> d #2" for a second parallel link."""
        seen: Counter[str] = Counter()
        names = []
        for link in self.network.links:
            seen[name := f"{link.tail} -> {link.head}"] += 1
            names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        return names

    @cached_property
    def change_times(self) -> list[float]:
        """The times at which a link or an attacker changes, from -∞ on."""
        times = {state.start for model in self.models for state in model.states}
        times |= {time for placed in self.attackers for time in (placed.at, placed.until)}
        return sorted(times - {math.inf})

    def transit_over(self, links: Sequence[Link]) -> float:
        """The seconds that a round takes to the farthest node, over these links of a DAG."""
        kept, latest = set(map(id, links)), {self.network.source: 0.0}
        for link, model in zip(self.network.links, self.models, strict=True):
            if id(link) in kept:
                sending = max(self.step_seconds, self.round_seconds / model.capacity)
                arrival = latest[link.tail] + (model.longest_delay + sending)
                latest[link.head] = max(latest.get(link.head, 0.0), arrival)
        return max(latest.values())

    def soonest(self, packets: float) -> dict[str, float]:
        """The least time to each node for a message of so many packets, sent whole on each link."""
        seconds = packets * self.round_seconds
        return self.shortest_paths(
            lambda link: link.model.at(0).delay + seconds / link.model.capacity
        )

    def shortest_paths(self, length: Callable[[LinkSpec], float]) -> dict[str, float]:
        """The distance from the source to each node that it reaches without a way back."""
        links, links_at = self.blueprint.links, self.blueprint.links_at
        distances, frontier = {self.network.source: 0.0}, [(0.0, self.network.source)]
        while frontier:
            distance, node = heappop(frontier)
            for index in links_at[node][1] if distance == distances[node] else ():
                link, known = links[index], distances.get(links[index].head, math.inf)
                may_gain = distance < known and not link.is_way_back
                if may_gain and (further := distance + length(link)) < known:
                    distances[link.head] = further
                    heappush(frontier, (further, link.head))
        return distances

    def description(self) -> tuple[object, ...]:
        """The whole wiring as plain values with a stable `repr`."""
        network, queues = self.network, [model.queue for model in self.models]
        links = self.link_names, self.models, self.shares, self.steps
        filters = self.filters, sorted(self.filtering)
        # Stored sweeps are recognised by this, so queues and uploads appear only if they are used.
        later: list[object] = [queues] if any(queue is not None for queue in queues) else []
        later += [dict(self.uploads)] if self.uploads else []
        return network.source, network.sinks, *links, self.attackers, *filters, *later
