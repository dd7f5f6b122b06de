"""The UDP carrier sends one node's records as datagrams, which may be lost or reordered."""

import asyncio
import secrets
from collections import defaultdict

from emulator.errors import ScenarioError
from emulator.network.packet import OUT_OF_BAND, Message
from emulator.planning.plan import Plan
from emulator.threads import first_of
from emulator.transports import wire
from emulator.transports.session.carrier import Carrier, Owner, Session, sleep_a_tick
from emulator.transports.udp.directory import SOURCE, Directory
from emulator.transports.udp.port import LONGEST_DATAGRAM, Address, Port
from emulator.transports.wire import MODULUS, POSITION, Kind, Record, SequenceTracker, WireError

# A posted record is sent again after these many seconds. At 10% loss one in 1,000 is then lost,
# which the protocols' timeouts repair. The first copy is early so that no later report overtakes
# it, and the second is late so that it outlasts a short run of losses.
_COPY_DELAYS = (0.002, 0.02)
_IPV4_HEADERS, _IPV6_HEADERS = 28, 48


def check_fits(size: int, key: str) -> None:
    if size > LONGEST_DATAGRAM:
        cause = f"a packet of {size:,} bytes fits no UDP datagram, which holds {LONGEST_DATAGRAM:,}"
        raise ScenarioError(key, f"{cause}; send smaller packets, or use MQTT")


class UdpCarrier(Carrier):
    """This carrier takes a record only from the address of the node that the record names."""

    def __init__(self, source: Address, plan: Plan, session: Session, owner: Owner) -> None:
        super().__init__(plan, session, owner)
        self._node = self._number[owner.name]
        self._port = Port(source, self._node == SOURCE, self._receive)
        self._directory = Directory(plan, session, owner.name, source, self._port.send)
        self._addresses = self._directory.addresses
        self._headers = _IPV6_HEADERS if ":" in source[0] else _IPV4_HEADERS
        self._tails = {link: self._number[self._links[link].tail] for link in self._trackers}
        self._posts: defaultdict[int, SequenceTracker] = defaultdict(SequenceTracker)
        # Each link's numbers start at random, so that a restart looks like neither loss nor copies.
        self._sequences: defaultdict[int, int] = defaultdict(lambda: secrets.randbelow(MODULUS))
        self._copies_due = 0

    @property
    def is_drained(self) -> bool:
        return self._port.is_drained and not self._copies_due

    async def maintain(self) -> None:
        await first_of(self._port.serve(), self._tick())

    async def _tick(self) -> None:
        asked = 0.0
        while True:
            if not self._directory.is_registered or self.uptime - asked >= self._session.heartbeat:
                asked = self.uptime
                self._directory.ask()
            self.uptime += await sleep_a_tick()
            self._owner.tick()

    def post(self, node: int | None, record: bytes) -> None:
        position = POSITION.pack(self._node, self._next_sequence(OUT_OF_BAND))
        datagram = wire.frame(Kind.NUMBERED, self._owner.transfer_id, position + record)
        for other in self._addresses if node is None else [node]:
            if self._directory.is_registered and (address := self._addresses.get(other)):
                self._port.send(datagram, address)
                for delay in _COPY_DELAYS:
                    self._copies_due += 1
                    asyncio.get_running_loop().call_later(delay, self._send_copy, datagram, address)

    def _send_copy(self, datagram: bytes, address: Address) -> None:
        self._copies_due -= 1
        self._port.send(datagram, address)

    def send(self, message: Message) -> None:
        sequence = self._next_sequence(message._link)
        datagram = self._packets.record(self._owner.transfer_id, sequence, message)
        check_fits(len(datagram), "transfer.mode")
        self.largest_ip_packet = max(self.largest_ip_packet, len(datagram) + self._headers)
        if address := self._addresses.get(self._number[self._links[message._link].head]):
            self._port.send(datagram, address)

    def _next_sequence(self, link: int) -> int:
        self._sequences[link] = sequence = (self._sequences[link] + 1) % MODULUS
        return sequence

    def _receive(self, datagram: bytes, origin: Address) -> None:
        try:
            record = _only_record(datagram)
            if record.kind == Kind.PACKET:
                self._take(record, lambda link: origin == self._address_of_tail(link))
            elif record.kind == Kind.NUMBERED:
                node, sequence, posted = wire.split_position(record)
                if origin != self._addresses.get(node) or SOURCE not in (node, self._node):
                    raise WireError("from outside the run")
                if self._posts[node].is_new(sequence):
                    self._take(_only_record(posted), lambda link: link == OUT_OF_BAND)
            elif record.kind == Kind.ADDRESS:
                was_registered = self._directory.is_registered
                self._directory.take(record, origin, self.uptime)
                if self._directory.is_registered and not was_registered:
                    self._owner.tick()
            else:
                raise WireError("not a record of this transport")
        except WireError:
            self.rejected += 1

    def _address_of_tail(self, link: int) -> Address | None:
        return self._addresses.get(self._tails[link]) if link in self._tails else None


def _only_record(datagram: bytes) -> Record:
    record, *more = wire.parse(datagram)
    if more:
        raise WireError("more than one record")
    return record
