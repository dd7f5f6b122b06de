"""What every node does on a broker: its topics, its outgoing links, and its sense of time."""

import asyncio
import heapq
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

from emulator.network.attacker import Attacker
from emulator.network.packet import Burst, Packet, Train
from emulator.planning.assembly import Assembly
from emulator.planning.plan import Plan
from emulator.randomness import derive
from emulator.results.run import Traffic
from emulator.transports.job import Job, Outcome, packet_format
from emulator.transports.mqtt.broker import Endpoint
from emulator.transports.mqtt.connection import Connection
from emulator.transports.mqtt.control import Message, Signer
from emulator.transports.mqtt.flow import Outlet, link_window
from emulator.transports.mqtt.tasks import first_of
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

TICK_SECONDS = 0.25
BATCH_BYTES = 1 << 16
_PROBE_BYTES = OVERHEAD + POSITION.size


@dataclass(frozen=True)
class Venue:
    """Where a run's nodes meet. Topics hold numbers only, never a user's text."""

    endpoint: Endpoint
    run: str

    @classmethod
    def of(cls, plan: Plan, endpoint: Endpoint, name: str) -> "Venue":
        """Nodes that worked out different plans never meet, so they cannot confuse each other."""
        return cls(endpoint, derive("run", name, plan.description()).hex()[:16])

    def topic(self, *parts: object) -> str:
        return "/".join(map(str, ("ncemu", self.run, *parts)))


class Station(ABC):
    def __init__(self, job: Job, name: str, venue: Venue, secret: bytes | None) -> None:
        self.job, self.name, self._venue = job, name, venue
        self._plan, self._network = job.plan, job.plan.wiring.network
        self._number = numbered(self._network)[1]
        self._signer = Signer(secret, venue.run)
        self._packets = packet_format(job.plan)
        self._timeout = job.plan.scenario.transport.timeout
        self._loop = asyncio.get_running_loop()
        self._transfer = NO_TRANSFER
        self._origin: float | None = None
        # Seconds spent connected and responsive. A peer is not blamed for time that this node
        # spent without the broker, or busy with one long computation.
        self._awake = 0.0
        self._rejected = 0

        self._assembly: Assembly | None = None
        self._attackers: list[Attacker] = []
        self._outlets: dict[int, Outlet] = {}
        self._turns: deque[int] = deque()
        self._delayed: list[tuple[float, int, int, Packet, Burst]] = []
        self._order = count()
        self._alarm: asyncio.TimerHandle | None = None
        self._urgent: deque[tuple[str, bytes]] = deque(maxlen=4096)
        topics = [venue.topic("node", self._number[name])]
        topics += [venue.topic("link", link) for link in job.plan.wiring.ports[name][0].widths]
        topics += [venue.topic("all")] if name != self._network.source else []
        self._connection = Connection(
            venue.endpoint, topics, self._receive, self._pull, self._timeout
        )

    async def run(self) -> Outcome:
        try:
            return await first_of(self._main(), self._connection.maintain(), self._keep_time())
        finally:
            if self._alarm is not None:
                self._alarm.cancel()

    @abstractmethod
    async def _main(self) -> Outcome: ...

    @abstractmethod
    def _tick(self) -> None:
        """Called four times a second while connected."""

    @abstractmethod
    def _on_control(self, transfer: bytes, message: Message, is_authentic: bool) -> None: ...

    def _on_link(self, records: Sequence[Record]) -> None:
        """Packets and probes of this transfer."""
        raise WireError("this node has no incoming links")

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
            batch = max(1, BATCH_BYTES // self._packets.longest_record)
            self._outlets[index] = Outlet(window, batch, int(rounds) * width)
        self._turns.extend(self._outlets)

    def _traffic(self, *, lost: int = 0, refused: int = 0) -> Traffic:
        own = Traffic(transport_losses=lost, rejected=self._rejected + refused)
        return own if self._assembly is None else Traffic.of(self._assembly) + own

    def _send(self, train: Train) -> None:
        """Pass slots through their links' models, and hold each until it is due to arrive."""
        assert self._assembly is not None
        self._assembly.links.transmit(train, self._attackers)
        for due, link, packet in train.packets():
            heapq.heappush(self._delayed, (due, next(self._order), link, packet, train.burst))
        self._connection.wake()

    def _tell(self, node: str | None, message: Message) -> None:
        """Send a control message to one node, or to all."""
        topic = ("all",) if node is None else ("node", self._number[node])
        self._post(self._signer.write(self._transfer, message), *topic)

    def _post(self, record: bytes, *topic: object) -> None:
        self._urgent.append((self._venue.topic(*topic), record))
        self._connection.wake()

    async def _until(self, holds: Callable[[], object], most: float = float("inf")) -> None:
        deadline = self._loop.time() + most
        while not holds() and self._loop.time() < deadline:
            await asyncio.sleep(0.01)

    def _pull(self) -> tuple[str, bytes] | None:
        if self._urgent:
            return self._urgent.popleft()
        while self._delayed and self._delayed[0][0] <= self._now():
            _, _, link, packet, burst = heapq.heappop(self._delayed)
            self._outlets[link].waiting.append((packet, burst))
        for _ in range(len(self._turns)):
            self._turns.rotate()
            link = self._turns[0]
            if batch := self._outlets[link].take():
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
            if len(message) > max(BATCH_BYTES, self._packets.longest_record) + _PROBE_BYTES:
                raise WireError("oversized")
            on_links = []
            for record in parse(message):
                if record.kind == Kind.CONTROL:
                    self._on_control(record.transfer, *self._signer.read(record))
                elif record.transfer != self._transfer or self._assembly is None:
                    raise WireError("foreign")
                elif record.kind == Kind.CREDIT:
                    self._on_credit(*read_position(record.body))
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

    async def _keep_time(self) -> None:
        while True:
            await self._until(lambda: self._connection.is_up or self.job.stop.is_set())
            self.job.check_stop()
            for link, outlet in self._outlets.items():
                if outlet.in_flight:  # urgent messages go first, so no packet overtakes it
                    self._post(self._probe(link), "link", link)
            self._tick()
            before = self._loop.time()
            await asyncio.sleep(TICK_SECONDS)
            self._awake += min(self._loop.time() - before, 4 * TICK_SECONDS)
