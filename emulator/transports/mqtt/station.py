"""What every node does on a broker: its topics, its outgoing links, and its sense of time."""

import asyncio
import heapq
import math
import secrets
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count

from emulator.network.attacker import Attacker
from emulator.network.packet import Burst, Packet, Train
from emulator.planning.assembly import Assembly
from emulator.results.traffic import Traffic
from emulator.transports.job import Job, Outcome, packet_format
from emulator.transports.mqtt.connection import Connection
from emulator.transports.mqtt.control import LONGEST_CONTROL, Message, Signer, read_control
from emulator.transports.mqtt.flow import Outlet, link_window
from emulator.transports.mqtt.tasks import first_of
from emulator.transports.mqtt.venue import TICK_SECONDS, Venue
from emulator.transports.wire import (
    NO_TRANSFER,
    OVERHEAD,
    POSITION,
    Kind,
    Record,
    WireError,
    frame,
    parse,
    read_position,
)
from topologies.building.network import numbered

BATCH_BYTES = 1 << 16
_PROBE_BYTES = OVERHEAD + POSITION.size


class Station(ABC):
    def __init__(self, job: Job, name: str, venue: Venue, secret: bytes | None) -> None:
        self.job, self.name, self._venue = job, name, venue
        self._plan, self._network = job.plan, job.plan.wiring.network
        self._number = numbered(self._network)[1]
        self._signer = Signer(secret, venue.run)
        self._packets = packet_format(job.plan)
        self._timeout, self._nonce = venue.timeout, secrets.token_hex(8)
        self._loop = asyncio.get_running_loop()
        self._transfer = NO_TRANSFER
        self._origin: float | None = None
        self._last_beat, self._news = -math.inf, asyncio.Event()
        self._rejected = 0

        self._assembly: Assembly | None = None
        self._attackers: list[Attacker] = []
        self._outlets: dict[int, Outlet] = {}
        self._turns: deque[int] = deque()
        self._delayed: list[tuple[float, int, int, Packet, Burst]] = []
        self._order, self._most_delayed = count(), 0
        self._alarm: asyncio.TimerHandle | None = None
        self._urgent: deque[tuple[str, bytes]] = deque(maxlen=4096)
        topics = [venue.topic("node", self._number[name])]
        topics += [venue.topic("link", link) for link in job.plan.wiring.ports[name][0].widths]
        topics += [venue.topic("all")] if name != self._network.source else []
        needed = max(LONGEST_CONTROL, self._packets.longest_record + _PROBE_BYTES)
        self._longest = max(needed, BATCH_BYTES + _PROBE_BYTES)
        self._connection = Connection(
            venue,
            topics,
            (needed, self._longest),
            receive=self._receive,
            pull=self._pull,
            tick=self._tick,
        )

    async def run(self) -> Outcome:
        try:
            return await first_of(self._main(), self._connection.maintain())
        finally:
            if self._alarm is not None:
                self._alarm.cancel()

    @abstractmethod
    async def _main(self) -> Outcome: ...

    @abstractmethod
    def _beat(self) -> None:
        """Called at the venue's pace while connected."""

    @abstractmethod
    def _on_control(self, record: Record, message: Message) -> None: ...

    def _on_keys(self, record: Record) -> None:
        raise WireError("this node is no filter")

    def _on_link(self, records: Sequence[Record]) -> None:
        """Packets and probes of this transfer."""
        raise WireError("this node has no incoming links")

    @property
    def _awake(self) -> float:
        return self._connection.awake

    def _now(self) -> float:
        """Seconds since the first packet."""
        if self._origin is None:
            self._origin = self._loop.time()
        return self._loop.time() - self._origin

    def _attach(self, assembly: Assembly) -> None:
        self._assembly, self._attackers = assembly, assembly.attackers_at(self.name)
        plan, ports = self._plan, self._plan.wiring.ports
        rounds = plan.rounds + 2 * plan.window * plan.attempt_seconds / plan.wiring.step_seconds
        for index, width in ports[self.name][1].widths.items():
            window = link_window(len(ports[self._network.links[index].head][0].widths))
            self._outlets[index] = Outlet(window, int(rounds) * width)
            self._most_delayed += int(rounds) * width
        self._turns.extend(self._outlets)

    def _traffic(self, *, lost: int = 0, refused: int = 0) -> Traffic:
        own = Traffic(transport_losses=lost, rejected=self._rejected + refused)
        return own if self._assembly is None else Traffic.of(self._assembly) + own

    def _send(self, train: Train) -> None:
        """Pass slots through their links' models, and hold each until it is due to arrive."""
        assert self._assembly is not None
        self._release_due()
        if len(self._delayed) > self._most_delayed:  # more than a source has under way: a flood
            self._rejected += len(train.places)
            return
        self._assembly.links.transmit(train, self._attackers)
        if stride := self._venue.stride:
            train.times += -train.times % stride
        for due, link, packet in train.packets():
            heapq.heappush(self._delayed, (due, next(self._order), link, packet, train.burst))
        self._connection.wake()

    def _release_due(self) -> None:
        while self._delayed and self._delayed[0][0] <= self._now():
            _, _, link, packet, burst = heapq.heappop(self._delayed)
            self._outlets[link].waiting.append((packet, burst))

    def _tell(self, node: str | None, message: Message) -> None:
        """Send a control message to one node, or to all."""
        topic = ("all",) if node is None else ("node", self._number[node])
        self._post(self._signer.write(self._transfer, message), *topic)

    def _post(self, record: bytes, *topic: object) -> None:
        self._urgent.append((self._venue.topic(*topic), record))
        self._connection.wake()

    async def _until(self, holds: Callable[[], object], most: float | None = None) -> bool:
        """Looks again after each tick, and each control message that came or went."""
        with suppress(TimeoutError):
            async with asyncio.timeout(most):
                while not holds():
                    self._news.clear()
                    await self._news.wait()
        return bool(holds())

    def _pull(self) -> tuple[str, bytes] | None:
        if self._urgent:
            self._news.set()
            return self._urgent.popleft()
        self._release_due()
        most = (self._connection.room - _PROBE_BYTES) // self._packets.longest_record
        for _ in range(len(self._turns)):
            self._turns.rotate()
            link = self._turns[0]
            if batch := self._outlets[link].take(most):
                write = partial(self._packets.record, self._transfer, link)
                records = b"".join(write(sequence, *entry) for sequence, entry in batch)
                probe = self._probe(link) if self._outlets[link].probe_is_due() else b""
                return self._venue.topic("link", link), records + probe
        if self._delayed:
            if self._alarm is not None:
                self._alarm.cancel()
            self._alarm = self._loop.call_later(
                self._delayed[0][0] - self._now(), self._connection.wake
            )
        return None

    def _probe(self, link: int) -> bytes:
        return frame(Kind.PROBE, self._transfer, POSITION.pack(link, self._outlets[link].sequence))

    def _receive(self, message: bytes) -> None:
        try:
            if len(message) > self._longest:
                raise WireError("oversized")
            on_links = []
            for record in parse(message):
                if record.kind == Kind.CONTROL:
                    self._news.set()
                    self._on_control(record, read_control(record))
                elif record.transfer != self._transfer or self._assembly is None:
                    raise WireError("foreign")
                elif record.kind == Kind.CREDIT:
                    self._on_credit(*read_position(record.body))
                elif record.kind == Kind.KEYS:
                    self._on_keys(record)
                else:
                    on_links.append(record)
            if on_links:
                self._on_link(on_links)
        except WireError:
            self._rejected += 1

    def _on_credit(self, link: int, reached: int) -> None:
        if link not in self._outlets:
            raise WireError("not this node's link")
        self._outlets[link].credit(reached)
        self._connection.wake()

    def _tick(self) -> None:
        self._news.set()
        if self._loop.time() - self._last_beat > self._venue.beat - TICK_SECONDS / 2:
            self._last_beat = self._loop.time()
            for link, outlet in self._outlets.items():
                if outlet.in_flight:  # urgent messages go first, so no packet overtakes it
                    self._post(self._probe(link), "link", link)
            self._beat()
