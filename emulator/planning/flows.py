"""Max-flows give a wired network's bound and the ranks to expect, without sending a packet."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.field.backend import Indices
from emulator.network.attacker import PlacedAttack
from emulator.network.attacks import ATTACKS
from emulator.network.link_model import LinkModel, LinkState
from emulator.planning.wiring import Wiring
from topologies.flows.filters import dropped_shares
from topologies.flows.sinks import Flows, sink_flows

Reals = NDArray[np.float64]
# This stands in for zero where a quantity must be positive.
_TINY = 1e-12


class Ranks(NamedTuple):
    """These are each sink's uncorrupted dimensions, with no cap at ℓ, and its injected ones."""

    clean: Reals
    injected: Reals


def _only_drops(placed: PlacedAttack) -> bool:
    return ATTACKS[placed.attack].max_rank == 0


def cap_of(placed: PlacedAttack) -> int | None:
    """The most dimensions that this attacker can touch in one attempt."""
    limits = [placed.budget, ATTACKS[placed.attack].max_rank or None]
    return min((limit for limit in limits if limit is not None), default=None)


def corrupted_links(wiring: Wiring) -> set[int]:
    return {i for placed in wiring.attackers if not _only_drops(placed) for i in placed.links}


def full_strength_flows(wiring: Wiring) -> dict[str, Flows]:
    """Each sink's flows, without loss, if every attacker took every packet on its links."""
    network, capacities = wiring.network, [model.capacity for model in wiring.models]
    polluted = corrupted_links(wiring)
    dropped = {i for placed in wiring.attackers for i in placed.links} - polluted
    flows = sink_flows(network, polluted, capacities)
    dropped |= set(dropped_shares(network, dict.fromkeys(polluted, 1), wiring.filtering))
    if dropped:
        left = [capacity * (i not in dropped) for i, capacity in enumerate(capacities)]
        for sink, rest in sink_flows(network, polluted, left).items():
            flows[sink] = Flows(flows[sink].min_cut, rest.error_flow, rest.clean_flow)
    return flows


def held_in(model: LinkModel, state: LinkState, top_capacity: float) -> LinkModel:
    """The link, always in this state. A state before all time sets its slots, at `top_capacity`."""
    before = state._replace(start=-math.inf, capacity=top_capacity)
    return replace(model, states=(before, state._replace(start=-1e300)))


class Period:
    """A period is the network from the time `start` until a link or an attacker next changes."""

    def __init__(self, wiring: Wiring, packet_symbols: int, start: float) -> None:
        self._wiring, self._packet_symbols, self.start = wiring, packet_symbols, start

    @cached_property
    def wiring(self) -> Wiring:
        """The network as if this period lasted for ever."""
        wiring, time = self._wiring, self.start
        if len(wiring.change_times) == 1:
            return wiring
        models = tuple(held_in(model, model.at(time), model.capacity) for model in wiring.models)
        attackers = tuple(
            replace(placed, at=-math.inf, until=math.inf)
            for placed in wiring.attackers
            if placed.at <= time < placed.until
        )
        return replace(wiring, models=models, attackers=attackers)

    @cached_property
    def flows(self) -> Ranks:
        """Each sink's flows in packets per round, with each link at its mean capacity."""
        return self._flows(self._capacities())

    def clean_flows(self, start: float, stop: float) -> Reals:
        """As `flows.clean`, with each trace at its mean between these times."""
        if not any(model.trace for model in self._wiring.models):
            return self.flows.clean
        return self._flows(self._capacities(start, stop)).clean

    def _capacities(self, start: float = 0.0, stop: float = math.inf) -> list[float]:
        seconds = self._wiring.round_seconds
        return [
            min(model.capacity, model.trace.mean_rate(start, stop) * seconds)
            if model.trace
            else model.at(0).capacity
            for model in self.wiring.models
        ]

    def expected(self, steps: Indices) -> Ranks:
        """Predict each sink's ranks after each of these numbers of steps.

        The flows leave out attackers with a budget or a bounded rank. Each packet that such an
        attacker corrupts upstream of a sink is counted as one dimension.
        """
        wiring, links = self.wiring, self.wiring.network.links
        clean, injected = (np.outer(flow, steps) for flow in self.step_flows)
        for placed in wiring.attackers:
            if (cap := cap_of(placed)) is not None:
                slots = sum(wiring.shares[i] * self._feeds[links[i].head] for i in placed.links)
                hits = np.minimum(cap, np.outer(placed.probability * slots, steps))
                clean, injected = clean - hits, injected + hits * (not _only_drops(placed))
        return Ranks(np.maximum(0, clean).round(6), injected.round(6))

    @cached_property
    def _feeds(self) -> dict[str, NDArray[np.bool_]]:
        """For each node of a DAG, which sinks its packets can reach."""
        network, sinks = self.wiring.network, np.array(self.wiring.network.sinks, object)
        feeds = {node: sinks == node for node in network.nodes}
        for link in reversed(network.links):
            feeds[link.tail] |= feeds[link.head]
        return feeds

    @cached_property
    def step_flows(self) -> Ranks:
        """Each sink's flows in packets a step, over only the slots that the links are given."""
        wiring, capacities = self.wiring, self._capacities()
        shares = np.minimum(wiring.shares, np.divide(capacities, wiring.steps)).tolist()
        return self.flows if shares == capacities else self._flows(shares)

    def _flows(self, capacities: list[float]) -> Ranks:
        states = [model.at(0) for model in self.wiring.models]
        arrives = np.array([(1 - state.loss) * (not state.is_down) for state in states], float)
        intact = np.array([(1 - state.noise) ** self._packet_symbols for state in states], float)
        for placed in self.wiring.attackers:
            if cap_of(placed) is None:
                hit = arrives if _only_drops(placed) else intact
                hit[list(placed.links)] *= 1 - placed.probability
        if not self.wiring.is_dag:
            # A protocol need not mix, so the most that it can carry is the cut of what is intact.
            arrives *= intact * [not link.is_way_back for link in self.wiring.blueprint.links]
            intact[:] = 1
        polluted = {index: 1 - intact[index] for index in np.flatnonzero(intact < 1).tolist()}
        for index, share in self._dropped(polluted, arrives).items():
            arrives[index] *= 1 - share
            polluted.pop(index, None)
        flows = sink_flows(self.wiring.network, polluted, (arrives * capacities).tolist()).values()
        return Ranks(*np.array([(sink.clean_flow, sink.error_flow) for sink in flows], float).T)

    def _dropped(self, polluted: dict[int, float], arrives: Reals) -> dict[int, float]:
        """The share of each link that filters drop, also of attackers with a limited rank."""
        touched = dict(polluted)
        for placed in self.wiring.attackers:
            if cap_of(placed) and not _only_drops(placed):
                # A budget is almost none of a long generation, but enough to pollute a buffer.
                share = placed.probability * (1 if placed.budget is None else _TINY)
                touched |= {i: 1 - (1 - touched.get(i, 0)) * (1 - share) for i in placed.links}
        touched = {index: share for index, share in touched.items() if arrives[index]}
        return dropped_shares(self.wiring.network, touched, self.wiring.filtering)


class Periods:
    """The periods of a network cover all time."""

    def __init__(self, wiring: Wiring, packet_symbols: int) -> None:
        self.all = [Period(wiring, packet_symbols, start) for start in wiring.change_times]

    @cached_property
    def hardest(self) -> list[Period]:
        """The period with the least clean flow, and the one with the most pollution for its flow.

        A period in which some sink gets nothing is left out if there are others: no code helps
        then, and the transfer must outlast it.
        """
        usable = [period for period in self.all if period.flows.clean.min() > 0] or self.all[:1]

        def pollution(period: Period) -> tuple[float, int]:
            clean, injected = period.flows
            return (injected / np.maximum(clean, _TINY)).max(), len(period.wiring.attackers)

        slowest = min(usable, key=lambda period: period.flows.clean.min())
        return list(dict.fromkeys([slowest, max([slowest, *usable], key=pollution)]))

    def bounds(self, end: float) -> list[tuple[float, float, Reals]]:
        """Each period's start, stop and clean flows, between the times 0 and `end`."""
        begun = [period for period in self.all if period.start < end]
        spans = pairwise([*(max(0, period.start) for period in begun), end])
        return [
            (start, stop, period.clean_flows(start, stop))
            for period, (start, stop) in zip(begun, spans, strict=True)
        ]

    def flow_bound(self, seconds: float) -> float:
        """The worst sink's mean clean flow over a transfer this long."""
        seconds = max(seconds, _TINY)
        carried = sum((stop - start) * flows for start, stop, flows in self.bounds(seconds))
        return float(f"{np.min(carried) / seconds:.9g}")
