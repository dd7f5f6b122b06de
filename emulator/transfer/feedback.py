"""The way back from the sinks to the source."""

from functools import cache, partial

from emulator.planning.plan import Plan
from emulator.randomness import stream
from emulator.results.tally import Report


class Feedback:
    def __init__(self, plan: Plan, seed: int) -> None:
        self._delays, self._loss = plan.feedback_delays, plan.scenario.transfer.feedback_loss
        self._rng = cache(partial(stream, seed, "feedback"))

    def delay(self, report: Report) -> float | None:
        """The time that this report takes, or None if it is lost."""
        if self._loss and self._rng(report.sink).random() < self._loss:
            return None
        return self._delays[report.sink]
