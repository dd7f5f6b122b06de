"""A transport is given a job, and returns an outcome."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emulator.planning.plan import Plan
from emulator.protocols.transfer import Progress, Watcher
from emulator.results.run import CopyRecord, SourceRecord
from emulator.results.traffic import Traffic
from emulator.threads import Stopped


@dataclass(frozen=True)
class Job:
    """A job is a transfer to run. Another thread may set `stop` to end it early."""

    plan: Plan
    output: Path | None = None
    watchers: Sequence[Watcher] = ()
    progress: Progress | None = None
    stop: threading.Event = field(default_factory=threading.Event)

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped

    def show_progress(self, done: int, total: int) -> None:
        self.check_stop()
        if self.progress is not None:
            self.progress(done, total)


@dataclass(frozen=True)
class Outcome:
    """An outcome is what some nodes know at the end of a transfer. Outcomes add up."""

    traffic: Traffic
    source: SourceRecord | None = None
    copies: dict[str, CopyRecord] = field(default_factory=dict)
    #: A sink says whether it has the payload, and any other node whether all sinks have it.
    delivered: bool = False
    was_host_limited: bool = False
    #: The size with headers of the largest packet that was sent as a datagram, in bytes.
    largest_ip_packet: int = 0

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(
            self.traffic + other.traffic,
            self.source or other.source,
            self.copies | other.copies,
            self.delivered and other.delivered,
            self.was_host_limited or other.was_host_limited,
            max(self.largest_ip_packet, other.largest_ip_packet),
        )
