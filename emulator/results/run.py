"""What a run measured."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any

from emulator.network.attacker import Attacker
from emulator.network.link import Link
from emulator.planning.codes import CodeSummary
from emulator.planning.plan import Plan
from emulator.results.tally import Tally

RESULT_FORMAT = 1


@dataclass(frozen=True)
class Traffic:
    """Packet counts, summed over links."""

    packet_hops: int = 0
    emulated_losses: int = 0
    transport_losses: int = 0
    rejected: int = 0

    @classmethod
    def of(cls, links: Iterable[Link], attackers: Iterable[Attacker]) -> "Traffic":
        forged = cls(rejected=sum(attacker.forged for attacker in attackers))
        links = list(links)
        return forged + cls(sum(link.carried for link in links), sum(link.lost for link in links))

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(*map(sum, zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class SourceRecord:
    """What the source knows when a transfer ends. `seconds` are on the transport's clock."""

    code: CodeSummary
    payload_bytes: int
    generations: int
    attempts: int
    timeouts: int
    seconds: float
    wall_seconds: float
    tallies: tuple[Tally, ...]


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
    error_rank_predicted: float
    injected_rank_max: int
    injected_rank_predicted: float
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


def run_result(
    plan: Plan, record: SourceRecord, copies: Mapping[str, CopyRecord], traffic: Traffic
) -> RunResult:
    network, code, sinks = plan.wiring.network, record.code, {}
    for index, (name, tally) in enumerate(zip(network.sinks, record.tallies, strict=True)):
        erased, injected = plan.predicted(index)
        useful = tally.decoded - tally.wrong
        sinks[name] = SinkResult(
            delivered=copies[name].delivered,
            generations=record.generations,
            decoded=tally.decoded,
            failed_attempts=tally.failed_attempts,
            wrong=tally.wrong,
            error_rank_max=tally.error_rank_max,
            error_rank_predicted=erased,
            injected_rank_max=tally.injected_rank_max,
            injected_rank_predicted=injected,
            packets_per_round=useful * code.data_packets / (record.attempts * plan.rounds),
            goodput_bytes_per_second=useful
            / record.generations
            * record.payload_bytes
            / record.seconds,
            latency_mean_seconds=tally.latency_sum / tally.decoded if tally.decoded else None,
            latency_max_seconds=tally.latency_max if tally.decoded else None,
            last_failure=tally.last_failure or None,
            file=None if copies[name].file is None else str(copies[name].file),
        )
    return RunResult(
        format=RESULT_FORMAT,
        delivered=all(sink.delivered for sink in sinks.values()),
        seed=plan.scenario.seed,
        transport=plan.scenario.transport.kind,
        source=network.source,
        payload_bytes=record.payload_bytes,
        rounds=plan.rounds,
        attempts=record.attempts,
        timeouts=record.timeouts,
        **asdict(traffic),
        transfer_seconds=record.seconds,
        emulation_seconds=record.wall_seconds,
        warning=plan.warning,
        code=code,
        sinks=sinks,
    )
