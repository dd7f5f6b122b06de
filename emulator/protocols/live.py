"""In a live stream, a program offers the messages while the transfer runs.

Each message travels as its length, its bytes and their CRC-32, with the numbers big-endian. The
CRC starts from the message's offset, so that it also shows a message that is repeated or misplaced.
"""

import asyncio
import struct
import zlib
from collections import deque
from collections.abc import Callable

from emulator.network.clock import Clock
from emulator.protocols.copies import Copy
from emulator.protocols.inflow import DelayMeter, Inflow, Offer
from emulator.protocols.payload import Payload
from emulator.results.run import CopyRecord
from emulator.scenario.settings import MAX_MESSAGE_BYTES
from emulator.scenario.values import MAX_PAYLOAD_BYTES

_NUMBER = struct.Struct(">I")
#: The bytes that a message takes in the stream beyond its own.
FRAMING = 2 * _NUMBER.size


def _framed(offset: int, message: bytes) -> bytes:
    checksum = zlib.crc32(message, offset % (1 << 32))
    return _NUMBER.pack(len(message)) + message + _NUMBER.pack(checksum)


class LiveInflow(Inflow):
    """A live inflow holds the messages from their offer until the source has read them."""

    def __init__(self, on_read: Callable[[], None]) -> None:
        self._buffer, self._on_read, self.offered = bytearray(), on_read, 0
        # The messages are not kept for a second reading, since a `LiveCopy` checks them itself.
        self.payload = Payload(MAX_PAYLOAD_BYTES, "", self._take, read_again=lambda count: b"")
        super().__init__(self.payload, iter(()))

    def offer(self, message: bytes, now: float) -> Offer:
        self._buffer += _framed(self.offered, message)
        self.offered += len(message) + FRAMING
        self._unread.append(offer := Offer(now, self.offered))
        self.on_offer()
        return offer

    def close(self) -> None:
        self.size = self.offered
        self.on_offer()

    def _take(self, size: int) -> bytes:
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        self._on_read()
        return data


class LiveCopy(Copy):
    """A live copy cuts a sink's bytes into messages, and keeps them for the program."""

    meter: DelayMeter

    def __init__(self, inflow: LiveInflow, clock: Clock) -> None:
        super().__init__(None)
        self._inflow, self.meter = inflow, DelayMeter(clock, iter(()))
        # The buffer holds the bytes in order from `_offset` on, and the later ones wait by offset.
        self._buffer, self._offset, self._early = bytearray(), 0, dict[int, bytes]()
        self.messages: deque[bytes] = deque()
        self.unread_bytes = 0
        #: This is set when a message has come, and when the sink has failed.
        self.changed = asyncio.Event()
        #: Why no more messages will come, if that is so, and whether wrong bytes are the cause.
        self.failure, self.is_damaged = "", False

    @property
    def size(self) -> int:
        return self._inflow.size

    def owed_since(self, now: float) -> float:
        """The time from which the sink could have had its next message."""
        if self.meter.pending:
            return self.meter.pending[0].time
        return 0.0 if self.failure else now

    def fail(self, reason: str) -> None:
        self.failure = self.failure or reason
        self.meter.pending.clear()
        self.changed.set()

    def finish(self, *, is_right: bool) -> CopyRecord:
        delivered = is_right and not self.failure and not self.meter.pending
        return CopyRecord(delivered, None, self.meter.delays)

    def _write_payload(self, offset: int, data: bytes) -> None:
        if self.failure:
            return
        buffer, self._early[offset] = self._buffer, data
        while (piece := self._early.pop(self._offset + len(buffer), None)) is not None:
            buffer += piece
        while len(buffer) >= FRAMING:
            (length,) = _NUMBER.unpack_from(buffer)
            if length <= MAX_MESSAGE_BYTES and len(buffer) < length + FRAMING:
                return
            message = bytes(buffer[_NUMBER.size : _NUMBER.size + length])
            # The built-in protocols deliver no wrong bytes, but a registered one may.
            if not buffer.startswith(_framed(self._offset, message)):
                self.is_damaged = True
                self.fail("it delivered other bytes than were sent")
                return
            del buffer[: length + FRAMING]
            self._offset += length + FRAMING
            self.unread_bytes += length + FRAMING
            self.messages.append(message)
            self.changed.set()
