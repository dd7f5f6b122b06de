"""A program uses a node to send packets to its neighbours and to receive theirs."""

import asyncio
import math
from collections.abc import Callable
from functools import cached_property, partial
from heapq import heappop, heappush
from itertools import count
from operator import attrgetter, index
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from codec import Field
from emulator.network.clock import Clock, wake
from emulator.network.link import Link
from emulator.network.packet import Message
from emulator.network.uplink import Uplink
from emulator.randomness import stream
from topologies.basics.graph import clean_name
from topologies.errors import quoted, some_of

_MAX_GENERATION = (1 << 64) - 1
_FREE_AT = attrgetter("free_at")


class Surroundings(NamedTuple):
    """All the nodes of a network share these. `adopt` is told of each task that uses a node."""

    clock: Clock
    field: Field
    packet_bits: int
    seed: int
    adopt: Callable[[asyncio.Task[Any] | None], None]


class Node:
    """This is one node of an emulated network. Any task may use it to send and receive.

    `successors` and `predecessors` name the nodes at the other ends of its outgoing and incoming
    links, and an undirected link counts for both. Every link has a way back, so the node can send
    to all its `neighbours`.
    """

    def __init__(self, name: str, surroundings: Surroundings) -> None:
        self.name = name
        self.neighbours: tuple[str, ...] = ()
        self.successors: tuple[str, ...] = ()
        self.predecessors: tuple[str, ...] = ()
        self._clock, self._field, self._packet_bits, self._seed, self._adopt = surroundings
        self._loop, self._time = self._clock.loop, self._clock.time
        self._new_future: Callable[[], asyncio.Future[None]] = partial(
            asyncio.Future, loop=self._loop
        )
        self._is_real, self._schedule = self._clock.is_real, self._clock.schedule
        self._symbol_bits = (self._field.order - 1).bit_length()
        self._links_to: dict[str, list[Link]] = {}
        self._uplink = Uplink()
        # The packets that are on their way here or unread, as a heap by their times of arrival.
        self._coming: list[tuple[float, int, Message]] = []
        self._order = count()
        self._most_unread: int | None = None
        self._waiters: list[asyncio.Future[None]] = []
        # When the waiters will be woken, or minus infinity if there are none.
        self._alarm = -math.inf
        self._task: object = None
        # The bits of the largest packet that it has sent on a link that gives each packet a slot.
        self._largest_in_a_slot = 0

    def __repr__(self) -> str:
        return f"<node {self.name!r}>"

    @property
    def now(self) -> float:
        """The seconds since the network was opened."""
        return self._time()

    @cached_property
    def rng(self) -> np.random.Generator:
        """The node's own random generator, from the scenario's seed and the node's name."""
        return stream(self._seed, "node", self.name)

    def send(self, to: str, data: bytes | ArrayLike, generation: int = 0) -> bool:
        """Queue a packet for a neighbour without waiting. Returns False if the queue is full.

        `data` is bytes, or a vector of symbols of the scenario's field. Of parallel links, the
        packet takes the one that is free first. The sender never learns whether it arrives.
        """
        if (task := asyncio.current_task(self._loop)) is not self._task:
            self._used_by(task)
        links = self._links_to.get(to) or self._find_links(to)
        link = links[0] if len(links) == 1 else min(links, key=_FREE_AT)
        if type(data) is bytes:
            bits = 8 * len(data)
        else:
            data, bits = self._copy_of(data)
        if type(generation) is not int or not 0 <= generation <= _MAX_GENERATION:
            generation = _checked_generation(generation)
        message = Message(self.name, data, generation, link.index)
        if link.spec.model.counts_bits:
            return link.send(message, self._time(), bits / self._packet_bits)
        if bits > self._largest_in_a_slot:
            self._largest_in_a_slot = bits
        return link.send(message, self._time())

    async def ready(self, to: str) -> None:
        """Wait until a packet for this neighbour would leave at once."""
        if (task := asyncio.current_task(self._loop)) is not self._task:
            self._used_by(task)
        while (time := self.ready_at(to)) > self._time():
            await self._clock.sleep_until(time)

    def ready_at(self, to: str | None = None) -> float:
        """Return the time from which a packet for this neighbour would leave at once.

        That time may be past. Without a neighbour, it is when the node's upload is free.
        """
        time = self._uplink.free_at
        if to is not None:
            links = self._links_to.get(to) or self._find_links(to)
            link = links[0] if len(links) == 1 else min(links, key=_FREE_AT)
            time = max(time, link.free_at)
        if self._is_real and time > self._time():
            self._uplink.is_awaited = True
            if to is not None:
                link.is_awaited = True
        return time

    @overload
    async def receive(self) -> Message: ...

    @overload
    async def receive(self, until: float) -> Message | None: ...

    async def receive(self, until: float = math.inf) -> Message | None:
        """Wait for the next packet from any neighbour. Packets come in the order of arrival.

        With `until`, it returns None once `now` has reached that time and no packet is there. That
        costs far less than `asyncio.timeout`, which works too.
        """
        coming = self._coming
        while True:
            now = self._time()
            if coming and coming[0][0] <= now:
                return heappop(coming)[2]
            if until <= now:
                return None
            if (task := asyncio.current_task(self._loop)) is not self._task:
                self._used_by(task)
            try:
                await self._waiter(until)
            except asyncio.CancelledError:
                self._ring(self._alarm)  # which also forgets this waiter and its time
                raise

    def _waiter(self, until: float, for_packets: bool = True) -> asyncio.Future[None]:
        """Make a future that ends at this time, or with `for_packets` at an earlier packet."""
        waiter = self._new_future()
        if not for_packets:
            self._schedule(until, wake, waiter)
            return waiter
        if self._coming and self._coming[0][0] < until:
            until = self._coming[0][0]
        if until <= self._time():
            waiter.set_result(None)
            return waiter
        if until < self._alarm or not self._waiters:
            self._alarm = until
            if until < math.inf:
                self._schedule(until, self._ring, until)
        self._waiters.append(waiter)
        return waiter

    def _arrived(self, now: float) -> list[Message]:
        """Take the packets that have come. In real time they are taken one by one."""
        coming, messages = self._coming, []
        while coming and coming[0][0] <= now:
            messages.append(heappop(coming)[2])
            if self._is_real:
                break
        return messages

    def _expect(self, arrival: float, message: Message) -> None:
        """Take a packet that is on its way. No program sees it before its time of arrival."""
        message._arrival = arrival
        heappush(self._coming, (arrival, next(self._order), message))
        if arrival < self._alarm:
            self._alarm = arrival
            self._schedule(arrival, self._ring, arrival)
        elif self._most_unread is not None:
            self._limit_unread(self._most_unread)

    def _ring(self, time: float) -> None:
        """Timers are never cancelled, so those that have been overtaken do nothing."""
        if time == self._alarm:
            self._alarm = -math.inf
            for waiter in self._waiters:
                if not waiter.done():
                    waiter.set_result(None)
            self._waiters.clear()

    def _limit_unread(self, most: int) -> None:
        """From now on, keep only the latest so many packets that have come and not been read."""
        self._most_unread, now = most, self._time()
        while len(self._coming) > most and self._coming[0][0] < now:
            heappop(self._coming)

    def _used_by(self, task: asyncio.Task[Any] | None) -> None:
        self._adopt(task)
        self._task = task

    def _find_links(self, to: object) -> list[Link]:
        """Look up a neighbour that is given as a node, or by an id that is not text."""
        name = to.name if isinstance(to, Node) else clean_name(to)
        if name not in self._links_to:
            known = some_of([quoted(neighbour) for neighbour in self.neighbours]) or "none"
            raise ValueError(
                f"node {self.name!r} has no link to {quoted(name)}; its neighbours are {known}"
            )
        return self._links_to[name]

    def _copy_of(self, data: Any) -> tuple[Any, int]:
        """Copy the data, so that the sender may reuse its buffer, and give its size in bits."""
        if isinstance(data, bytes | bytearray | memoryview):
            return (copy := bytes(data)), 8 * len(copy)
        if not isinstance(data, np.ndarray | list | tuple):
            raise TypeError(f"data must be bytes or an array of symbols, not {type(data).__name__}")
        symbols = self._field.array(data, "data")
        if symbols.ndim != 1:
            raise ValueError(f"data must be one packet, not an array of shape {symbols.shape}")
        return symbols.copy(), len(symbols) * self._symbol_bits


def _checked_generation(generation: Any) -> int:
    if not hasattr(generation, "__index__") or not 0 <= index(generation) <= _MAX_GENERATION:
        raise ValueError(
            f"generation must be a whole number from 0 to 2^64 - 1, not {generation!r}"
        )
    return index(generation)
