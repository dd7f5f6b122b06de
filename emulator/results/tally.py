"""The source adds up the sinks' reports, in memory that does not grow with the file."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from codec.code import Protection

# Enough samples for a figure, and few enough that a transfer of any length needs little memory.
MAX_SAMPLES = 1024
_Sample = TypeVar("_Sample")


@dataclass(frozen=True)
class Report:
    """A report is a sink's feedback on an attempt, which reaches the source out of band.

    It is about the burst at `position`, which ends after `rounds` rounds of the attempt.
    `fingerprint` is the CRC-32 of the decoded bytes, from which the source counts wrong ones.
    `error_rank` and `injected_rank` are measured where the ground truth is at hand, and nothing
    acts on them. Only an adaptive sink fills the fields from `sizes` on, from its packets alone.
    """

    sink: int
    generation: int
    attempt: int
    decoded: bool
    fingerprint: int = 0
    error_rank: int | None = None
    injected_rank: int | None = None
    reason: str = ""
    sizes: Protection | None = None
    rounds: int = 0
    #: The dimensions that repair packets should bring; 0 if none would help.
    lacking: int = 0
    #: The uncorrupted dimensions, the injected rank, and its share of the packets, when the sink
    #: first had enough to decode, or else now. The wire format fixes these names.
    clean: int = 0
    junk: int = 0
    junk_share: float = 0.0
    #: The round in which the sink first had enough, and its useful dimensions per round until then.
    needed: int = 0
    flow: float = 0.0
    position: int = -1
    #: Whether the sink decoded in mid-burst, and will report the fields above at the burst's end.
    is_interim: bool = False

    def but(self, **changes: object) -> "Report":
        """Copy with changes. `dataclasses.replace` would take longer than a packet's hop."""
        report = object.__new__(Report)
        vars(report).update(vars(self), **changes)
        return report


class ProgressSample(NamedTuple):
    """By `time` a sink had decoded `data_bytes`, the last of them with this latency."""

    time: float
    data_bytes: int
    latency: float


class Choice(NamedTuple):
    """At `time` an adaptive source chose a code of these sizes for a generation."""

    time: float
    error_rank: int
    trap_size: int | None


@dataclass
class Thinned(Generic[_Sample]):
    """This keeps at most `MAX_SAMPLES` evenly spaced samples of a sequence of any length."""

    kept: list[_Sample] = field(default_factory=list)
    _count: int = 0
    _stride: int = 1

    def add(self, sample: _Sample) -> None:
        self._count += 1
        if self._count % self._stride == 0:
            self.kept.append(sample)
            if len(self.kept) == MAX_SAMPLES:
                self.kept, self._stride = self.kept[1::2], 2 * self._stride


@dataclass
class Tally:
    """A tally holds one sink's running totals. `data_bytes` counts what it decoded correctly."""

    decoded: int = 0
    data_bytes: int = 0
    wrong_bytes: int = 0
    padding_bytes: int = 0
    failed_attempts: int = 0
    wrong: int = 0
    error_rank_max: int = 0
    injected_rank_max: int = 0
    latency_sum: float = 0.0
    latency_max: float = 0.0
    last_failure: str = ""
    #: When the sink last decoded or delivered anything.
    arrival: float = 0.0
    progress: Thinned[ProgressSample] = field(default_factory=Thinned)

    def note_ranks(self, report: Report) -> None:
        self.error_rank_max = max(self.error_rank_max, report.error_rank or 0)
        self.injected_rank_max = max(self.injected_rank_max, report.injected_rank or 0)

    def fail(self, reason: str) -> None:
        self.failed_attempts += 1
        self.last_failure = reason

    def succeed(
        self, data_bytes: int, padding: int, is_wrong: bool, time: float, latency: float
    ) -> None:
        self.decoded += 1
        self.wrong += is_wrong
        self.wrong_bytes += data_bytes * is_wrong
        self.data_bytes += data_bytes * (not is_wrong)
        self.padding_bytes += padding * (not is_wrong)
        self.latency_sum += latency
        self.arrival = time
        self.latency_max = max(self.latency_max, latency)
        self.progress.add(ProgressSample(time, self.data_bytes, latency))


@dataclass
class Log:
    """The log counts what a multicast's source did. Its rounds are the steps of a `Wiring`."""

    attempts: int = 0
    bursts: int = 0
    rounds: int = 0
    #: The time that those rounds took, without the pauses between bursts.
    sending_seconds: float = 0.0
    timeouts: int = 0
    first_burst: int = 0
    #: How many generations needed each number of rounds, if the sinks report that.
    needed: Counter[int] | None = None
    choices: Thinned[Choice] = field(default_factory=Thinned)
