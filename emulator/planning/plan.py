"""Everything that is settled before the first packet. All nodes work out the same plan."""

import math
from dataclasses import dataclass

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
    def round_trip(self) -> float:
        """From the end of a burst to the last report on it."""
        return self.wiring.transit + max(self.feedback_delays)

    @property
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
        return self.wiring.description(), self.code, self.rounds, *ends
