"""The ranks that reach each sink, given all that a scenario does to the links."""

from collections.abc import Callable, Sequence
from functools import partial

import networkx as nx
import numpy as np

from emulator.network.attacks import ATTACKS
from emulator.planning.carriers import (
    DEVIATIONS,
    Buffered,
    Carrier,
    Conditions,
    Memoryless,
    Ranks,
    Reals,
    Routed,
)
from emulator.planning.wiring import PlacedAttack, Wiring
from topologies.flows.sinks import Flows, sink_flows
from topologies.flows.trees import pack_trees


def _only_drops(placed: PlacedAttack) -> bool:
    return ATTACKS[placed.attack].max_rank == 0


def _cap(placed: PlacedAttack) -> int | None:
    """The most dimensions that this attacker can touch in one attempt."""
    limits = [placed.budget, ATTACKS[placed.attack].max_rank or None]
    return min((limit for limit in limits if limit is not None), default=None)


def full_strength_flows(wiring: Wiring) -> dict[str, Flows]:
    """Each sink's flows, without loss, if every attacker took every packet on its links."""
    network = wiring.network
    junk = {i for placed in wiring.attackers if not _only_drops(placed) for i in placed.links}
    dropped = {i for placed in wiring.attackers for i in placed.links} - junk
    flows = sink_flows(network, junk)
    if dropped:
        left = [link.capacity * (i not in dropped) for i, link in enumerate(network.links)]
        for sink, rest in sink_flows(network, junk, left).items():
            flows[sink] = Flows(flows[sink].min_cut, rest.error_flow, rest.clean_flow)
    return flows


class _Phase:
    """The network while one set of links is down.

    Attackers that take every packet are flows. Noise, and attackers held to a chance, a budget or
    a rank, are counted instead: each hit upstream of a sink costs it one dimension at most. They
    also never do more than if they took every packet, so the better of the two bounds holds.
    """

    def __init__(
        self,
        wiring: Wiring,
        carrier: Callable[[Conditions], Carrier],
        field_order: int,
        packet_symbols: int,
        down: frozenset[int],
    ) -> None:
        network, models = wiring.network, wiring.models
        survival = np.array([(1 - model.loss) * (i not in down) for i, model in enumerate(models)])
        burstiness = np.array([max(1.0, 2 * (model.burst or 1) - 1) for model in models])
        hit_rate = np.array([m.capacity * (1 - (1 - m.noise) ** packet_symbols) for m in models])
        upstream = np.zeros((len(network.sinks), len(models)), bool)
        for row, sink in zip(upstream, network.sinks, strict=True):
            before = nx.ancestors(network.graph, sink) | {sink}
            row[:] = [link.head in before for link in network.links]

        strong: set[int] = set()
        weak = set(np.flatnonzero(hit_rate).tolist())
        self._capped: list[tuple[PlacedAttack, int, Reals]] = []
        for placed in wiring.attackers:
            links, cap = list(placed.links), _cap(placed)
            rate = placed.probability * np.array([models[index].capacity for index in links])
            if cap is not None:
                self._capped.append((placed, cap, upstream[:, links] @ rate))
            elif _only_drops(placed):
                survival[links] *= 1 - placed.probability
            elif placed.probability == 1:
                strong.update(links)
            else:
                hit_rate[links] += rate
            if not _only_drops(placed) or cap is not None:
                weak.update(links)
        self._hit_rate: Reals = upstream @ hit_rate

        def carrier_with(corrupted: set[int]) -> Carrier:
            spread = survival * (1 - survival) * burstiness
            return carrier(Conditions(wiring, field_order, corrupted, survival, spread))

        self._strong = carrier_with(strong)
        self._full = carrier_with(strong | weak) if weak - strong else None

    def ranks(self, rounds: int, safe: bool) -> Ranks:
        strong = self._strong.safe(rounds) if safe else self._strong.expected(rounds)
        if self._full is None:
            return strong
        full = self._full.safe(rounds) if safe else self._full.expected(rounds)

        def hits(rate: Reals) -> Reals:
            mean = rate * rounds
            # The constant covers the long tail of a small count.
            return mean + DEVIATIONS * np.sqrt(mean) + 1.5 * np.sign(mean) if safe else mean

        junk, drops = hits(self._hit_rate), np.zeros(len(self._hit_rate))
        for placed, cap, rate in self._capped:
            total = drops if _only_drops(placed) else junk
            total += np.minimum(cap, hits(rate))
        return Ranks(
            np.maximum(full.clean, strong.clean - junk - drops),
            np.minimum(full.injected, strong.injected + junk),
        )


class Supply:
    """The worst that each sink sees over the periods between failures.

    A period in which a sink gets nothing is left out: no code helps then, and retries must
    outlast it.
    """

    def __init__(self, wiring: Wiring, relays: str, field_order: int, packet_symbols: int) -> None:
        self.trees = pack_trees(wiring.network) if relays == "routing" else []
        carriers: dict[str, Callable[[Conditions], Carrier]] = {
            "buffered": Buffered,
            "memoryless": Memoryless,
            "routing": partial(Routed, trees=self.trees),
        }
        times = {time for model in wiring.models for outage in model.outages for time in outage}
        periods = dict.fromkeys(
            frozenset(i for i, model in enumerate(wiring.models) if model.is_down(time))
            for time in [-1.0, *sorted(times)]
        )
        phases = [
            _Phase(wiring, carriers[relays], field_order, packet_symbols, down) for down in periods
        ]
        self._phases = [phases[0], *(p for p in phases[1:] if p.ranks(100, False).clean.min() > 0)]
        self._known: dict[tuple[int, bool], Ranks] = {}

    def expected(self, rounds: int) -> Ranks:
        return self._ranks(rounds, False)

    def safe(self, rounds: int) -> Ranks:
        return self._ranks(rounds, True)

    def _ranks(self, rounds: int, safe: bool) -> Ranks:
        if (rounds, safe) not in self._known:
            ranks = np.array([phase.ranks(rounds, safe) for phase in self._phases])
            # Rounding keeps 0.1 + 0.2 from counting as more than 0.3.
            worst = np.maximum(0, ranks[:, 0].min(axis=0)), ranks[:, 1].max(axis=0)
            self._known[rounds, safe] = Ranks(worst[0].round(6), worst[1].round(6))
        return self._known[rounds, safe]


class BoundedSupply:
    """An honest network's supply, less the most that some attacker could take from each sink."""

    def __init__(self, honest: Supply, bounds: Sequence[Flows]) -> None:
        self._honest = honest
        self._taken = np.array([bound.min_cut - bound.clean_flow for bound in bounds], float)
        self._injected = np.array([bound.error_flow for bound in bounds], float)

    def expected(self, rounds: int) -> Ranks:
        return self._attacked(self._honest.expected(rounds), rounds)

    def safe(self, rounds: int) -> Ranks:
        return self._attacked(self._honest.safe(rounds), rounds)

    def _attacked(self, honest: Ranks, rounds: int) -> Ranks:
        clean = np.maximum(0, honest.clean - rounds * self._taken)
        return Ranks(clean, honest.injected + rounds * self._injected)
