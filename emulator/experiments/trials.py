"""One trial, from a seed of its own: a first attempt at one generation, or an adaptive transfer."""

import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Protocol

from codec.channel import MultiplicativeChannel, SymmetricChannel
from emulator.errors import TransportError
from emulator.network.attacks import ATTACKS
from emulator.network.plugins import unpack
from emulator.planning.assembly import Assembly
from emulator.planning.codes import CodeBook, CodeSpec
from emulator.planning.plan import Plan
from emulator.randomness import derive_seed, stream
from emulator.results.run import run_result
from emulator.results.tally import Report
from emulator.results.versions import VERSION
from emulator.scenario.keys import emulation_key, memory_transfer_id
from emulator.transfer.pacing import make_source
from emulator.transfer.payload import SeededBytes, Stream
from emulator.transfer.reception import judge, measured
from emulator.transports.job import Job, Watcher
from emulator.transports.memory import MemoryNetwork, transfer_in_memory


class Reception(NamedTuple):
    """What one sink made of a trial. A channel has no latency."""

    report: Report
    is_wrong: bool
    latency: float | None


class Transfer(NamedTuple):
    """What only a whole transfer shows, at its worst sink."""

    packets_per_round: float
    goodput_bytes_per_second: float
    flow_bound: float
    share_of_bound: float
    rounds_needed: Mapping[str, int]


class Trial(NamedTuple):
    """The worst over the sinks."""

    failed: bool
    wrong: bool
    error_rank: int
    injected_rank: int
    latency: float | None
    transfer: Transfer | None = None

    @classmethod
    def of(cls, receptions: list[Reception], transfer: Transfer | None = None) -> "Trial":
        reports = [reception.report for reception in receptions]
        return cls(
            not all(report.decoded for report in reports),
            any(reception.is_wrong for reception in receptions),
            max(report.error_rank or 0 for report in reports),
            max(report.injected_rank or 0 for report in reports),
            max((own.latency for own in receptions if own.latency is not None), default=None),
            transfer,
        )


Seen = tuple[list[Reception], Transfer | None]


class Medium(Protocol):
    def send(self, codes: CodeBook, index: int, seed: int, watchers: Sequence[Watcher]) -> Seen: ...


@dataclass(frozen=True)
class Experiment:
    """All that a worker needs for any trial of one point. `key` is the hash of its settings."""

    key: str
    seed: int
    code: CodeSpec
    medium: Medium

    def run(self, index: int, watchers: Sequence[Watcher] = ()) -> Seen:
        codes = CodeBook(self.code, emulation_key(self.seed))
        seed = derive_seed("trial", self.seed, self.key, index)
        return self.medium.send(codes, index, seed, watchers)


def _reception(report: Report, fingerprint: int, latency: float | None) -> Reception:
    return Reception(report, report.decoded and report.fingerprint != fingerprint, latency)


def _discard(offset: int, data: bytes) -> None:
    """A trial keeps no file."""


@dataclass(frozen=True)
class OverNetwork:
    """Trial i starts at the time that generation i would, so that it meets the failures then."""

    plan: Plan

    def send(self, codes: CodeBook, index: int, seed: int, watchers: Sequence[Watcher]) -> Seen:
        plan, size = self.plan, codes.base.data_bytes
        warm_up = any(ATTACKS[placed.attack].needs_history for placed in plan.wiring.attackers)
        data = SeededBytes(seed, "data").read(size * (1 + warm_up))
        start, fingerprint = index * plan.attempt_seconds, zlib.crc32(data[-size:])
        receptions = {}

        def note(report: Report, now: float) -> None:
            if report.generation == index + 1 and report.attempt == 0:
                receptions[report.sink] = _reception(report, fingerprint, now - start)

        assembly = Assembly(plan, codes, seed)
        assembly.names_suspects = False
        source = make_source(assembly, Stream(0, bytes, data), retries=0, first=index + 1 - warm_up)
        MemoryNetwork(
            assembly,
            source,
            [_discard] * len(plan.wiring.network.sinks),
            taps=[own(memory_transfer_id(plan.scenario.seed), source.codeword) for own in watchers],
            on_report=note,
            start=start - warm_up * plan.attempt_seconds,
        ).run()
        return [receptions[sink] for sink in sorted(receptions)], None


@dataclass(frozen=True)
class WholeTransfer:
    """A sink fails if it does not get the payload. Its ranks are the largest of any generation."""

    plan: Plan

    def send(self, codes: CodeBook, index: int, seed: int, watchers: Sequence[Watcher]) -> Seen:
        job, assembly = Job(self.plan, watchers=watchers), Assembly(self.plan, codes, seed)
        outcome = transfer_in_memory(job, assembly, memory_transfer_id(self.plan.scenario.seed))
        assert outcome.source is not None
        result = run_result(self.plan, outcome.source, outcome.copies, outcome.traffic)
        receptions = []
        for number, sink in enumerate(result.sinks.values()):
            report = Report(number, 0, 0, sink.decoded == sink.generations)
            report = replace(
                report,
                error_rank=sink.error_rank_max,
                injected_rank=sink.injected_rank_max,
                reason=sink.last_failure or "",
            )
            receptions.append(Reception(report, sink.wrong > 0, sink.latency_mean_seconds))
        return receptions, Transfer(
            min(sink.packets_per_round for sink in result.sinks.values()),
            min(sink.goodput_bytes_per_second for sink in result.sinks.values()),
            result.flow_bound or 0.0,
            result.share_of_bound or 0.0,
            result.rounds_needed or {},
        )


@dataclass(frozen=True)
class OverChannel:
    channel: SymmetricChannel | MultiplicativeChannel

    def send(self, codes: CodeBook, index: int, seed: int, watchers: Sequence[Watcher]) -> Seen:
        code, rng = codes.base, stream(seed)
        data = rng.bytes(code.data_bytes)
        sent = code.encode(data, index)
        received = self.channel.transmit(sent, rng)
        _, report = judge(code, received, Report(0, index, 0, False))
        return [_reception(measured(code, received, sent, report), zlib.crc32(data), None)], None


class Chunk(NamedTuple):
    trials: list[Trial]
    seconds: float


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Experiment:
    experiment: Experiment = unpack(packed)
    experiment.code.emulated(experiment.seed)  # so that no chunk's time includes it
    return experiment


def run_chunk(version: str, packed: bytes, start: int, count: int) -> Chunk:
    """What a worker runs. It reads no file, and keeps nothing that a later chunk depends on."""
    if version != VERSION:
        raise TransportError(f"a worker has ncemu {VERSION}, and the client {version}")
    experiment, began = _unpacked(packed), time.perf_counter()
    trials = [Trial.of(*experiment.run(index)) for index in range(start, start + count)]
    return Chunk(trials, time.perf_counter() - began)
