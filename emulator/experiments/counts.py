"""What a point's trials add up to, and the row that reports it."""

import json
from dataclasses import dataclass
from typing import Any

from scipy.special import betaincinv

from emulator.experiments.points import Point
from emulator.experiments.trials import Trial
from emulator.randomness import derive
from emulator.results.tables import Row
from emulator.scenario.settings import Sweep

SWEEP_FORMAT = 1
COLUMNS = (
    "trials",
    "failures",
    "wrong",
    "failure_rate",
    "failure_rate_low",
    "failure_rate_high",
    "rate",
    "capacity",
    "singleton_bound",
    "packets_per_round",
    "goodput_bytes_per_second",
    "latency_seconds",
    "design_rank",
    "error_rank_measured",
    "error_rank_predicted",
    "injected_rank_measured",
    "injected_rank_predicted",
    "data_packets",
    "rounds",
    "first_failure",
    "seconds",
    "reason",
    "format",
    "settings",
    "check",
)


def interval(failures: int, trials: int) -> tuple[float, float]:
    """The Clopper-Pearson 95% interval for a rate."""
    low = betaincinv(failures, trials - failures + 1, 0.025) if failures else 0.0
    high = betaincinv(failures + 1, trials - failures, 0.975) if failures < trials else 1.0
    return float(low), float(high)


@dataclass
class Counts:
    """Always over trials 0 to `trials` - 1, so that it does not matter who ran which, or when."""

    trials: int = 0
    failures: int = 0
    wrong: int = 0
    first_failure: int | None = None
    error_ranks: int = 0
    injected_ranks: int = 0
    latency: float = 0.0
    seconds: float = 0.0

    def add(self, trial: Trial, seconds: float) -> None:
        if (trial.failed or trial.wrong) and self.first_failure is None:
            self.first_failure = self.trials
        self.trials += 1
        self.failures += trial.failed
        self.wrong += trial.wrong
        self.error_ranks += trial.error_rank
        self.injected_ranks += trial.injected_rank
        self.latency += 0.0 if trial.failed else trial.latency or 0.0
        self.seconds += seconds

    def share_done(self, limits: Sweep) -> float:
        return min(
            1.0,
            max(
                self.trials / limits.trials,
                self.failures / limits.max_failures if limits.max_failures else 0,
                self.seconds / limits.time_limit if limits.time_limit else 0,
            ),
        )

    def check(self, key: str) -> str:
        """Shows whether a stored row's counts are those that were written."""
        return "c" + derive(key, self.trials, self.failures, self.wrong).hex()[:7]


def _cell(value: Any) -> Any:
    is_nested = isinstance(value, list | tuple | dict)
    if is_nested:
        return json.dumps(value, ensure_ascii=False, default=str)
    return value if isinstance(value, str | int | float) else str(value)


def row_of(point: Point, counts: Counts) -> Row:
    row: Row = {key: _cell(value) for key, value in point.values.items()} | dict.fromkeys(COLUMNS)
    row |= {
        "trials": counts.trials,
        "failures": counts.failures,
        "wrong": counts.wrong,
        "rounds": point.rounds,
        "first_failure": counts.first_failure,
        "seconds": counts.seconds,
        "reason": point.reason or None,
        "format": SWEEP_FORMAT,
        "settings": point.key,
        "check": counts.check(point.key),
    }
    code, trials, decoded = point.code, counts.trials, counts.trials - counts.failures
    if code is None or point.predicted is None:
        return row
    row |= {"rate": code.rate, "capacity": code.capacity, "singleton_bound": code.singleton_bound}
    row["design_rank"], row["data_packets"] = code.error_rank, code.data_packets
    row["error_rank_predicted"], row["injected_rank_predicted"] = point.predicted
    if trials:
        row["failure_rate"] = counts.failures / trials
        row["failure_rate_low"], row["failure_rate_high"] = interval(counts.failures, trials)
        row["error_rank_measured"] = counts.error_ranks / trials
        row["injected_rank_measured"] = counts.injected_ranks / trials
    if trials and point.rounds and point.attempt_seconds:
        useful = max(0, decoded - counts.wrong) / trials
        row["packets_per_round"] = useful * code.data_packets / point.rounds
        row["goodput_bytes_per_second"] = useful * code.data_bytes / point.attempt_seconds
        row["latency_seconds"] = counts.latency / decoded if decoded else None
    return row
