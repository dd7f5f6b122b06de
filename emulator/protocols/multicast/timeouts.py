"""The source waits only so long for a report, for a sink that gains nothing, or for a backlog."""

from emulator.planning.plan import MulticastPlan
from emulator.protocols.multicast.header import remembered

# Until the first report on a real transport, reports may take so many seconds beyond the known
# delays, and so many more for each link, since one host or broker may have to carry them all.
FIRST_SLACK, LINK_SLACK = 5.0, 0.2
# That slack grows in proportion if a generation takes more than so many seconds to encode, since
# recoding and decoding it are then slow too.
QUICK_ENCODING = 0.05
# Later the slack is this multiple of the slowest recent report's time, but at least so many
# seconds, which a busy host can lose at any moment.
SLACK_FACTOR, LEAST_SLACK = 3, 1.0
# With each report, the time of the slowest earlier one counts only this much.
FADING = 0.9
# A sink is given up after no fewer seconds, rounds and round trips than these without a gain, so
# that it outlasts an outage, heavy loss, and the loss of many reports.
PATIENT_SECONDS, PATIENT_ROUNDS, PATIENT_ROUND_TRIPS = 10.0, 10_000, 80
# On a real transport it also gets the time of so many slow reports, which covers two timeouts.
PATIENT_REPORTS = 8
# A sink counts as cut off after so many rounds and round trips without a gain. Fewer may be luck.
CUT_OFF_ROUNDS, CUT_OFF_ROUND_TRIPS = 200, 3
# The source then pauses after each burst for this share of the time that the outage has lasted,
# which is also the most by which it can miss the outage's end.
PAUSE = 1 / 32
# A backlog is left alone while it is below this share of a generation's latency, or below so many
# seconds, which the timers of a real clock may add by themselves.
TOLERATED_SHARE, TOLERATED_SECONDS = 0.05, 0.01
# A delay of so many deviations above the mean shows a stall. These and the gains are TCP's.
DEVIATIONS, MEAN_GAIN, DEVIATION_GAIN = 4, 1 / 8, 1 / 4
# Any other delay may come from losses, a slow decoder or a distant broker, where a pause gains
# little. Pauses for those take at most this share of the time.
PAUSED_SHARE = 0.02


class Timeouts:
    """The timeouts follow from the links' speeds and delays, and from how long reports took."""

    def __init__(self, plan: MulticastPlan) -> None:
        self._is_real, self._step = plan.is_real_time, plan.wiring.step_seconds
        self._expected = plan.round_trip + max(map(plan.slack, plan.wiring.network.sinks))
        self._first_slack = FIRST_SLACK + LINK_SLACK * len(plan.wiring.models)
        self._slowest_report, self._slowest_encoding = 0.0, QUICK_ENCODING
        cycle = plan.round_trip + plan.attempt_seconds
        self._cut_off_after = max(CUT_OFF_ROUNDS * self._step, CUT_OFF_ROUND_TRIPS * cycle)
        least = max(PATIENT_SECONDS, PATIENT_ROUNDS * self._step, PATIENT_ROUND_TRIPS * cycle)
        self._least_patience = least + self._is_real * plan.scenario.transport.timeout
        self._given_patience = plan.scenario.transfer.patience
        #: Since when each sink has gained nothing, with the longest wait first.
        self._stalled: dict[int, float] = {}

    @property
    def timeout(self) -> float:
        """The seconds from the last round of a burst until its reports count as missing."""
        if not self._is_real:
            return max(self._expected, self._slowest_report) + self._step
        if not self._slowest_report:
            return self._expected + self._report_seconds
        return self._expected + max(LEAST_SLACK, SLACK_FACTOR * self._slowest_report)

    @property
    def patience(self) -> float:
        """The seconds without a gain after which a sink is given up."""
        if self._given_patience != "auto":
            return self._given_patience
        return max(self._least_patience, self._is_real * PATIENT_REPORTS * self._report_seconds)

    @property
    def _report_seconds(self) -> float:
        """How long a slow report takes on a real transport, which is a guess until one has come."""
        return self._slowest_report or self._first_slack * self._slowest_encoding / QUICK_ENCODING

    def note_report(self, seconds: float) -> None:
        """Take note that a report has come so long after the last round of its burst."""
        self._slowest_report = max(seconds, FADING * self._slowest_report, 1e-9)

    def note_encoding(self, seconds: float) -> None:
        """Take note that a generation took so long to encode, which is 0 on the virtual clock."""
        self._slowest_encoding = max(self._slowest_encoding, seconds)

    def is_hopeless(self, sink: int, has_gained: bool, now: float) -> bool:
        """Note whether a sink has gained anything, and say whether patience with it has run out."""
        if has_gained:
            self.forget(sink)
            return False
        return now - self._stalled.setdefault(sink, now) > self.patience

    def forget(self, sink: int) -> None:
        self._stalled.pop(sink, None)

    def pause(self, now: float) -> float:
        """The gap after a burst. It grows while a sink is cut off, to save packets."""
        stalled = now - next(iter(self._stalled.values()), now)
        return PAUSE * stalled if stalled > self._cut_off_after else 0.0


class Backlog:
    """A backlog is the standing queue that a stall of a real host leaves. Late reports show it.

    A relay that has stalled gets several rounds at once. Its links are full already, so they stay
    behind by that much until the source pauses for as long.
    """

    def __init__(self, plan: MulticastPlan) -> None:
        sinks = zip(plan.wiring.network.sinks, plan.feedback_delays, strict=True)
        self._known = [plan.timing.arrival[sink] + way_back for sink, way_back in sinks]
        latency = plan.timing.longest_transit + plan.attempt_seconds
        self._tolerance = max(TOLERATED_SECONDS, TOLERATED_SHARE * latency)
        #: For each sink, the moving mean and deviation of its reports' delay beyond the known one.
        self._usual = [(0.0, 0.0)] * len(self._known)
        self._resumed = self._excess = 0.0
        #: When each of the latest bursts since the last pause has left.
        self._left: dict[int, float] = {}
        self._most_bursts = remembered(plan.window)
        #: The time that the source has lost to these pauses, and to its own stalls.
        self.lost_seconds = 0.0

    def note_burst(self, position: int, now: float) -> None:
        """Take note that the last round of the burst at this position has left."""
        self._left[position] = now
        if len(self._left) > self._most_bursts:
            del self._left[next(iter(self._left))]

    def note_report(self, sink: int, position: int, now: float) -> None:
        """Take note that a sink has reported on the burst at this position."""
        if (left := self._left.get(position)) is None:
            return
        excess = max(0.0, now - left - self._known[sink])
        mean, deviation = self._usual[sink]
        self._usual[sink] = (
            mean + MEAN_GAIN * (excess - mean),
            deviation + DEVIATION_GAIN * (abs(excess - mean) - deviation),
        )
        is_affordable = self._tolerance < excess < PAUSED_SHARE * (now - self._resumed)
        if is_affordable or excess > mean + DEVIATIONS * deviation + self._tolerance:
            self._excess = max(self._excess, excess)

    def take_pause(self, now: float) -> float:
        """The seconds for which the source should pause now, between two bursts."""
        seconds, self._excess = self._excess, 0.0
        if seconds:
            self._resumed, self._left = now + seconds, {}
            self.lost_seconds += seconds
        return seconds
