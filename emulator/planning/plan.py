"""A plan holds all that is settled before the first packet. Every node works out the same one."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from codec import Code, Field
from codec.code import MISS_BITS
from emulator.coding.encoder import SourceCoding
from emulator.coding.relays import RELAYS, Relay, RelayContext, avoids_zero, recodes
from emulator.planning.codes import CodeSpec
from emulator.planning.flows import Periods
from emulator.planning.timetable import Timetable
from emulator.planning.timing import Timing
from emulator.planning.wiring import Wiring
from emulator.randomness import stream
from emulator.scenario.settings import Scenario
from topologies.limits import MAX_LINKS, MAX_SINKS

# These limit the open generations of a planned or real-time transfer, of any other, and in symbols.
MAX_PLANNED_WINDOW, MAX_WINDOW, MAX_WINDOW_SYMBOLS = 256, 8192, 1 << 28
# The wire format numbers an attempt's slots with 32 bits.
MAX_SLOTS = 1 << 32
# A planned transfer opens so many generations beyond those of a round trip, so that the source need
# not wait for a report. Real transports add delays that the plan does not know.
_SPARE_WINDOW, _REAL_SPARE_WINDOW = 2, 8
# An adaptive transfer opens so many times the generations of a round trip and one more. A learnt
# code may halve a generation, and each repair keeps it open for another round trip.
_WINDOW_FACTOR = 8
# Under the limit on its symbols, a window still has so many generations, to keep the links busy.
_LEAST_WINDOW = 4
# A node's slack grows by this share with each hop, since one that has waited sends late.
_SLACK_A_HOP = 0.1

#: An error rank and an injected rank, each None where the flows do not give it.
Prediction = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class Plan:
    """Every protocol's plan has the wired network, its flows over time, and the code."""

    scenario: Scenario
    wiring: Wiring
    periods: Periods
    code: CodeSpec
    #: Why the run is expected to fail, if it is.
    warning: str | None = field(default=None, kw_only=True)
    #: Whether a program offers the data while the transfer runs.
    is_live: bool = field(default=False, kw_only=True)

    @property
    def is_stream(self) -> bool:
        return self.is_live or self.scenario.traffic is not None

    @property
    def is_real_time(self) -> bool:
        return self.scenario.transport.kind != "memory"

    @property
    def has_flow_bound(self) -> bool:
        """Whether the network is small enough for a max-flow to every sink."""
        network = self.wiring.network
        return len(network.sinks) <= MAX_SINKS and network.links_read <= MAX_LINKS

    @property
    def filter_symbols(self) -> int:
        symbols = self.scenario.filters.symbols
        return math.ceil(MISS_BITS / math.log2(self.code.field)) if symbols == "auto" else symbols

    def description(self) -> tuple[object, ...]:
        """All that decides the packets of a transfer, as plain values with a stable `repr`."""
        counts_bits = [model.counts_bits for model in self.wiring.models]
        return self.wiring.description(), counts_bits, self.code, self.scenario.transfer.mode


@dataclass(frozen=True, eq=False)
class MulticastPlan(Plan, ABC):
    """This is the plan of a multicast over a DAG.

    Its `rounds` are of the length `wiring.step_seconds`. `predicted` has the ranks that the flows
    give for each sink, and `predicted_worst` those of the worst sink of each attempt.
    """

    timetable: Timetable
    rounds: int
    predicted: tuple[Prediction, ...] = ()
    predicted_worst: Prediction = None, None
    _real_slack: ClassVar[float]

    @property
    @abstractmethod
    def attempt_seconds(self) -> float:
        """The time that the source takes to send an attempt, on a network that loses nothing."""

    @property
    @abstractmethod
    def window(self) -> int:
        """The most generations that are open at once."""

    @property
    def most_rounds(self) -> int:
        """The most rounds that an attempt may have."""
        return self.rounds

    @property
    def carries_remainder(self) -> bool:
        """Whether a link with a fractional share keeps its remainder for the next burst."""
        return False

    @property
    def follows_links(self) -> bool:
        """Whether the source lengthens its rounds while all its links are slow."""
        return False

    @property
    def relay(self) -> type[Relay]:
        return RELAYS[self.scenario.relays.kind]

    @cached_property
    def relay_wait(self) -> float:
        return math.inf if self.scenario.relays.wait is None else self.scenario.relays.wait

    @cached_property
    def least_coefficient(self) -> int:
        return int(self.scenario.relays.weights == "auto" and avoids_zero(self.code.field))

    @property
    def feedback_delays(self) -> list[float]:
        """The time that each sink's reports take to the source."""
        delay, sinks = self.scenario.transfer.feedback_delay, self.wiring.network.sinks
        return [self._automatic_feedback[sink] if delay == "auto" else delay for sink in sinks]

    @cached_property
    def _automatic_feedback(self) -> dict[str, float]:
        return dict.fromkeys(self.wiring.network.sinks, 0.0)

    @property
    def loses_reports(self) -> bool:
        return self.is_real_time or self.scenario.transfer.feedback_loss > 0

    @cached_property
    def key_delays(self) -> dict[str, float]:
        """The time that each filter's keys take. They travel out of band, as reports do."""
        size, delay = self.code.generation_size, self.scenario.transfer.feedback_delay
        if delay != "auto" or not self.wiring.filters:
            return dict.fromkeys(self.wiring.filters, 0.0 if delay == "auto" else delay)
        ways = self.wiring.soonest(size * self.filter_symbols / self.code.packet_symbols)
        return {name: ways[name] for name in self.wiring.filters}

    @cached_property
    def timing(self) -> Timing:
        key_delays = {name: self.key_delays[name] for name in self.wiring.filtering}
        return Timing(self.wiring, key_delays, self.relay_wait)

    def slack(self, node: str) -> float:
        """On a real transport, how long a node waits for a packet beyond the measured delays."""
        return self.is_real_time * self._real_slack * (1 + _SLACK_A_HOP * self.timing.depth[node])

    @cached_property
    def round_trip(self) -> float:
        """The longest time from the last round of a burst to the last report on it."""
        return self.timing.longest_transit + max(self.feedback_delays)

    def source_coding(self, field: Field, seed: int) -> SourceCoding:
        settings = self.scenario.source
        return SourceCoding(field, stream(seed, "source"), settings.coding, settings.density)

    def relay_context(self, name: str, code: Code, seed: int) -> RelayContext:
        inputs, outputs = (
            {link: self.wiring.widths[link] for link in links}
            for links in self.wiring.blueprint.links_at[name]
        )
        sizes = code.generation_size, code.packet_symbols, self.most_rounds
        routes = self.timetable.routes
        return RelayContext(
            name, code.field, *sizes, inputs, outputs, routes, seed, self.least_coefficient
        )

    def description(self) -> tuple[object, ...]:
        scenario = self.scenario
        ends = scenario.source.model_dump(), scenario.relays.model_dump(), scenario.transfer.mode
        keys = (self.filter_symbols, self.key_delays) if self.wiring.filters else ()
        return self.wiring.description(), self.code, self.rounds, *ends, *keys


@dataclass(frozen=True, eq=False)
class FixedPlan(MulticastPlan):
    """In a planned transfer, every attempt has the same `rounds` and `code`."""

    # A round that goes on too early can cost the whole attempt, so nodes outwait a busy host.
    _real_slack = 0.5

    @property
    def attempt_seconds(self) -> float:
        return self.rounds * self.wiring.step_seconds

    @cached_property
    def window(self) -> int:
        spare = _REAL_SPARE_WINDOW if self.is_real_time else _SPARE_WINDOW
        return min(MAX_PLANNED_WINDOW, math.ceil(self.round_trip / self.attempt_seconds) + spare)


@dataclass(frozen=True, eq=False)
class AdaptivePlan(MulticastPlan):
    """In an adaptive transfer, the source learns the code and the length of its bursts.

    `code` gives the sizes that all learnt codes share, and `rounds` is the most for which a node
    can hold every packet of an attempt.
    """

    # A round that goes on too early costs only a repair packet.
    _real_slack = 0.05

    @property
    def attempt_seconds(self) -> float:
        return max(1, self.code.generation_size / self.wiring.min_cut) * self.wiring.step_seconds

    @property
    def most_rounds(self) -> int:
        # A coding relay's memory does not grow with the rounds, which a slow link may need.
        return MAX_SLOTS // max(self.wiring.widths) - 1 if recodes(self.relay) else self.rounds

    @property
    def carries_remainder(self) -> bool:
        return self.timetable.rows is None  # a routing timetable starts anew with each attempt

    @property
    def follows_links(self) -> bool:
        return self.timing.longest_round > self.wiring.step_seconds

    @cached_property
    def _automatic_feedback(self) -> dict[str, float]:
        return self.wiring.soonest(0)

    @cached_property
    def window(self) -> int:
        gap = self.attempt_seconds
        if self.is_stream:  # a stream's generations may be as short as a flush
            gap = min(gap, max(self.scenario.transfer.flush, self.wiring.step_seconds))
        wanted = _WINDOW_FACTOR * (math.ceil(self.round_trip / gap) + 1)
        room = MAX_WINDOW_SYMBOLS // (self.code.generation_size * self.code.packet_symbols)
        most = MAX_PLANNED_WINDOW if self.is_real_time else MAX_WINDOW
        return min(most, max(_LEAST_WINDOW, room), wanted)
