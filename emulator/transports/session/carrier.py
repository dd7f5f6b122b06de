"""A carrier moves one node's records over a transport. This is the part that all carriers share."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

from emulator.network.packet import OUT_OF_BAND, Message
from emulator.planning.plan import Plan
from emulator.randomness import derive
from emulator.transports.packets import PacketFormat
from emulator.transports.wire import VERSION, Kind, Record, SequenceTracker, WireError
from topologies.building.network import numbered

#: Timeouts are checked at this interval, which is a quarter of the shortest `transport.timeout`.
TICK_SECONDS = 0.25
#: At most this many bytes wait in a send queue, which bounds memory. Further packets are lost.
MAX_BACKLOG_BYTES = 1 << 28
# All nodes together send about this many heartbeats a second, so that they do not crowd out the
# packets. Each node still sends several in one timeout, so that a few may be lost.
_HEARTBEATS_A_SECOND, _HEARTBEATS_A_TIMEOUT = 50, 8


class Session(NamedTuple):
    """A session holds what all nodes of a run must agree on. Times are in seconds."""

    run: str
    timeout: float
    heartbeat: float
    #: Makes a node's carrier. It knows where the nodes meet: the broker, or the source's address.
    carrier: Callable[[Plan, "Session", "Owner"], "Carrier"]

    @classmethod
    def of(cls, plan: Plan, name: str, carrier: Callable[..., "Carrier"]) -> "Session":
        """The run's id depends on the plan, so nodes that made different plans never meet."""
        timeout, nodes = plan.scenario.transport.timeout, len(plan.wiring.network.nodes)
        heartbeat = min(nodes / _HEARTBEATS_A_SECOND, timeout / _HEARTBEATS_A_TIMEOUT)
        run = derive("run", VERSION, name, plan.description()).hex()[:16]
        return cls(run, timeout, max(TICK_SECONDS, heartbeat), carrier)


class Owner(Protocol):
    """The owner is the node that a carrier works for. It raises `WireError` to reject a record."""

    name: str
    transfer_id: bytes

    def on_record(self, record: Record) -> None: ...
    def on_packet(self, message: Message) -> None: ...
    def tick(self) -> None: ...


class Carrier(ABC):
    """A carrier exchanges one node's records with the other nodes, which it knows by number."""

    def __init__(self, plan: Plan, session: Session, owner: Owner) -> None:
        self._session, self._owner, self._links = session, owner, plan.wiring.blueprint.links
        self._number, self._packets = numbered(plan.wiring.network)[1], PacketFormat(plan.code)
        incoming, self._outgoing = plan.wiring.blueprint.links_at[owner.name]
        self._trackers = {link: SequenceTracker() for link in incoming}
        #: The seconds in which the transport worked and this process ran. Other nodes time out on
        #: this clock, so that they are not blamed for a stall or for a broker that is down.
        self.uptime = 0.0
        #: The number of records that were malformed, repeated or from outside the run.
        self.rejected = 0
        #: The size with headers of the largest packet that was sent as a datagram, in bytes.
        self.largest_ip_packet = 0

    @property
    def lost(self) -> int:
        """The number of packets that the transport has lost on this node's links."""
        return sum(tracker.lost for tracker in self._trackers.values())

    @property
    @abstractmethod
    def is_drained(self) -> bool:
        """Whether everything that was posted has left."""

    @abstractmethod
    async def maintain(self) -> None:
        """Work, and call the owner's `tick`, until cancelled or until a `TransportError`."""

    @abstractmethod
    def post(self, node: int | None, record: bytes) -> None:
        """Send an out-of-band record to one node, or to all but the source, ahead of packets."""

    @abstractmethod
    def send(self, message: Message) -> None:
        """Send a packet to the head of its link."""

    def _take(self, record: Record, may_use: Callable[[int], bool] = lambda link: True) -> None:
        """Give the owner a record. `may_use` says on which links its sender may send a packet."""
        if record.kind != Kind.CONTROL and record.transfer != self._owner.transfer_id:
            raise WireError("from outside the run")
        if record.kind != Kind.PACKET:
            self._owner.on_record(record)
            return
        sequence, message = self._packets.read(record)
        if not may_use(message._link):
            raise WireError("from outside the run")
        if message._link != OUT_OF_BAND:
            self._check_new(message._link, sequence)
            message.sender = self._links[message._link].tail
        elif message._stamp is None:  # out of band, only the start of a burst needs no tag
            raise WireError("not authentic")
        self._owner.on_packet(message)

    def _check_new(self, link: int, sequence: int) -> None:
        if link not in self._trackers or not self._trackers[link].is_new(sequence):
            raise WireError("repeated, or not on this node's link")


async def sleep_a_tick() -> float:
    """Return the seconds that have passed. A stall of this process counts as two ticks at most."""
    clock = asyncio.get_running_loop().time
    before = clock()
    await asyncio.sleep(TICK_SECONDS)
    return min(clock() - before, 2 * TICK_SECONDS)
