"""This module places filters, knowing the network but not its attackers."""

from collections.abc import Callable, Collection
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import combinations, compress
from math import comb

import numpy as np

from codec.field.backend import Indices
from emulator.errors import ScenarioError, at_key
from emulator.planning.model.layout import Mask
from emulator.planning.placement import Finder
from emulator.planning.vulnerability import Vulnerability
from emulator.randomness import derive, stream
from emulator.scenario.settings import Scenario
from emulator.scenario.values import count_of
from topologies import Network
from topologies.basics.graph import find_node
from topologies.errors import quoted

MAX_NODES = 500
# Adding one filter at a time misses those that only help together. So every choice is tried while
# that takes about a second, which is while choices × nodes × links stay below this.
_EXHAUSTIVE = 2_000_000
# One relay that can cut a sink off weighs more than any sum of flows.
_STRANDED = 1 << 40
#: A function that is called with the work done on a placement, and the work in all.
PROGRESS: ContextVar[Callable[[int, int], None] | None] = ContextVar("progress", default=None)


@dataclass(frozen=True)
class Placement:
    """A placement is a set of filters, judged against each relay as the one Byzantine node.

    Of those relays, `stranding` leave some sink no clean flow. `mean_flow` is the worst sink's mean
    over all of them, in the network's whole capacities.
    """

    filters: tuple[str, ...]
    stranding: int
    mean_flow: float


# The placements in the latest network, since a sweep over the count asks for them at every point.
_found: dict[bytes, list[Placement]] = {}


def chosen_filters(scenario: Scenario, finder: Finder, *, draws_count: bool) -> tuple[str, ...]:
    """The nodes that filter, in the network's order.

    A share is drawn at random. A count is drawn too with `draws_count`, and otherwise placed.
    """
    network, wanted, key = finder.network, scenario.filters.nodes, "filters.nodes"
    others = network.nodes[1:]
    if wanted == "all":
        return others
    if isinstance(wanted, int) and wanted > len(others):
        cause = f"is {wanted}, and only {len(others)} relays and sinks are in use"
        raise ScenarioError(key, cause)
    if isinstance(wanted, float) or (draws_count and isinstance(wanted, int)):
        order = stream(scenario.seed, "filters").permutation(len(others))
        return tuple(others[index] for index in sorted(order[: count_of(wanted, len(others))]))
    if isinstance(wanted, int):
        if wanted and len(network.nodes) > MAX_NODES:
            cause = f'a count is placed among at most {MAX_NODES} nodes; name them, or use "all"'
            raise ScenarioError(key, cause)
        return placements(network, (), wanted)[-1].filters if wanted else ()
    with at_key(key):
        names = {find_node(finder.graph, name) for name in wanted}
    if network.source in names:
        raise ScenarioError(key, f"has no effect at the source {quoted(network.source)}")
    if unused := names - set(network.nodes):
        finder.unused(key, f"has no effect at {quoted(min(unused))}, on no path to a sink")
    return tuple(node for node in network.nodes if node in names)


def placements(network: Network, fixed: tuple[str, ...], more: int) -> list[Placement]:
    """The `fixed` filters alone, and then with the best 1, 2, ... `more` beside them.

    Where there are too many choices to try, the best single node joins the placement before.
    """
    links = [(link.tail, link.head, link.capacity) for link in network.links]
    if (key := derive(network.sinks, links, fixed)) not in _found:
        _found.clear()
    found = _found.setdefault(key, [])
    vulnerability, size = Vulnerability(network), len(network.nodes)
    start = vulnerability.mask(fixed)
    filters = vulnerability.mask(found[-1].filters) if found else start
    free = (1 + np.flatnonzero(~start[1:])).tolist()
    for count in range(len(found), min(more, len(free)) + 1):
        if count > 1 and comb(len(free), count) * size * len(links) <= _EXHAUSTIVE:
            choices = (_with(start, nodes) for nodes in combinations(free, count))
            filters = max(choices, key=lambda choice: _worth(vulnerability, choice).sum())
        elif count:
            filters = _with(filters, [_best_addition(vulnerability, filters, count - 1, more)])
        flows = vulnerability.clean_flows(filters)
        names, mean = tuple(compress(network.nodes, filters)), flows.sum() / max(1, len(flows))
        found.append(Placement(names, int((flows == 0).sum()), float(mean)))
    return found[: more + 1]


def _with(filters: Mask, nodes: Collection[int]) -> Mask:
    more = filters.copy()
    more[list(nodes)] = True
    return more


def _worth(vulnerability: Vulnerability, filters: Mask, relays: slice = slice(None)) -> Indices:
    """What the filters are worth against each of these relays. Placement maximises the sum."""
    flows = vulnerability.clean_flows(filters, relays)
    return np.where(flows > 0, flows, -_STRANDED)


def _best_addition(vulnerability: Vulnerability, filters: Mask, placed: int, total: int) -> int:
    """Find the node whose filter gains most, by branch and bound. The counts are for `PROGRESS`.

    A new filter helps only against the relays that pollute it, and no more than filters
    everywhere would.
    """
    size, polluted = len(filters), vulnerability.polluted_nodes(filters)
    ideal = _worth(vulnerability, np.ones(size, bool))
    room = ideal - _worth(vulnerability, filters)
    bounds, relays = room @ polluted, np.argsort(-room, kind="stable")
    best, best_gain = 0, -np.inf
    for done, node in enumerate(np.argsort(-bounds, kind="stable").tolist(), start=1):
        if (progress := PROGRESS.get()) is not None:
            progress(placed * size + done, total * size)
        if node == 0 or filters[node]:
            continue
        trial, gain = _with(filters, [node]), bounds[node]
        for relay in relays[polluted[relays, node]].tolist():
            if gain <= best_gain:
                break
            gain -= ideal[relay] - _worth(vulnerability, trial, slice(relay, relay + 1))[0]
        if gain > best_gain:
            best, best_gain = node, gain
    return best
