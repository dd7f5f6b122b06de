"""A point's trials add up to totals, which one row of the results file reports."""

import json
from collections import Counter
from dataclasses import dataclass, field
from math import isnan, nan, sqrt
from typing import Any, NamedTuple

from scipy.special import betaincinv, stdtrit

from emulator.experiments.points import Point
from emulator.experiments.trials import GOSSIP_COLUMNS, STREAM_COLUMNS, Trial
from emulator.planning.plan import FixedPlan, MulticastPlan
from emulator.randomness import derive
from emulator.results.run import mean_and_p99
from emulator.results.tables import Row
from emulator.scenario.settings import Sweep
from emulator.scenario.values import plain_value

SWEEP_FORMAT = 1


def interval(failures: int, trials: int, tail: float = 0.025) -> tuple[float, float]:
    """The Clopper-Pearson interval for a rate, which misses with probability `tail` at each end."""
    low = betaincinv(failures, trials - failures + 1, tail) if failures else 0.0
    high = betaincinv(failures + 1, trials - failures, 1 - tail) if failures < trials else 1.0
    return float(low), float(high)


def half_width(trials: int, tail: float = 0.025) -> float:
    """Half the width of Student's interval for a mean, in standard deviations of one trial."""
    return float(stdtrit(trials - 1, 1 - tail)) / sqrt(trials)


@dataclass
class Counts:
    """A point's totals cover its trials 0 to `trials` - 1, whichever worker ran each."""

    trials: int = 0
    failures: int = 0
    wrong: int = 0
    first_failure: int | None = None
    error_ranks: int = 0
    injected_ranks: int = 0
    latency: float = 0.0
    seconds: float = 0.0
    #: Sums over whole transfers, by column. A sum is NaN once any trial has lacked that value.
    sums: dict[str, float] = field(default_factory=dict)
    packets_squared: float = 0.0
    rounds_needed: Counter[str] = field(default_factory=Counter)

    def add(self, trial: Trial, seconds: float) -> None:
        if (trial.failed or trial.wrong) and self.first_failure is None:
            self.first_failure = self.trials
        self.trials += 1
        self.failures += trial.failed
        self.wrong += trial.wrong
        self.error_ranks += trial.error_rank
        self.injected_ranks += trial.injected_rank
        self.latency += 0.0 if trial.failed else trial.latency
        self.seconds += seconds
        if transfer := trial.transfer:
            self.packets_squared += transfer["packets_per_round"] ** 2
            self.rounds_needed.update(transfer["rounds_needed"])
            for name in transfer.keys() - {"rounds_needed"}:
                value = nan if transfer[name] is None else float(transfer[name])
                self.sums[name] = self.sums.get(name, 0.0) + value

    def mean(self, column: str) -> float | None:
        return None if isnan(total := self.sums.get(column, nan)) else total / self.trials

    def share_done(self, limits: Sweep) -> float:
        """How near the point is to the first of its limits, from 0 to 1."""
        by_failures = self.failures / limits.max_failures if limits.max_failures else 0
        by_time = self.seconds / limits.time_limit if limits.time_limit else 0
        return min(1.0, max(self.trials / limits.trials, by_failures, by_time))

    def check(self, key: str) -> str:
        """A checksum, which shows whether a stored row's counts have been edited."""
        return "c" + derive(key, self.trials, self.failures, self.wrong).hex()[:7]


def cell_of(value: Any) -> Any:
    """Turn a setting into a number or a text. A list or a table becomes JSON."""
    value = plain_value(value)
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=_in_json)
    return value if isinstance(value, str | int | float) else str(value)


def _in_json(value: Any) -> Any:
    return str(value) if (plain := plain_value(value)) is value else plain


class _Throughput(NamedTuple):
    """The packets per round that reached every sink, their interval, and their bound."""

    mean: float | None = None
    low: float | None = None
    high: float | None = None
    goodput: float | None = None
    bound: float | None = None
    share: float | None = None


def _throughput(point: Point, counts: Counts) -> _Throughput:
    plan, code, trials = point.plan, point.code, counts.trials
    if isinstance(plan, FixedPlan) and code and trials:
        # The trials count as if they followed each other, as a transfer's attempts do.
        best = code.data_packets * plan.wiring.steps / plan.rounds
        useful = max(0, trials - counts.failures - counts.wrong)
        speed, (least, most) = best * useful / trials, interval(useful, trials)
        goodput = useful / trials * code.data_bytes / plan.attempt_seconds
        bound = plan.periods.flow_bound(trials * plan.attempt_seconds)
        share = speed / bound if bound else None
        return _Throughput(speed, best * least, best * most, goodput, bound, share)
    if plan is None or (mean := counts.mean("packets_per_round")) is None:
        return _Throughput()
    low = high = None
    if trials > 1:
        variance = max(0, counts.packets_squared - trials * mean**2) / (trials - 1)
        half = half_width(trials) * sqrt(variance)
        low, high = max(0, mean - half), mean + half
    flow = counts.mean("flow_bound") if plan.has_flow_bound else None
    share = counts.mean("share_of_bound") if flow else None
    return _Throughput(mean, low, high, counts.mean("goodput_bytes_per_second"), flow, share)


def row_of(point: Point, counts: Counts) -> Row:
    """Make a point's row. Stored files have these columns in this order; see docs/sweeps.md."""
    trials, decoded, code = counts.trials, counts.trials - counts.failures, point.code
    low, high = interval(counts.failures, trials) if trials else (None, None)
    throughput = _throughput(point, counts)
    is_multicast = isinstance(point.plan, MulticastPlan)
    has_ranks = trials > 0 and (is_multicast or point.plan is None)
    needed = {key: counts.rounds_needed[key] for key in sorted(counts.rounds_needed, key=float)}
    needed_mean, needed_p99 = mean_and_p99(needed)
    return {key: cell_of(value) for key, value in point.values.items()} | {
        "trials": trials,
        "failures": counts.failures,
        "wrong": counts.wrong,
        "failure_rate": counts.failures / trials if trials else None,
        "failure_rate_low": low,
        "failure_rate_high": high,
        "rate": code and code.rate,
        "capacity": code and code.capacity,
        "singleton_bound": code and code.singleton_bound,
        "packets_per_round": throughput.mean,
        "goodput_bytes_per_second": throughput.goodput,
        "latency_seconds": counts.latency / decoded if decoded and is_multicast else None,
        "design_rank": code and code.error_rank,
        "error_rank_measured": counts.error_ranks / trials if has_ranks else None,
        "error_rank_predicted": point.predicted[0],
        "injected_rank_measured": counts.injected_ranks / trials if has_ranks else None,
        "injected_rank_predicted": point.predicted[1],
        "data_packets": code and code.data_packets,
        "rounds": point.rounds,
        "first_failure": counts.first_failure,
        "seconds": counts.seconds,
        "reason": point.reason or None,
        "flow_bound": throughput.bound,
        "share_of_bound": throughput.share,
        "packets_per_round_low": throughput.low,
        "packets_per_round_high": throughput.high,
        "rounds_needed_mean": needed_mean,
        "rounds_needed_p99": needed_p99,
        "rounds_needed": cell_of(needed) if counts.sums else None,
        **{name: counts.mean(name) for name in (*STREAM_COLUMNS, *GOSSIP_COLUMNS)},
        "format": SWEEP_FORMAT,
        "settings": point.key,
        "check": counts.check(point.key),
    }


COLUMNS = tuple(row_of(Point({}, ""), Counts()))
