"""This module finds or draws the links and nodes of failures, attackers and upload limits."""

from collections import defaultdict
from functools import cached_property

from emulator.errors import ScenarioError, at_key
from emulator.network.attacker import PlacedAttack
from emulator.network.network import links_at
from emulator.randomness import stream
from emulator.scenario.links import Failure
from emulator.scenario.settings import Adversary, Scenario
from emulator.scenario.values import count_of
from topologies import Network
from topologies.basics.graph import Graph, find_node
from topologies.building.as_given import WAY_BACK
from topologies.errors import quoted

_UNUSED = "has no effect, since no path from the source to a sink uses it"


def link_ends(graph: Graph, pair: tuple[str, str], key: str) -> tuple[str, str]:
    with at_key(key):
        tail, head = (find_node(graph, name) for name in pair)
    if not graph.has_edge(tail, head):
        hint = "; there is one the other way" if graph.has_edge(head, tail) else ""
        raise ScenarioError(key, f"there is no link from {quoted(tail)} to {quoted(head)}{hint}")
    return tail, head


class Finder:
    """A finder looks names up in the graph as it was read, and finds their links in the network.

    With `is_pruned`, the network is the fastest subgraph, and it is no mistake to name other links.
    """

    def __init__(self, network: Network, *, is_pruned: bool = False) -> None:
        self.graph, self.network, self._is_pruned = network.whole, network, is_pruned
        #: The keys that name what that subgraph left out.
        self.left_out: list[str] = []

    def unused(self, key: str, cause: str = _UNUSED) -> None:
        if not self._is_pruned:
            raise ScenarioError(key, cause)
        self.left_out.append(key)

    def links(self, place: Adversary | Failure, key: str) -> list[int]:
        """The indices of the links that an adversary holds, or that a failure takes down."""
        cause = _UNUSED
        if place.link is not None:
            key = f"{key}.link"
            tail, head = link_ends(self.graph, place.link, key)
            found = self._between(tail, head)
            if not found and (self.network.oriented or not self.graph.is_directed()):
                found = self._between(head, tail)
            found = self._both_ways(found, with_ways_back=isinstance(place, Failure))
        else:
            key = f"{key}.node"
            with at_key(key):
                node = find_node(self.graph, place.node)
            found = self.leaving(node)
            if isinstance(place, Failure):
                found += self._links_at.get(node, ([], []))[0]
            elif node in self._links_at and not found:
                cause = f"has no effect, since {quoted(node)} sends to nobody"
        if not found:
            self.unused(key, cause)
        return found

    def pairs(self) -> list[list[int]]:
        """Each link of the graph that is in use, as the indices of its one or two directions."""
        links = enumerate(self.network.links)
        forward = [index for index, link in links if WAY_BACK not in link.attributes]
        first = self.network.links[0]
        if self.graph.is_directed() or not self._between(first.head, first.tail):
            return [[index] for index in forward]
        half = len(forward) // 2
        return [[index, index + half] for index in range(half)]

    def _both_ways(self, found: list[int], *, with_ways_back: bool) -> list[int]:
        """Add the other direction of an undirected link, and of a one-way link if asked."""
        if not found:
            return found
        links, is_two_way = self.network.links, not self.graph.is_directed()
        return found + [
            index
            for index in self.leaving(links[found[0]].head)
            if links[index].head == links[found[0]].tail
            and (is_two_way or (with_ways_back and WAY_BACK in links[index].attributes))
        ]

    def leaving(self, node: str) -> list[int]:
        return list(self._links_at.get(node, ([], []))[1])

    def _between(self, tail: str, head: str) -> list[int]:
        return [index for index in self.leaving(tail) if self.network.links[index].head == head]

    @cached_property
    def _links_at(self) -> dict[str, tuple[list[int], list[int]]]:
        return links_at(self.network.nodes, self.network.links)


def place_attackers(
    scenario: Scenario, finder: Finder
) -> tuple[tuple[PlacedAttack, ...], set[str]]:
    """Return the attacks and the Byzantine nodes. An attacked link leaves its tail honest."""
    placed, byzantine, taken = list[PlacedAttack](), set[str](), set[int]()
    for number, adversary in enumerate(scenario.adversaries):
        if adversary.node is None and adversary.link is None:
            links = _drawn_links(scenario, number, finder, taken)
        else:
            links = finder.links(adversary, f"adversaries.{number}")
        taken.update(links)
        by_node = defaultdict(list)
        for index in links:
            by_node[finder.network.links[index].tail].append(index)
        if adversary.node is not None or adversary.random_nodes:
            byzantine.update(by_node)
        strength = adversary.probability, adversary.budget
        placed += (
            PlacedAttack(node, tuple(indices), adversary.attack, *strength, *adversary.span)
            for node, indices in by_node.items()
        )
    return tuple(placed), byzantine


def _drawn_links(scenario: Scenario, number: int, finder: Finder, taken: set[int]) -> list[int]:
    """Draw the links of this adversary's `random_nodes` or `random_links`, apart from the taken."""
    adversary, network = scenario.adversaries[number], finder.network
    if adversary.random_nodes is not None:
        senders = [n for n in network.nodes if n != network.source and finder.leaving(n)]
        sinks = set(network.sinks)
        # Sinks that forward are drawn only if no other node does.
        relays = [node for node in senders if node not in sinks] or senders
        groups = [finder.leaving(node) for node in relays]
        count = count_of(adversary.random_nodes, len(network.nodes) - 1)
        key, what = f"adversaries.{number}.random_nodes", "relays"
    else:
        groups, count = finder.pairs(), adversary.random_links or 0
        key, what = f"adversaries.{number}.random_links", "links"
    if not groups:
        raise ScenarioError(key, "no node but the source sends anything; use random_links")
    groups = [group for group in groups if taken.isdisjoint(group)]
    if count > len(groups):
        raise ScenarioError(key, f"is {count}, and only {len(groups)} honest {what} are in use")
    order = stream(scenario.seed, "placement", number).permutation(len(groups))
    return sorted(index for chosen in order[:count] for index in groups[chosen])


def node_uploads(scenario: Scenario, network: Network) -> dict[str, float]:
    """The upload of each node that has a limit, in bits per second."""
    settings = scenario.nodes
    overridden: dict[str, float] = {}
    others = [name for name in network.nodes if name != network.source]
    for number, override in enumerate(settings.overrides):
        key = f"nodes.overrides.{number}"
        if override.share is None:
            with at_key(f"{key}.names"):
                names = [find_node(network.whole, name) for name in override.names or ()]
        else:
            free = [name for name in others if name not in overridden]
            count = count_of(override.share, len(others))
            # Shares that add up to 100% may each have been rounded up.
            if count > len(free) + number:
                cause = f"is {count:,} nodes, and only {len(free):,} have no override yet"
                raise ScenarioError(f"{key}.share", cause)
            order = stream(scenario.seed, "uploads", number).permutation(len(free))
            names = [free[index] for index in order[:count]]
        overridden |= dict.fromkeys(names, override.upload)
    return (dict.fromkeys(network.nodes, settings.upload) if settings.upload else {}) | overridden
