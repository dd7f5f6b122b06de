"""Nodes that know only the source's address learn their neighbours' addresses from it.

A node asks the source at every heartbeat. The source answers with a cookie, in a record no longer
than the question. A node that returns the cookie has shown that it receives at its address. Only
then does the source register it, and tell it and its neighbours of each other.
"""

import hmac
import secrets
import struct
from collections.abc import Callable, Iterable
from ipaddress import IPv6Address

from emulator.planning.plan import Plan
from emulator.transports.session.carrier import Session
from emulator.transports.udp.port import Address
from emulator.transports.wire import Kind, Record, WireError, frame
from topologies.building.network import numbered

SOURCE = 0
_HEAD = struct.Struct(">I8s")  # the node that asks, and its cookie
_ENTRY = struct.Struct(">I16sH")  # a node, its IPv6 or IPv4-mapped address, and its port
_ENTRIES_A_RECORD = 50  # which keeps a record below any link's MTU
# An address changes only after this many silent heartbeats. A stranger thus cannot replace a node
# that lost a datagram or two, and a restarted node is soon back.
_SILENT_HEARTBEATS = 4


class Directory:
    """A directory holds the addresses that one node knows, by node number. Times are uptimes."""

    def __init__(
        self,
        plan: Plan,
        session: Session,
        name: str,
        source: Address,
        send: Callable[[bytes, Address], None],
    ) -> None:
        number = numbered(plan.wiring.network)[1]
        self._neighbours: list[set[int]] = [{SOURCE} for _ in number]
        for link in plan.wiring.blueprint.links:
            self._neighbours[number[link.tail]].add(number[link.head])
            self._neighbours[number[link.head]].add(number[link.tail])
        self._node, self._run, self._send = number[name], bytes.fromhex(session.run), send
        self._key, self._cookie = secrets.token_bytes(16), bytes(8)
        self._hold = _SILENT_HEARTBEATS * session.heartbeat
        self._heard: dict[int, float] = {}
        self.addresses: dict[int, Address] = {} if self._node == SOURCE else {SOURCE: source}
        #: Whether the source takes this node's records.
        self.is_registered = self._node == SOURCE

    def ask(self) -> None:
        if self._node != SOURCE:
            self._write(self.addresses[SOURCE], self._node, self._cookie)

    def take(self, record: Record, origin: Address, now: float) -> None:
        entries = record.body[_HEAD.size :]
        if record.transfer != self._run or len(record.body) % _ENTRY.size != _HEAD.size:
            raise WireError("from outside the run")
        node, cookie = _HEAD.unpack_from(record.body)
        if self._node == SOURCE and SOURCE < node < len(self._neighbours) and not entries:
            self._answer(node, cookie, origin, now)
        elif node != self._node or origin != self.addresses.get(SOURCE):
            raise WireError("from outside the run")
        elif not entries and cookie != self._cookie:
            self._cookie, self.is_registered = cookie, False
            self.ask()
        elif cookie == self._cookie:
            self.is_registered |= bool(entries)
            for other, packed, port in _ENTRY.iter_unpack(entries):
                if other != SOURCE and other in self._neighbours[node]:
                    host = IPv6Address(packed)
                    self.addresses[other] = str(host.ipv4_mapped or host), port

    def _answer(self, node: int, cookie: bytes, origin: Address, now: float) -> None:
        if not hmac.compare_digest(cookie, self._cookie_for(node, origin)):
            self._write(origin, node, self._cookie_for(node, origin))
            if any(cookie):
                raise WireError("not authentic")
            return
        is_new = self.addresses.get(node) != origin
        if is_new and node in self._heard and now - self._heard[node] < self._hold:
            raise WireError("another node has this name")
        self.addresses[node], self._heard[node] = origin, now
        known = sorted(self._neighbours[node] & self.addresses.keys())
        listed = [node, *known]  # its own entry tells a node that it is registered
        for start in range(0, len(listed), _ENTRIES_A_RECORD):
            self._write(origin, node, cookie, listed[start : start + _ENTRIES_A_RECORD])
        for other in known if is_new else ():
            address = self.addresses[other]
            self._write(address, other, self._cookie_for(other, address), [node])

    def _cookie_for(self, node: int, address: Address) -> bytes:
        return hmac.digest(self._key, repr((node, address)).encode(), "sha256")[:8]

    def _write(self, to: Address, node: int, cookie: bytes, listed: Iterable[int] = ()) -> None:
        body = _HEAD.pack(node, cookie)
        for other in listed:
            host, port = self.addresses[other]
            packed = IPv6Address(host if ":" in host else f"::ffff:{host}").packed
            body += _ENTRY.pack(other, packed, port)
        self._send(frame(Kind.ADDRESS, self._run, body), to)
