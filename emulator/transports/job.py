"""What a transport is asked to do, and what it hands back."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emulator.network.packet import Train
from emulator.planning.codes import CodeSummary
from emulator.planning.plan import Plan
from emulator.results.run import CopyRecord, SourceRecord
from emulator.results.traffic import Traffic
from emulator.threads import Stopped
from emulator.transfer.payload import PREAMBLE, Payload
from emulator.transfer.sink import Truth
from emulator.transfer.source import Source
from emulator.transports.wire import PacketFormat

#: Sees slots as they arrive, with the present time. No slot that it sees later arrives before that.
Tap = Callable[[float, Train], None]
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

    def __init__(self, job: Job, payload: Payload, source: Source) -> None:
        self._source, self._unit = source, 1 if job.plan.is_adaptive else source.code.data_bytes
        self._job, self._size, self._check_payload = job, payload.size, payload.check
        self._started = time.perf_counter()

    def advance(self, settled: int) -> None:
        """Progress is counted in generations, or in bytes where their size is not known."""
        self._job.check_stop()
        if (progress := self._job.progress) is not None:
            progress(-(-settled // self._unit), -(-(PREAMBLE.size + self._size) // self._unit))

    def record(self, seconds: float) -> SourceRecord:
        self._check_payload()
        return SourceRecord(
            CodeSummary.of(self._source.code),
            self._size,
            PREAMBLE.size + self._size,
            seconds,
            time.perf_counter() - self._started,
            self._source.log,
        )


def packet_format(plan: Plan) -> PacketFormat:
    code = plan.code
    return PacketFormat(code.field, code.generation_size, code.payload_symbols, code.is_masked)
