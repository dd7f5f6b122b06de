"""Both protocols send from a buffer of unacknowledged frames, over a paced link."""

import asyncio
import math
from collections.abc import Callable, Coroutine
from contextlib import suppress

import numpy as np

from codec.field import Symbols
from emulator.protocols.programs import ProtocolNode
from emulator.protocols.streaming.frames import Framer
from emulator.protocols.streaming.paths import Paths

#: A packet's bytes and its `generation` number.
Outgoing = tuple[bytes, int]
#: The most frames that may be unacknowledged, however long a round trip is.
MAX_WINDOW = 4096
#: What a sink acknowledges once it has failed, so that the others need not wait for it.
FAILED = 1 << 47
# A sink that holds the others back must be given up before the judge's patience ends the whole run.
# That is after this share of a given patience, or else after so many seconds, but never so few
# round trips that a distant sink could not have answered.
_PATIENCE_SHARE, _PATIENT_SECONDS, _PATIENT_ROUND_TRIPS = 0.8, 8.0, 32
# While nothing is heard, the pause between two probes is this share of the silence so far. An
# outage then costs few packets, and its end is noticed with a delay of at most that share.
_BACKOFF = 1 / 8


class Signal:
    """A signal wakes the tasks of a node that are waiting for its state to change."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event.clear()

    async def wait(self, seconds: float = math.inf) -> None:
        with suppress(TimeoutError):
            # Rounding must not end the wait just before the time that it is for.
            async with asyncio.timeout(seconds + 1e-9 if seconds < math.inf else None):
                await self._event.wait()


async def keep_sending(
    node: ProtocolNode,
    to: str,
    paths: Paths,
    rate: float,
    changed: Signal,
    next_packet: Callable[[], Outgoing | float],
) -> None:
    """Send to a neighbour whenever the link is free, at up to `rate` packets per second.

    `next_packet` gives a packet, or else the time at which to ask again if nothing has `changed`.
    """
    # A sender makes up for a late timer, and for the pauses between a trace's bursts.
    due, catch_up = node.now, paths.lateness + paths.burst / rate
    while True:
        await asyncio.sleep(max(0.0, due - node.now))
        await node.ready(to)
        if isinstance(packet := next_packet(), tuple):
            node.send(to, *packet)
            due = max(due, node.now - catch_up) + paths.size(packet[0]) / rate
        else:
            await changed.wait(packet - node.now)


class SendBuffer:
    """The buffer holds the frames from number `start` to `end - 1`, which some sink still lacks."""

    def __init__(self, node: ProtocolNode, paths: Paths, limit: int, round_trip: float) -> None:
        self._node, self._limit = node, limit
        self._frames = np.zeros((limit, paths.frame_bytes), np.uint8)
        automatic = max(_PATIENT_SECONDS, _PATIENT_ROUND_TRIPS * round_trip)
        self._patience = automatic if paths.patience == "auto" else _PATIENCE_SHARE * paths.patience
        self._moved_at = 0.0
        self.start = self.end = 0
        #: For each sink, the number of frames that it has delivered.
        self.acknowledged = dict.fromkeys(paths.sinks, 0)
        self.changed = Signal()

    async def serve(self, *programs: Coroutine[None, None, None]) -> None:
        """Read the input and run these programs, until no sink awaits any more of it."""
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(program) for program in programs]
            await self._fill()
            for task in tasks:
                task.cancel()

    async def _fill(self) -> None:
        framer = Framer(self._node.key)
        async for part in self._node.input:
            if self.start == self.end:
                self._moved_at = self._node.now
            frame = framer.seal(self.end, part).ljust(self._frames.shape[1], b"\0")
            self._frames[self.end % self._limit] = np.frombuffer(frame, np.uint8)
            self.end += 1
            self.changed.notify()
            await self._wait_for_room()
            if self.start == FAILED:
                return
        while self.start < self.end:
            await self.changed.wait()

    def frames(self, start: int, end: int) -> Symbols:
        return self._frames[np.arange(start, end) % self._limit]

    def acknowledge(self, sink: str, count: int) -> None:
        if self.acknowledged[sink] < count and (count <= self.end or count == FAILED):
            self.acknowledged[sink] = count
            if (start := min(self.acknowledged.values())) > self.start:
                self.start, self._moved_at = start, self._node.now
        self.changed.notify()

    async def _wait_for_room(self) -> None:
        """Wait while the buffer is full, and give up a sink that holds others back for long."""
        while self.end - self.start >= self._limit:
            left = self._moved_at + self._patience - self._node.now
            if not any(self.start < count < FAILED for count in self.acknowledged.values()):
                await self.changed.wait()
            elif left > 0:
                await self.changed.wait(left)
            else:
                for sink in [sink for sink, n in self.acknowledged.items() if n == self.start]:
                    self.acknowledge(sink, FAILED)


async def until_failure(failed: asyncio.Event, program: Coroutine[None, None, None]) -> None:
    """Return once a sink has failed, which lets the run end, but go on serving the other nodes."""
    task = asyncio.create_task(program)
    try:
        await failed.wait()
    except asyncio.CancelledError:
        task.cancel()
        raise


def probe_time(sent_at: float, silent_since: float, round_trip: float) -> float:
    """When to send again if a packet gets no answer. The pauses grow during an outage."""
    return sent_at + max(round_trip, _BACKOFF * (sent_at - silent_since))
