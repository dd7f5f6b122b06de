"""Everything that is settled before the first packet. All nodes work out the same plan."""

import math
from dataclasses import dataclass
from functools import cached_property

from codec.code import MISS_BITS
from emulator.planning.codes import CodeSpec
from emulator.planning.flows import Periods
from emulator.planning.timetable import Timetable
from emulator.planning.wiring import Wiring
from emulator.scenario.settings import Scenario

MAX_PLANNED_WINDOW, MAX_WINDOW, MAX_WINDOW_SYMBOLS = 256, 8192, 1 << 28
#: An error rank and an injected rank, each None where the flows do not give it.
Prediction = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False)
class Plan:
    """`rounds` are the engine's: those of an attempt, or the most that top-ups may add up to.

    In an adaptive transfer, `code` gives the sizes that all learnt codes share. `predicted` is
    for each sink, and `predicted_worst` for the worst of each attempt.
    """

    scenario: Scenario
    wiring: Wiring
    periods: Periods
    timetable: Timetable
    code: CodeSpec
    rounds: int
    predicted: tuple[Prediction, ...] = ()
    predicted_worst: Prediction = None, None
    warning: str | None = None

    @property
    def is_adaptive(self) -> bool:
        return self.scenario.transfer.mode == "adaptive"

    @property
    def attempt_seconds(self) -> float:
        """For an adaptive transfer, on a network that loses nothing."""
        wiring = self.wiring
        rounds = self.code.generation_size / wiring.min_cut if self.is_adaptive else self.rounds
        return max(1, rounds) * wiring.step_seconds

    @property
    def feedback_delays(self) -> list[float]:
        """For each sink."""
        delay, sinks = self.scenario.transfer.feedback_delay, self.wiring.network.sinks
        if delay == "auto":
            return [self.wiring.fastest[sink] * self.is_adaptive for sink in sinks]
        return [delay] * len(sinks)

    @property
    def filter_symbols(self) -> int:
        symbols = self.scenario.filters.symbols
        return math.ceil(MISS_BITS / math.log2(self.code.field)) if symbols == "auto" else symbols

    @cached_property
    def key_delays(self) -> dict[str, float]:
        """For each filter. Keys take the control path, as reports do."""
        size, delay = self.code.generation_size, self.scenario.transfer.feedback_delay
        if delay != "auto" or not self.wiring.filters:
            return dict.fromkeys(self.wiring.filters, 0.0 if delay == "auto" else delay)
        ways = self.wiring.soonest(size * self.filter_symbols / (size + self.code.payload_symbols))
        return {name: ways[name] for name in self.wiring.filters}

    @cached_property
    def round_trip(self) -> float:
        """From the end of a burst to the last report on it."""
        keys = max(self.key_delays.values(), default=0)
        return keys + self.wiring.transit + max(self.feedback_delays)

    @cached_property
    def window(self) -> int:
        """The most generations that are open at once."""
        in_flight = math.ceil(self.round_trip / self.attempt_seconds)
        arrives = max(0.1, 1 - self.scenario.transfer.feedback_loss) ** 3
        if not self.is_adaptive:
            # Real transports add delays of their own, which a few more attempts in flight cover.
            spare = 2 if self.scenario.transport.kind == "memory" else 8
            return min(MAX_PLANNED_WINDOW, in_flight + spare)
        # A learnt code may halve a generation, and each top-up keeps it for another round trip.
        size, symbols = self.code.generation_size, self.code.payload_symbols
        room = max(4, MAX_WINDOW_SYMBOLS // (size * (size + symbols)))
        most = MAX_WINDOW if self.scenario.transport.kind == "memory" else MAX_PLANNED_WINDOW
        return min(most, room, math.ceil((8 * in_flight + 8) / arrives))

    def description(self) -> tuple[object, ...]:
        """What decides the packets of an attempt, as plain values with a stable `repr`."""
        scenario = self.scenario
        ends = scenario.source.model_dump(), scenario.relays.model_dump(), scenario.transfer.mode
        keys = self.filter_symbols, self.key_delays
        return self.wiring.description(), self.code, self.rounds, *ends, *keys * bool(keys[1])
