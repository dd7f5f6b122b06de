"""What a transport is asked to do, and what it hands back."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from codec import Code
from codec.field import Symbols
from emulator.network.packet import Packet
from emulator.planning.codes import CodeSummary
from emulator.planning.plan import Plan
from emulator.results.run import CopyRecord, SourceRecord, Traffic
from emulator.threads import Stopped
from emulator.transfer.payload import Payload, generations_for
from emulator.transfer.source import Source
from emulator.transports.wire import PacketFormat

#: Sees each slot as it arrives: the time, the link's index, and the packet.
Tap = Callable[[float, int, Packet], None]
#: The codeword of a generation in flight, for measurement only.
Truth = Callable[[int], Symbols | None]
#: Makes a tap, once the transfer's id is known.
Watcher = Callable[[bytes, Truth | None], Tap]
#: Told how much is done, and of how much.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Job:
    plan: Plan
    output: Path | None = None
    watchers: Sequence[Watcher] = ()
    progress: Progress | None = None
    stop: threading.Event = field(default_factory=threading.Event)

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped


@dataclass(frozen=True)
class Outcome:
    """What some of a transfer's nodes know at its end."""

    traffic: Traffic
    source: SourceRecord | None = None
    copies: dict[str, CopyRecord] = field(default_factory=dict)
    #: As far as these nodes can tell: a sink speaks for itself, the others for all sinks.
    delivered: bool = False

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(
            self.traffic + other.traffic,
            self.source or other.source,
            self.copies | other.copies,
            self.delivered and other.delivered,
        )


class Sending:
    """The bookkeeping around a source: progress while it sends, and its record afterwards."""

    def __init__(self, job: Job, code: Code, payload: Payload) -> None:
        self._job, self._code, self._size = job, code, payload.size
        self._generations = generations_for(payload.size, code.data_bytes)
        self._started = time.perf_counter()

    def advance(self, settled: int) -> None:
        self._job.check_stop()
        if self._job.progress is not None:
            self._job.progress(settled, self._generations)

    def record(self, source: Source, seconds: float) -> SourceRecord:
        return SourceRecord(
            CodeSummary.of(self._code),
            self._size,
            self._generations,
            source.attempts,
            source.timeouts,
            seconds,
            time.perf_counter() - self._started,
            tuple(source.tallies),
        )


def packet_format(plan: Plan) -> PacketFormat:
    return PacketFormat(plan.code.field, plan.code.generation_size, plan.code.payload_symbols)
