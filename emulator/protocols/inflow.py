"""A stream's messages are offered over time, and their delay until delivery is measured."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count, islice
from random import Random
from typing import NamedTuple

from emulator.network.clock import Clock, wake
from emulator.protocols.payload import Payload
from emulator.randomness import derive_seed
from emulator.results.delays import Delays
from emulator.scenario.settings import TrafficSettings
from emulator.scenario.values import MAX_PAYLOAD_BYTES


class Offer(NamedTuple):
    """At this time the source is given a message, which ends at the offset `end` of the payload."""

    time: float
    end: int


def offers(traffic: TrafficSettings | None, seed: int) -> Iterator[Offer]:
    """Generate a stream's messages without end. A file is one message, offered at the start."""
    if traffic is None:
        yield Offer(0.0, MAX_PAYLOAD_BYTES)
        return
    size, random, gaps = traffic.message_size, Random(derive_seed(seed, "traffic")), 0.0
    for number in count(1):
        yield Offer(gaps * 8 * size / traffic.rate, number * size)
        gaps += random.expovariate(1) if traffic.arrivals == "poisson" else 1


class Inflow:
    """An inflow gives the source the payload, but no byte of it before that is offered."""

    def __init__(self, payload: Payload, upcoming: Iterator[Offer]) -> None:
        self._read, self._upcoming = payload.read, upcoming
        #: The payload's length, which is the largest possible while a program may still add to it.
        self.size = payload.size
        self.position = 0
        #: The inflow calls this when a program has offered a message, or has closed its stream.
        self.on_offer: Callable[[], None] = lambda: None
        # The messages that have been offered and not fully read, and the next one to be offered.
        self._unread: deque[Offer] = deque()
        self._next = next(upcoming, None)

    @property
    def is_over(self) -> bool:
        return self.position >= self.size

    @property
    def next_time(self) -> float:
        """When the next message will be offered, or infinity if that is not known."""
        return math.inf if self._next is None else self._next.time

    @property
    def waiting_since(self) -> float:
        """When the oldest byte that is waiting was offered."""
        return self._unread[0].time

    def waiting(self, now: float, most: int) -> int:
        """How many bytes could be read at this time, counted up to `most`."""
        unread, wanted = self._unread, min(self.position + most, self.size)
        offered = unread[-1].end if unread else self.position
        while offered < wanted and self._next is not None and self._next.time <= now:
            unread.append(self._next)
            offered = self._next.end
            self._next = next(self._upcoming, None) if offered < self.size else None
        return min(offered, wanted) - self.position

    def read(self, size: int) -> bytes:
        self.position += size
        while self._unread and self._unread[0].end <= self.position:
            self._unread.popleft()
        return self._read(size)

    async def wait(self, clock: Clock) -> None:
        """Wait until the next message is offered."""
        if self._next is not None:
            await clock.sleep_until(self._next.time)
        else:
            offered: asyncio.Future[None] = clock.loop.create_future()
            self.on_offer = lambda: wake(offered)
            await offered


class DelayMeter:
    """A meter times each message from its offer to its delivery, and tells no node."""

    def __init__(self, clock: Clock, upcoming: Iterator[Offer]) -> None:
        self._time, self._upcoming = clock.time, upcoming
        #: The next messages to be delivered. A live stream appends them as they are offered.
        self.pending = deque(islice(upcoming, 1))
        self.delays = Delays()

    def note(self, delivered: int, size: int) -> None:
        """Take note that the first `delivered` bytes of a payload of this size have arrived."""
        while self.pending and min(self.pending[0].end, size) <= delivered:
            offer = self.pending.popleft()
            self.delays.add(self._time() - offer.time, offer.time)
            if offer.end < size:
                self.pending.extend(islice(self._upcoming, 1))
