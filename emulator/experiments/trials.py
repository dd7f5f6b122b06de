"""One trial: the first attempt at one generation, from a seed of its own."""

import time
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

from codec import Code
from codec.channel import MultiplicativeChannel, SymmetricChannel
from emulator.errors import TransportError
from emulator.network.attacks import ATTACKS
from emulator.network.plugins import unpack
from emulator.planning.codes import CodeSpec
from emulator.planning.plan import Plan
from emulator.randomness import derive_seed, stream
from emulator.results.tally import Report
from emulator.results.versions import VERSION
from emulator.transfer.sink import Sink
from emulator.transports.assembly import Assembly
from emulator.transports.memory import MemoryNetwork


class Reception(NamedTuple):
    """What one sink made of a trial. A channel has no latency."""

    report: Report
    is_wrong: bool
    latency: float | None


class Trial(NamedTuple):
    """The worst over the sinks."""

    failed: bool
    wrong: bool
    error_rank: int
    injected_rank: int
    latency: float | None

    @classmethod
    def of(cls, receptions: list[Reception]) -> "Trial":
        reports = [reception.report for reception in receptions]
        return cls(
            not all(report.decoded for report in reports),
            any(reception.is_wrong for reception in receptions),
            max(report.error_rank or 0 for report in reports),
            max(report.injected_rank or 0 for report in reports),
            max((own.latency for own in receptions if own.latency is not None), default=None),
        )


class Medium(Protocol):
    def send(self, code: Code, index: int, seed: int) -> list[Reception]: ...


@dataclass(frozen=True)
class Experiment:
    """All that a worker needs for any trial of one point. `key` is the hash of its settings."""

    key: str
    seed: int
    code: CodeSpec
    medium: Medium

    def receptions(self, index: int) -> list[Reception]:
        code = self.code.emulated(self.seed)
        return self.medium.send(code, index, derive_seed("trial", self.seed, self.key, index))


def _reception(report: Report, data: bytes, latency: float | None) -> Reception:
    return Reception(report, report.decoded and report.fingerprint != zlib.crc32(data), latency)


def _discard(generation: int, data: bytes) -> None:
    """A trial keeps no file."""


@dataclass(frozen=True)
class OverNetwork:
    """Trial i starts at the time that generation i would, so that it meets the failures then."""

    plan: Plan

    def send(self, code: Code, index: int, seed: int) -> list[Reception]:
        plan, rng = self.plan, stream(seed, "data")
        warm_up = any(ATTACKS[placed.attack].needs_history for placed in plan.wiring.attackers)
        generations = range(index + 1 - warm_up, index + 2)
        chunks = [(generation, rng.bytes(code.data_bytes)) for generation in generations]
        start = index * plan.attempt_seconds
        receptions = []

        def note(report: Report, now: float) -> None:
            if report.generation == generations[-1]:
                receptions.append(_reception(report, chunks[-1][1], now - start))

        assembly = Assembly(plan, code, seed)
        MemoryNetwork(
            assembly,
            assembly.source(iter(chunks), retries=0),
            [_discard] * len(plan.wiring.network.sinks),
            on_report=note,
            start=start - warm_up * plan.attempt_seconds,
        ).run()
        return sorted(receptions, key=lambda reception: reception.report.sink)


@dataclass(frozen=True)
class OverChannel:
    channel: SymmetricChannel | MultiplicativeChannel

    def send(self, code: Code, index: int, seed: int) -> list[Reception]:
        rng = stream(seed)
        data = rng.bytes(code.data_bytes)
        sent = code.encode(data, index)
        received = self.channel.transmit(sent, rng)
        report = Sink(0, code, _discard, lambda generation: sent).decode(index, 0, received)
        return [_reception(report, data, None)]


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
    trials = [Trial.of(experiment.receptions(index)) for index in range(start, start + count)]
    return Chunk(trials, time.perf_counter() - began)
