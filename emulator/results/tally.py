"""What a sink's reports add up to, in memory that does not grow with the file."""

from dataclasses import dataclass, field
from typing import NamedTuple

MAX_SAMPLES = 1024


@dataclass(frozen=True)
class Report:
    """A sink's word on one attempt, which reaches the source out of band.

    `fingerprint` is the CRC-32 of the decoded bytes, from which the source counts wrong ones. The
    ranks are those of `error_ranks`, where the ground truth was at hand.
    """

    sink: int
    generation: int
    attempt: int
    decoded: bool
    fingerprint: int = 0
    error_rank: int | None = None
    injected_rank: int | None = None
    reason: str = ""


class Sample(NamedTuple):
    time: float
    decoded: int
    latency: float


@dataclass
class Tally:
    decoded: int = 0
    failed_attempts: int = 0
    wrong: int = 0
    error_rank_max: int = 0
    injected_rank_max: int = 0
    latency_sum: float = 0.0
    latency_max: float = 0.0
    last_failure: str = ""
    samples: list[Sample] = field(default_factory=list)
    _stride: int = 1

    def add(self, report: Report, is_wrong: bool, now: float, latency: float) -> None:
        self.error_rank_max = max(self.error_rank_max, report.error_rank or 0)
        self.injected_rank_max = max(self.injected_rank_max, report.injected_rank or 0)
        if not report.decoded:
            self.failed_attempts += 1
            self.last_failure = report.reason
            return
        self.decoded += 1
        self.wrong += is_wrong
        self.latency_sum += latency
        self.latency_max = max(self.latency_max, latency)
        if self.decoded % self._stride == 0:
            self.samples.append(Sample(now, self.decoded, latency))
            if len(self.samples) == MAX_SAMPLES:
                self.samples, self._stride = self.samples[1::2], 2 * self._stride
