"""Flow control on each link keeps a broker's queue for a node from filling up.

Records are numbered on each link. A probe carries the sender's next number, and the receiver
returns it as credit. The broker keeps order, so by then all earlier records have come or are lost.
The sender stays within a window of its credit, and probes again when none comes. A packet that is
too long for one message goes as fragments, each with a number of its own.
"""

import secrets
import struct
from collections import deque

from emulator.errors import ScenarioError
from emulator.transports.session.carrier import MAX_BACKLOG_BYTES
from emulator.transports.wire import MODULUS, OVERHEAD, POSITION, Kind, WireError, frame

#: The bytes of a probe, and those that a record adds to a packet's body.
LINK_RECORD = OVERHEAD + POSITION.size
MAX_PACKET_BYTES = 1 << 27
# This many records may be on their way to one node. By default mosquitto drops a client's messages
# beyond 1,000, and the rest is left for control messages.
_NODE_WINDOW = 640
# While this many of a link's messages are unanswered, its records wait until they fill a message.
# A slow broker thus gets fewer and fuller messages.
_SMALL_MESSAGES = 4
_PLACE = struct.Struct(">II")  # a fragment's offset, and the length of the whole packet


class LinkSender:
    """This is the sending end of a link, whose head has `in_degree` links to share its window."""

    def __init__(self, link: int, in_degree: int) -> None:
        self._link, self._window = link, max(1, _NODE_WINDOW // in_degree)
        self._unanswered: deque[int] = deque()  # the number of records in each message
        self._unprobed = self._waiting_bytes = 0
        self._waiting: deque[tuple[Kind, bytes]] = deque()
        self.sequence = secrets.randbelow(MODULUS)  # so that a restart does not look like loss
        self.in_flight = self.dropped = 0

    def add(self, body: bytes, room: int) -> None:
        """Queue a packet for messages of `room` bytes, which must also hold a probe."""
        if len(body) > MAX_PACKET_BYTES:
            cause = f"a message of {len(body):,} bytes is over MQTT's limit of 128 MiB"
            raise ScenarioError("transfer.mode", f"{cause}; send it in parts")
        if self._waiting_bytes >= MAX_BACKLOG_BYTES:
            self.dropped += 1
        elif len(body) <= room - 2 * LINK_RECORD:
            self._queue(Kind.PACKET, body)
        else:
            size = room - 2 * LINK_RECORD - _PLACE.size
            for at in range(0, len(body), size):
                self._queue(Kind.FRAGMENT, _PLACE.pack(at, len(body)) + body[at : at + size])

    def _queue(self, kind: Kind, body: bytes) -> None:
        self._waiting.append((kind, body))
        self._waiting_bytes += LINK_RECORD + len(body)

    def take(self, transfer: bytes, room: int) -> bytes:
        """Return the next message of up to `room` bytes, which is empty if the link must wait."""
        room, records = room - LINK_RECORD, list[bytes]()
        if self._waiting_bytes <= room and len(self._unanswered) >= _SMALL_MESSAGES:
            return b""
        while self._waiting and self.in_flight < self._window:
            size = LINK_RECORD + len(self._waiting[0][1])
            if (room := room - size) < 0 and records:
                break
            records.append(self.record(transfer, *self._waiting.popleft()))
            self._waiting_bytes -= size
            self.sequence, self.in_flight = (self.sequence + 1) % MODULUS, self.in_flight + 1
        if records:
            self._unanswered.append(len(records))
            self._unprobed += 1
            # Probing halfway lets the credit return before the link has to wait.
            if 2 * self._unprobed >= _SMALL_MESSAGES or self.in_flight >= self._window:
                records.append(self.record(transfer, Kind.PROBE))
                self._unprobed = 0
        return b"".join(records)

    def record(self, transfer: bytes, kind: Kind, body: bytes = b"") -> bytes:
        return frame(kind, transfer, POSITION.pack(self._link, self.sequence) + body)

    def credit(self, reached: int) -> None:
        while self.in_flight > (self.sequence - reached) % MODULUS:
            self.in_flight -= self._unanswered.popleft()


class Reassembly:
    """This joins one link's fragments. A packet that lacks one of them is lost."""

    def __init__(self) -> None:
        self._body, self._next = bytearray(), 0

    def take(self, sequence: int, fragment: bytes) -> bytes | None:
        """Take a fragment. With a packet's last one, return the packet's body."""
        if len(fragment) < _PLACE.size:
            raise WireError("wrong length")
        offset, length = _PLACE.unpack_from(fragment)
        if (sequence, offset) != (self._next, len(self._body)) or length > MAX_PACKET_BYTES:
            self._body = bytearray()
            if offset:
                return None
        self._body += fragment[_PLACE.size :]
        self._next = (sequence + 1) % MODULUS
        if len(self._body) < min(length, MAX_PACKET_BYTES):
            return None
        body, self._body = bytes(self._body), bytearray()
        return body if len(body) == length else None
