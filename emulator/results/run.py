"""What a run measured."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from math import ceil, log2
from pathlib import Path
from typing import Any

from emulator.planning.codes import CodeSummary
from emulator.planning.plan import Plan
from emulator.planning.wiring import Wiring
from emulator.results.tally import Log, Tally
from emulator.results.traffic import Traffic
from emulator.scenario.settings import Scenario
from topologies.errors import Notice, some_of

RESULT_FORMAT = 1


@dataclass(frozen=True)
class SourceRecord:
    """What the source knows when a transfer ends. `seconds` are on the transport's clock."""

    code: CodeSummary
    payload_bytes: int
    stream_bytes: int
    seconds: float
    wall_seconds: float
    log: Log

    def payload_share(self, tally: Tally) -> float:
        """The bytes of the payload that a sink decoded rightly."""
        return self.payload_bytes * tally.data_bytes / self.stream_bytes


@dataclass(frozen=True)
class CopyRecord:
    """What a sink holds when a transfer ends."""

    delivered: bool
    file: Path | None


@dataclass(frozen=True)
class SinkResult:
    delivered: bool
    generations: int
    decoded: int
    failed_attempts: int
    wrong: int
    error_rank_max: int
    error_rank_predicted: float | None
    injected_rank_max: int
    injected_rank_predicted: float | None
    packets_per_round: float
    goodput_bytes_per_second: float
    latency_mean_seconds: float | None
    latency_max_seconds: float | None
    last_failure: str | None
    file: str | None


@dataclass(frozen=True)
class RunResult:
    """The fields are those of `ncemu run --json`, which docs/results.md explains."""

    format: int
    delivered: bool
    seed: int
    transport: str
    source: str
    payload_bytes: int
    rounds: int
    attempts: int
    timeouts: int
    packet_hops: int
    emulated_losses: int
    transport_losses: int
    rejected: int
    transfer_seconds: float
    emulation_seconds: float
    warning: str | None
    code: CodeSummary
    sinks: Mapping[str, SinkResult]
    mode: str = "planned"
    bursts: int = 0
    flow_bound: float | None = None
    flow_bound_bits_per_second: float | None = None
    share_of_bound: float | None = None
    rounds_needed: Mapping[str, int] | None = None
    rounds_needed_mean: float | None = None
    rounds_needed_p99: float | None = None
    notices: tuple[str, ...] = ()
    filters: tuple[str, ...] = ()
    filtered: int = 0
    filter_key_bytes: int = 0
    filter_key_delay_seconds: float | None = None
    suspects: tuple[tuple[str, str], ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class NodeResult:
    """What one node knows, as `ncemu node --json` prints it. Counts are this node's alone."""

    format: int
    node: str
    role: str
    delivered: bool
    file: str | None
    packet_hops: int
    emulated_losses: int
    transport_losses: int
    rejected: int
    filtered: int
    filter_key_bytes: int
    clean_links: tuple[str, ...]
    polluted_links: tuple[str, ...]


def rounds_histogram(needed: Mapping[int, int], steps: float) -> dict[str, int]:
    """Generations by the rounds that they needed, from counts by the engine's rounds."""
    return {f"{rounds / steps:.12g}": count for rounds, count in sorted(needed.items())}


def mean_and_p99(histogram: Mapping[str, int]) -> tuple[float | None, float | None]:
    pairs = sorted((float(rounds), count) for rounds, count in histogram.items())
    if not (total := sum(count for _, count in pairs)):
        return None, None
    above = 0
    for rounds, count in reversed(pairs):  # noqa: B007
        if (above := above + count) > total // 100:
            break
    return sum(value * count for value, count in pairs) / total, rounds


def throughput(plan: Plan, record: SourceRecord) -> float:
    """The worst sink's payload, in packets a round over the whole transfer."""
    least = min(map(record.payload_share, record.log.tallies))
    return least / plan.code.payload_bytes * plan.wiring.round_seconds / record.seconds


def _sink_result(plan: Plan, record: SourceRecord, index: int, copy: CopyRecord) -> SinkResult:
    log, tally, code = record.log, record.log.tallies[index], record.code
    erased, injected = plan.predicted[index] if plan.predicted else (None, None)
    missing = record.stream_bytes - tally.data_bytes - tally.wrong_bytes
    packets = (tally.decoded - tally.wrong) * code.data_packets
    if plan.is_adaptive:
        packets = tally.data_bytes / plan.code.payload_bytes
    return SinkResult(
        delivered=copy.delivered,
        generations=tally.decoded + ceil(missing / code.data_bytes),
        decoded=tally.decoded,
        failed_attempts=tally.failed_attempts,
        wrong=tally.wrong,
        error_rank_max=tally.error_rank_max,
        error_rank_predicted=erased,
        injected_rank_max=tally.injected_rank_max,
        injected_rank_predicted=injected,
        packets_per_round=packets * plan.wiring.steps / log.rounds,
        goodput_bytes_per_second=record.payload_share(tally) / record.seconds,
        latency_mean_seconds=tally.latency_sum / tally.decoded if tally.decoded else None,
        latency_max_seconds=tally.latency_max if tally.decoded else None,
        last_failure=tally.last_failure or None,
        file=None if copy.file is None else str(copy.file),
    )


def run_result(
    plan: Plan, record: SourceRecord, copies: Mapping[str, CopyRecord], traffic: Traffic
) -> RunResult:
    wiring, log, links = plan.wiring, record.log, plan.wiring.network.links
    sinks = {
        name: _sink_result(plan, record, index, copies[name])
        for index, name in enumerate(wiring.network.sinks)
    }
    bound = plan.periods.flow_bound(record.seconds)
    needed = rounds_histogram(log.needed, wiring.steps)
    mean, p99 = mean_and_p99(needed)
    return RunResult(
        format=RESULT_FORMAT,
        delivered=all(sink.delivered for sink in sinks.values()),
        seed=plan.scenario.seed,
        transport=plan.scenario.transport.kind,
        source=wiring.network.source,
        payload_bytes=record.payload_bytes,
        rounds=ceil(log.first_burst / wiring.steps),
        attempts=log.attempts,
        timeouts=log.timeouts,
        **{key: own for key, own in asdict(traffic).items() if not key.endswith("_links")},
        transfer_seconds=record.seconds,
        emulation_seconds=record.wall_seconds,
        warning=plan.warning,
        code=record.code,
        sinks=sinks,
        mode=plan.scenario.transfer.mode,
        bursts=log.bursts,
        flow_bound=bound,
        flow_bound_bits_per_second=bits_per_second(plan.scenario, wiring, bound),
        share_of_bound=throughput(plan, record) / bound if bound else None,
        rounds_needed=needed if plan.is_adaptive else None,
        rounds_needed_mean=mean,
        rounds_needed_p99=p99,
        notices=(*wiring.notices, *_too_late(plan.scenario, record.seconds)),
        filters=wiring.filters,
        filter_key_delay_seconds=max(plan.key_delays.values(), default=None),
        suspects=tuple(
            dict.fromkeys((links[i].tail, links[i].head) for i in traffic.suspects(plan))
        ),
    )


def _too_late(scenario: Scenario, seconds: float) -> list[str]:
    tables = {
        "adversaries": scenario.adversaries,
        "failures": scenario.failures,
        "links.overrides": scenario.links.overrides,
    }
    keys = [
        f"{name}.{index}.at"
        for name, entries in tables.items()
        for index, entry in enumerate(entries)
        if entry.at > seconds
    ]
    cause = f"no effect, since the transfer was over after {seconds:.3g} s"
    return [str(Notice(some_of(keys), cause))] if keys else []


def bits_per_second(scenario: Scenario, wiring: Wiring, packets: float) -> float | None:
    """So many packets a round as bits of payload a second, if the scenario gives any rate."""
    if not scenario.links.has_rates:
        return None
    bits = scenario.code.payload_symbols * log2(scenario.code.field)
    return packets * bits / wiring.round_seconds
