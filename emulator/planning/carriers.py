"""What each kind of relay carries to a sink in so many rounds, with some links full of junk."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, cached_property
from math import ceil, lgamma, log, log2, sqrt
from typing import NamedTuple, Protocol

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from codec.field.recoder import avoids_zero
from emulator.planning.timetable import routed_timetable
from emulator.planning.wiring import Wiring
from emulator.randomness import stream
from topologies.flows.sinks import sink_flows
from topologies.flows.trees import Tree

# Margins aim to leave about one attempt in a thousand short.
RISK = 1e-3
DEVIATIONS = 3.1
SAMPLES = 200
Reals = NDArray[np.float64]


class Ranks(NamedTuple):
    """For each sink: the clean dimensions that arrive, with no cap at ℓ, and the foreign ones."""

    clean: Reals
    injected: Reals

    @property
    def total(self) -> Reals:
        return self.clean + self.injected


@dataclass(frozen=True, eq=False)
class Conditions:
    """The links at one time. `spread` is the variance of a link's losses, a slot."""

    wiring: Wiring
    field_order: int
    corrupted: Collection[int]
    survival: Reals
    spread: Reals

    @cached_property
    def capacities(self) -> Reals:
        return np.array([link.capacity for link in self.wiring.network.links], float)

    def flows(self, capacities: Reals) -> Ranks:
        flows = sink_flows(self.wiring.network, self.corrupted, capacities.tolist()).values()
        return Ranks(*np.array([(flow.clean_flow, flow.error_flow) for flow in flows], float).T)

    @cached_property
    def lossless(self) -> Ranks:
        return self.flows(self.capacities * (self.survival > 0))

    @cached_property
    def can_miss(self) -> Reals:
        """1 for each link whose packet may, once in q, bring nothing new that its relay has.

        With no zero weights, that takes two new packets that cancel.
        """
        least = 2 if avoids_zero(self.field_order) else 1
        intake = {node: sum(inputs.values()) for node, inputs in self.wiring.inputs.items()}
        return np.array([intake[link.tail] >= least for link in self.wiring.network.links], float)

    def longest(self, lengths: Reals) -> Reals:
        """The longest path to each sink."""
        distance = self.wiring.longest_path(lengths.tolist())
        return np.array([distance[sink] for sink in self.wiring.network.sinks])

    @cached_property
    def typical_hops(self) -> float:
        """Between the shortest path and the longest, for the farthest sink."""
        network = self.wiring.network
        fewest = nx.single_source_shortest_path_length(network.graph, network.source)
        most = self.longest(np.ones(len(network.links)))
        return float(np.sqrt(most * [fewest[sink] for sink in network.sinks]).max())

    @property
    def spare_packets(self) -> int:
        """Uniform packets beyond ℓ that make full rank all but sure."""
        return ceil(log(1 / RISK, self.field_order)) - 1


class Carrier(Protocol):
    def expected(self, rounds: int) -> Ranks: ...

    def safe(self, rounds: int) -> Ranks:
        """Bounds that hold but for about `RISK`: the least clean, and the most injected."""


def _accidents(conditions: Conditions, rounds: int) -> Reals:
    """Dimensions lost because a random combination missed the newest packet.

    A miss has the chance 1/q, and a buffer makes it up, so only misses that follow each other both
    in time and along a path add up. Of x expected, k do so with a chance below x^k/(k!)².
    """
    order, losses = conditions.field_order, []
    # Only the source's first ℓ packets are sure to be independent, and a sink may get others.
    sent = sum(conditions.wiring.outputs[conditions.wiring.network.source].values())
    paths = conditions.longest(conditions.can_miss)
    for relays, width in zip(paths, conditions.lossless.clean, strict=True):
        misses, chain = (relays * rounds + (sent > width)) / order, 0
        while misses and (chain + 1) * log(misses) - 2 * lgamma(chain + 2) > log(RISK):
            chain += 1
        # In a tiny field that bound is loose: a relay that is behind seldom falls further.
        chain = min(
            chain,
            ceil(relays * (1 + log2(rounds) / log2(order)) / 2) + conditions.spare_packets + 1,
        )
        usual = min(misses, chain / 2)
        losses.append(max(chain, width * usual + (chain - usual) * sqrt(width)))
    spare = conditions.spare_packets * bool(conditions.spread.any() or order < 256)
    return np.maximum(np.floor(losses), spare)


class Buffered:
    """Buffers smooth losses out, so the flows of the mean capacities hold in the long run."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._mean = conditions.flows(conditions.capacities * conditions.survival)

    def expected(self, rounds: int) -> Ranks:
        return Ranks(rounds * self._mean.clean, rounds * self._mean.injected)

    def safe(self, rounds: int) -> Ranks:
        conditions, clean = self._conditions, self._mean.clean
        injected = conditions.lossless.injected
        if conditions.spread.any():
            # Shortfalls add up along a path, and average out across a cut.
            lossy = int(np.count_nonzero(conditions.spread))
            hops = min(conditions.typical_hops, lossy)
            width = max(1.0, (conditions.lossless.clean / conditions.capacities.max()).min())
            deviations = DEVIATIONS / sqrt(min(width, lossy)) + 1.5 * (sqrt(hops) - 1)
            margin = deviations * np.sqrt(conditions.capacities * conditions.spread / rounds)
            mean = conditions.capacities * conditions.survival
            clean = np.minimum(clean, conditions.flows(np.maximum(0, mean - margin)).clean)
        # Losses and misses are independent, so their margins add in squares.
        margin = np.hypot(rounds * (self._mean.clean - clean), _accidents(conditions, rounds))
        return Ranks(rounds * self._mean.clean - margin, rounds * injected)


class Memoryless:
    """Each round stands alone, so its flows are averaged over drawn losses and misses."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        arrives = conditions.survival * (1 - conditions.can_miss / conditions.field_order)
        draws = stream("memoryless").binomial(
            conditions.capacities.astype(int), arrives, (SAMPLES, len(arrives))
        )
        distinct, which = np.unique(draws, axis=0, return_inverse=True)
        self._samples = np.array([conditions.flows(draw) for draw in distinct])[which.ravel()]
        independent = conditions.survival * (1 - conditions.survival)
        self._burstiness = max(1.0, (conditions.spread / np.maximum(independent, 1e-12)).max())

    def expected(self, rounds: int) -> Ranks:
        return Ranks(*(rounds * self._samples.mean(axis=0)))

    def safe(self, rounds: int) -> Ranks:
        variance = self._samples[:, 0].var(axis=0) * rounds * (self._burstiness + rounds / SAMPLES)
        margin = DEVIATIONS * np.sqrt(variance) + _accidents(self._conditions, rounds)
        return Ranks(
            self.expected(rounds).clean - margin, rounds * self._conditions.lossless.injected
        )


class Routed:
    """A packet reaches a sink only if every link on its tree's path carries it."""

    def __init__(self, conditions: Conditions, trees: list[Tree]) -> None:
        self._conditions = conditions
        network = conditions.wiring.network
        self._packets_on: Callable[[int], list[int]] = cache(
            lambda rounds: routed_timetable(conditions.wiring, trees, rounds).packets_on
        )
        paths = []
        for tree in trees:
            # The chance to arrive, the summed spread, and whether the path is clean.
            at = {network.source: (1.0, 0.0, True)}
            for index in tree.links:
                chance, spread, is_clean = at[network.links[index].tail]
                at[network.links[index].head] = (
                    chance * conditions.survival[index],
                    spread + conditions.spread[index],
                    is_clean and index not in conditions.corrupted,
                )
            paths.append([at[sink] for sink in network.sinks])
        chance, spread, is_clean = np.array(paths, float).transpose(2, 0, 1)
        self._clean, self._junk = chance * is_clean, 1 - is_clean
        self._variance = self._clean * spread

    def expected(self, rounds: int) -> Ranks:
        packets = np.array(self._packets_on(rounds))
        return Ranks(packets @ self._clean, packets @ self._junk)

    def safe(self, rounds: int) -> Ranks:
        clean, injected = self.expected(rounds)
        variance = np.array(self._packets_on(rounds)) @ self._variance
        is_exact = not variance.any() and not injected.any() and self._clean.all()
        spare = 0 if is_exact else self._conditions.spare_packets
        return Ranks(clean - DEVIATIONS * np.sqrt(variance) - spare, injected)
