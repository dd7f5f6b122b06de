"""A sweep's trial is a first attempt, a whole transfer, or one use of a channel."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from codec import Code
from codec.channel import MultiplicativeChannel, SymmetricChannel
from codec.field import Symbols
from emulator.errors import TransportError
from emulator.network.attacks import ATTACKS
from emulator.network.packet import Message
from emulator.planning.codes import CodeSpec
from emulator.planning.model.attempts import ModelAttempt, SynchronousModel
from emulator.planning.plan import FixedPlan, Plan
from emulator.protocols.multicast.header import Attempt, Burst
from emulator.protocols.multicast.reception import decode, measured
from emulator.protocols.payload import SeededBytes
from emulator.protocols.transfer import Watcher
from emulator.randomness import derive_seed, stream
from emulator.results.run import run_result
from emulator.results.tables import Row
from emulator.results.tally import Report
from emulator.results.versions import VERSION
from emulator.scenario.keys import memory_transfer_id, seed_secret
from emulator.scenario.plugins import unpack
from emulator.transports.job import Job
from emulator.transports.memory import run_in_memory

# A whole transfer gives a value for each of these columns, and a point's row gives their means.
SPEED_COLUMNS = ("packets_per_round", "goodput_bytes_per_second")
BOUND_COLUMNS = ("flow_bound", "share_of_bound")
STREAM_COLUMNS = ("delay_mean_seconds", "delay_p50_seconds", "delay_p99_seconds")
GOSSIP_COLUMNS = (
    "reached",
    "copies_received",
    "arrival_p50_seconds",
    "arrival_p99_seconds",
    "arrival_max_seconds",
    "arrival_bound_seconds",
)


class SinkOutcome(NamedTuple):
    """This is the outcome of a trial at one sink. A trial over a channel has no latency."""

    report: Report
    is_wrong: bool
    latency: float | None


#: Each sink's outcome, and for a whole transfer the values of its columns.
Outcome = tuple[list[SinkOutcome], Row | None]


class Trial(NamedTuple):
    """This is the outcome of a trial at its worst sink, which is all that a worker sends back."""

    failed: bool
    wrong: bool
    error_rank: int
    injected_rank: int
    latency: float
    transfer: Row | None

    @classmethod
    def of(cls, sinks: list[SinkOutcome], transfer: Row | None) -> "Trial":
        return cls(
            not all(sink.report.decoded for sink in sinks),
            any(sink.is_wrong for sink in sinks),
            max(sink.report.error_rank or 0 for sink in sinks),
            max(sink.report.injected_rank or 0 for sink in sinks),
            max(sink.latency or 0.0 for sink in sinks),
            transfer,
        )


@dataclass(frozen=True)
class Experiment:
    """An experiment holds what a worker needs for any trial of the point with the hash `key`."""

    key: str
    seed: int
    code: CodeSpec
    #: Runs a trial, given the code, the trial's number and seed, and the watchers of its packets.
    trial: Callable[[Code, int, int, Sequence[Watcher]], Outcome]

    def run(self, index: int, watchers: Sequence[Watcher] = ()) -> Outcome:
        seed = derive_seed("trial", self.seed, self.key, index)
        return self.trial(self.code.emulated(self.seed), index, seed, watchers)


def _decoded(
    code: Code, packets: Symbols, sent: Symbols, data: bytes, generation: int, latency: float | None
) -> SinkOutcome:
    got, report = decode(code, packets, Report(0, generation, 0, False))
    return SinkOutcome(measured(code, packets, sent, report), got not in (None, data), latency)


def first_attempt(
    plan: FixedPlan, code: Code, index: int, seed: int, watchers: Sequence[Watcher]
) -> Outcome:
    """Send one generation once, on the synchronous model.

    Trial i starts at the time that generation i would, so that it meets the failures of that time.
    """
    wiring, generation, start = plan.wiring, index + 1, index * plan.attempt_seconds
    model, read = SynchronousModel(plan, code, seed), SeededBytes(seed, "data").read
    if any(ATTACKS[placed.attack].needs_history for placed in wiring.attackers):
        earlier = ModelAttempt(model, index, code.encode(read(code.data_bytes), index))
        earlier.run(plan.rounds, start - plan.attempt_seconds)
    sent = code.encode(data := read(code.data_bytes), generation)
    attempt = ModelAttempt(model, generation, sent)
    sinks = [
        _decoded(code, held.packets, sent, data, generation, held.time - start)
        for held in attempt.run(plan.rounds, start)
    ]
    for watch in watchers:
        tap = watch(memory_transfer_id(plan.scenario.seed), None)
        burst = Burst(Attempt(generation, 0, plan.code.sizes), plan.rounds)
        for arrival, (link, slot), packet in sorted(attempt.arrivals(), key=itemgetter(0, 1)):
            stamp = burst, slot, start + slot // wiring.widths[link] * wiring.step_seconds
            tap(arrival, Message(wiring.network.links[link].tail, packet, generation, link, stamp))
    return sinks, None


def whole_transfer(
    plan: Plan, code: Code, index: int, seed: int, watchers: Sequence[Watcher]
) -> Outcome:
    """Send the whole payload over the network. A sink's ranks are the largest of any generation."""
    job, secret = Job(plan, watchers=watchers), seed_secret(plan.scenario.seed)
    outcome = run_in_memory(job, seed=seed, secret=secret)
    assert outcome.source is not None
    result = run_result(plan, outcome.source, outcome.copies, outcome.traffic)
    sinks, results = [], result.sinks.values()
    for sink in results:
        # Wrong bytes are counted apart from declared failures.
        has_copy = sink.delivered or sink.wrong > 0
        is_whole = sink.decoded == sink.generations if sink.generations else has_copy
        report = Report(0, 0, 0, is_whole, reason=sink.last_failure or "")
        report = report.but(error_rank=sink.error_rank_max, injected_rank=sink.injected_rank_max)
        sinks.append(SinkOutcome(report, sink.wrong > 0, sink.latency_mean_seconds))
    row: Row = {name: min(getattr(sink, name) for sink in results) for name in SPEED_COLUMNS}
    row |= {name: getattr(result, name) or 0.0 for name in BOUND_COLUMNS}
    row["rounds_needed"] = result.rounds_needed or {}
    for name in STREAM_COLUMNS:
        delays = [getattr(sink, name) for sink in results]
        row[name] = None if None in delays else max(delays)
    return sinks, row | {name: getattr(result, name) for name in GOSSIP_COLUMNS}


def channel_use(
    channel: SymmetricChannel | MultiplicativeChannel, code: Code, index: int, seed: int, _: object
) -> Outcome:
    """Send one generation through a matrix channel, with no network."""
    rng = stream(seed)
    sent = code.encode(data := rng.bytes(code.data_bytes), index)
    return [_decoded(code, channel.transmit(sent, rng), sent, data, index, None)], None


class Chunk(NamedTuple):
    """A chunk holds consecutive trials that one worker ran, and the time that they took."""

    trials: list[Trial]
    seconds: float


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Experiment:
    experiment: Experiment = unpack(packed)
    experiment.code.emulated(experiment.seed)  # so that no chunk's time includes it
    return experiment


def run_chunk(version: str, packed: bytes, start: int, count: int) -> Chunk:
    """Run trials on a worker. It reads no file, and keeps nothing that a later chunk needs."""
    if version != VERSION:
        raise TransportError(f"a worker has ncemu {VERSION}, and the client {version}")
    experiment, began = _unpacked(packed), time.perf_counter()
    trials = [Trial.of(*experiment.run(index)) for index in range(start, start + count)]
    return Chunk(trials, time.perf_counter() - began)
