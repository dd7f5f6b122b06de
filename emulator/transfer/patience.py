"""How long the source waits: for a report, and for a sink that gains nothing."""

import math

from emulator.planning.plan import Plan

# A real transport takes time of its own, which the first reports show.
_FIRST_SLACK, _LEAST_SLACK = 5.0, 1.0
# Until the first report, for each link, since one broker carries them all.
_LINK_SLACK = 0.2
# After a burst that took so long to make, the source's packets and heartbeats need a turn.
_LONG_WORK = 0.5
_LEAST_LIMIT, _STALLED_ROUNDS = 10.0, 1000


class Patience:
    """Works from the links' speeds and delays, and from how long reports have taken."""

    def __init__(self, plan: Plan) -> None:
        scenario = plan.scenario
        self.ways_back = plan.feedback_delays
        self._is_real = scenario.transport.kind != "memory"
        self._can_lose = self._is_real or scenario.transfer.feedback_loss > 0
        self._expected, self._seen, self._backoff = plan.round_trip, 0.0, 1
        self._step = plan.wiring.step_seconds
        cycle = plan.round_trip + plan.attempt_seconds
        self._grace = max(_STALLED_ROUNDS * self._step, 8 * cycle)
        self._first_slack = _FIRST_SLACK + _LINK_SLACK * len(plan.wiring.models)
        # Each link's packets, and decoding, cost about what the source's did, maybe on one core.
        self._jobs, self._work = min(plan.window, 8) * (len(plan.wiring.models) + 4), 0.0
        self._least_limit = (
            max(_LEAST_LIMIT, 10 * self._grace) + self._is_real * scenario.transport.timeout
        )
        self._given = scenario.transfer.patience
        self._stalled: dict[int, float] = {}

    @property
    def slowness(self) -> float:
        """The seconds that a few reports in a row may take on a real transport."""
        return 4 * (self._seen or self._first_slack) * self._is_real

    @property
    def limit(self) -> float:
        """The seconds without a gain after which a sink is given up."""
        return max(self._least_limit, 2 * self.slowness) if self._given == "auto" else self._given

    @property
    def timeout(self) -> float:
        """From the end of a burst until its reports count as lost."""
        if not self._can_lose:
            return math.inf
        if not self._is_real:
            return 1.1 * max(self._expected, self._seen) + self._step
        slack = max(_LEAST_SLACK, 3 * self._seen) if self._seen else self._first_slack
        return self._expected + slack * self._backoff

    def took(self, seconds: float) -> None:
        self._seen, self._backoff = max(seconds, 0.9 * self._seen), 1

    def worked(self, seconds: float) -> None:
        """On a real clock, a burst took so long to make."""
        self._work = seconds
        self._first_slack = max(self._first_slack, self._jobs * seconds)

    def missed(self) -> None:
        self._backoff = min(2 * self._backoff, 4)

    def is_lost(self, sink: int, has_gained: bool, now: float) -> bool:
        if has_gained:
            self.forget(sink)
            return False
        return now - self._stalled.setdefault(sink, now) > self.limit

    def forget(self, sink: int) -> None:
        self._stalled.pop(sink, None)

    def pause(self, now: float) -> float:
        """The gap after a burst. It grows while a sink is stalled, so an outage costs few."""
        stalled = now - next(iter(self._stalled.values()), now)
        rest = self._work + _LONG_WORK if self._work > _LONG_WORK else 0.0
        return rest + (stalled / 16 if stalled > self._grace else 0.0)
