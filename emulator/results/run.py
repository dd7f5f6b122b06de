"""The result of a run is worked out from the records of the source and the sinks."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import accumulate
from math import ceil, inf, log2
from pathlib import Path
from typing import Any

from emulator.planning.codes import CodeSummary
from emulator.planning.gossip import GossipPlan
from emulator.planning.plan import MulticastPlan, Plan
from emulator.planning.wiring import Wiring
from emulator.results.delays import Delays
from emulator.results.tally import Log, Tally
from emulator.results.traffic import Traffic
from emulator.scenario.settings import Scenario
from topologies.errors import Notice, some_of

RESULT_FORMAT = 1
# What a sink of a gossip broadcast can make of the bytes that it receives.
VERDICTS = ("innovative", "duplicate", "polluted", "control")


@dataclass(frozen=True)
class SourceRecord:
    """The source has this record when a transfer ends. `seconds` are on the transport's clock."""

    code: CodeSummary
    payload_bytes: int
    stream_bytes: int
    seconds: float
    wall_seconds: float
    tallies: tuple[Tally, ...]
    #: What the source of a multicast did, or None under another protocol.
    log: Log | None = None

    def payload_decoded(self, tally: Tally) -> float:
        """The bytes of the payload that a sink decoded correctly."""
        return self.payload_bytes * tally.data_bytes / max(1, self.stream_bytes)


@dataclass(frozen=True)
class CopyRecord:
    """A sink has this record of its copy of the payload when a transfer ends."""

    delivered: bool
    file: Path | None
    #: The delays of a stream's messages, or None for a file.
    delays: Delays | None = None


@dataclass(frozen=True, kw_only=True)
class SinkResult:
    """This is one sink's part of the result of a run. docs/results.md explains each field."""

    delivered: bool
    generations: int | None = None
    decoded: int | None = None
    failed_attempts: int | None = None
    wrong: int
    error_rank_max: int | None = None
    error_rank_predicted: float | None = None
    injected_rank_max: int | None = None
    injected_rank_predicted: float | None = None
    packets_per_round: float
    goodput_bytes_per_second: float
    latency_mean_seconds: float | None
    latency_max_seconds: float | None
    last_failure: str | None
    file: str | None
    delay_mean_seconds: float | None = None
    delay_p50_seconds: float | None = None
    delay_p99_seconds: float | None = None
    arrival_seconds: float | None = None


@dataclass(frozen=True)
class RunResult:
    """The result of a run has the keys of `ncemu run --json`, which docs/results.md explains."""

    format: int
    delivered: bool
    seed: int
    transport: str
    source: str
    payload_bytes: int
    rounds: int | None
    attempts: int | None
    timeouts: int | None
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
    bursts: int | None = 0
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
    queue_drops: int = 0
    strategy: str | None = None
    reached: float | None = None
    copies_received: float | None = None
    received_bytes: Mapping[str, int] | None = None
    arrival_p50_seconds: float | None = None
    arrival_p99_seconds: float | None = None
    arrival_max_seconds: float | None = None
    arrival_bound_seconds: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def mean_and_p99(histogram: Mapping[str, int]) -> tuple[float | None, float | None]:
    """The mean and the 99th percentile of a `rounds_needed` histogram, or None if it is empty."""
    pairs = sorted((float(rounds), count) for rounds, count in histogram.items())
    if not (total := sum(histogram.values())):
        return None, None
    so_far = zip(pairs, accumulate(count for _, count in pairs), strict=True)
    p99 = next(rounds for (rounds, _), count in so_far if 100 * count >= 99 * total)
    return sum(rounds * count for rounds, count in pairs) / total, p99


def _sink_result(plan: Plan, record: SourceRecord, index: int, copy: CopyRecord) -> SinkResult:
    tally, wiring = record.tallies[index], plan.wiring
    goodput = record.payload_decoded(tally) / record.seconds if record.seconds else 0.0
    delays = copy.delays if copy.delays and copy.delays.counts and not tally.wrong else None
    result = SinkResult(
        delivered=copy.delivered,
        wrong=tally.wrong,
        packets_per_round=goodput / plan.code.payload_bytes * wiring.round_seconds,
        goodput_bytes_per_second=goodput,
        latency_mean_seconds=tally.latency_sum / tally.decoded if tally.decoded else None,
        latency_max_seconds=tally.latency_max if tally.decoded else None,
        last_failure=tally.last_failure or None,
        file=None if copy.file is None else str(copy.file),
        delay_mean_seconds=None if delays is None else delays.mean,
        delay_p50_seconds=None if delays is None else delays.percentile(50),
        delay_p99_seconds=None if delays is None else delays.percentile(99),
        arrival_seconds=tally.arrival if copy.delivered else None,
    )
    if not isinstance(plan, MulticastPlan) or record.log is None:
        return result
    erased, injected = plan.predicted[index] if plan.predicted else (None, None)
    missing = record.stream_bytes - tally.data_bytes - tally.wrong_bytes
    packets = (tally.data_bytes + tally.padding_bytes) / plan.code.payload_bytes
    return replace(
        result,
        generations=tally.decoded + ceil(missing / record.code.data_bytes),
        decoded=tally.decoded,
        failed_attempts=tally.failed_attempts,
        error_rank_max=tally.error_rank_max,
        error_rank_predicted=erased,
        injected_rank_max=tally.injected_rank_max,
        injected_rank_predicted=injected,
        packets_per_round=packets * wiring.round_seconds / record.log.sending_seconds,
    )


def run_result(
    plan: Plan, record: SourceRecord, copies: Mapping[str, CopyRecord], traffic: Traffic
) -> RunResult:
    scenario, wiring, links = plan.scenario, plan.wiring, plan.wiring.network.links
    sinks = {
        name: _sink_result(plan, record, index, copies[name])
        for index, name in enumerate(wiring.network.sinks)
    }
    bound = plan.periods.flow_bound(record.seconds) if plan.has_flow_bound else None
    bits = None if bound is None else bits_per_second(scenario, wiring, bound)
    goodput = min(map(record.payload_decoded, record.tallies)) / (record.seconds or inf)
    carried = goodput / plan.code.payload_bytes * wiring.round_seconds
    delays = [copy.delays for copy in copies.values() if copy.delays and copy.delays.counts]
    notices = [*_idle_settings(plan, record, traffic), *_overload(plan, goodput, delays, bound)]
    suspects = dict.fromkeys((links[i].tail, links[i].head) for i in traffic.suspects(plan))
    result = RunResult(
        format=RESULT_FORMAT,
        delivered=all(sink.delivered for sink in sinks.values()),
        seed=scenario.seed,
        transport=scenario.transport.kind,
        source=wiring.network.source,
        payload_bytes=record.payload_bytes,
        rounds=None,
        attempts=None,
        timeouts=None,
        bursts=None,
        **traffic.counts(),
        transfer_seconds=record.seconds,
        emulation_seconds=record.wall_seconds,
        warning=plan.warning,
        code=record.code,
        sinks=sinks,
        mode=scenario.transfer.mode,
        flow_bound=bound,
        flow_bound_bits_per_second=bits,
        share_of_bound=carried / bound if bound else None,
        notices=(*wiring.notices, *map(str, notices)),
        filters=wiring.filters,
        suspects=tuple(suspects),
    )
    if isinstance(plan, MulticastPlan) and record.log is not None:
        return _with_multicast(result, plan, record.log)
    return _with_gossip(result, plan, traffic) if isinstance(plan, GossipPlan) else result


def _with_multicast(result: RunResult, plan: MulticastPlan, log: Log) -> RunResult:
    """Fill in the fields that count attempts and rounds."""
    counts = sorted((log.needed or {}).items())
    needed = {f"{steps / plan.wiring.steps:.12g}": count for steps, count in counts}
    mean, p99 = mean_and_p99(needed)
    return replace(
        result,
        rounds=plan.wiring.whole_rounds(log.first_burst),
        attempts=log.attempts,
        timeouts=log.timeouts,
        bursts=log.bursts,
        rounds_needed=None if log.needed is None else needed,
        rounds_needed_mean=mean,
        rounds_needed_p99=p99,
        filter_key_delay_seconds=max(plan.key_delays.values(), default=None),
    )


def _with_gossip(result: RunResult, plan: GossipPlan, traffic: Traffic) -> RunResult:
    """Fill in who was reached, and when. A sink that was never reached counts as the latest."""
    sinks, size = result.sinks.values(), result.payload_bytes
    times = sorted(sink.arrival_seconds for sink in sinks if sink.arrival_seconds is not None)
    received = dict.fromkeys(VERDICTS, 0)
    for verdict, count in traffic.received:
        received[verdict] += count

    def percentile(percent: int) -> float | None:
        place = ceil(percent * len(sinks) / 100)
        return times[place - 1] if place <= len(times) else None

    return replace(
        result,
        strategy=plan.strategy,
        reached=len(times) / len(sinks),
        copies_received=sum(received.values()) / (size * len(sinks)) if size else None,
        received_bytes=received,
        arrival_p50_seconds=percentile(50),
        arrival_p99_seconds=percentile(99),
        arrival_max_seconds=percentile(100),
        arrival_bound_seconds=plan.arrival_bound(size) if size else 0.0,
    )


def _idle_settings(plan: Plan, record: SourceRecord, traffic: Traffic) -> Iterator[Notice]:
    """Point out the settings that turned out to have no effect, or to be missing."""
    scenario = plan.scenario
    timed = {
        "adversaries": scenario.adversaries,
        "failures": scenario.failures,
        "links.overrides": scenario.links.overrides,
    }
    if late := [
        f"{name}.{index}.at"
        for name, entries in timed.items()
        for index, entry in enumerate(entries)
        if entry.at > record.seconds
    ]:
        cause = f"no effect, since the transfer was over after {record.seconds:.3g} s"
        yield Notice(some_of(late), cause)
    if "flush" in scenario.transfer.model_fields_set and not plan.is_stream:
        yield Notice("transfer.flush", "no effect on a file; add a [traffic] table")
    if traffic.oversized_senders:
        cause = "is not set, so every message took one slot, even those far larger than a packet"
        yield Notice("links.rate", cause)


def _overload(
    plan: Plan, goodput: float, delays: list[Delays], bound: float | None
) -> Iterator[Notice]:
    """Point out a stream that was offered too fast, whose delays only reflect its length."""
    if (traffic := plan.scenario.traffic) is None or not delays:
        return
    offered = traffic.rate / 8 / plan.code.payload_bytes * plan.wiring.round_seconds
    if any(of_sink.is_growing for of_sink in delays) or (bound is not None and offered > bound):
        yield Notice(
            "traffic.rate",
            f"{traffic.rate / 1e6:.3g} Mbit/s is more than the network carried, which was "
            f"{8e-6 * goodput:.3g} Mbit/s, so the delays grew for as long as the stream lasted",
        )


def bits_per_second(scenario: Scenario, wiring: Wiring, packets: float) -> float | None:
    """Convert packets per round to payload bits per second, if the scenario gives any rate."""
    if not scenario.links.has_rates:
        return None
    bits = scenario.code.payload_symbols * log2(scenario.code.field)
    return packets * bits / wiring.round_seconds
