"""This module writes records in version 3 of docs/wire-format.md, and reads versions 1 to 3."""

import struct
import zlib
from collections import OrderedDict
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from codec.field import Symbols

MAGIC = b"NC"
VERSION = 3
NO_TRANSFER = bytes(8)
_FRAME = struct.Struct(">2sBBI8s")  # magic, version, kind, length of the record, transfer id
_CHECKSUM = struct.Struct(">I")
OVERHEAD = _FRAME.size + _CHECKSUM.size
#: A link's index and a sequence number on it, which begin every record that belongs to a link.
POSITION, _SHORT_POSITION = struct.Struct(">II"), struct.Struct(">HI")
#: Sequence numbers wrap around at this value.
MODULUS = 1 << 32
# A receiver remembers at least this many sequence numbers, which is far more than a transport
# reorders. A larger jump means that the sender has started again.
_REMEMBERED = 4096


class WireError(ValueError):
    """A message is malformed, truncated, oversized or from outside the run."""


class Kind(IntEnum):
    """The kind says what a record's body holds."""

    PACKET = 1
    PROBE = 2
    CREDIT = 3
    CONTROL = 4
    KEYS = 5
    FRAGMENT = 6
    ADDRESS = 7
    NUMBERED = 8


_LAST_KIND = {1: Kind.CONTROL, 2: Kind.KEYS, 3: Kind.NUMBERED}


class Record(NamedTuple):
    """A record is the unit of the wire format. Its length and checksum have been verified."""

    kind: int
    transfer: bytes
    body: bytes
    version: int = VERSION


def frame(kind: Kind, transfer: bytes, body: bytes, version: int = VERSION) -> bytes:
    head = _FRAME.pack(MAGIC, version, kind, OVERHEAD + len(body), transfer) + body
    return head + _CHECKSUM.pack(zlib.crc32(head))


def parse(message: bytes) -> list[Record]:
    """Split a message into its records, of which there are one or more. A fault rejects all."""
    records: list[Record] = []
    start = 0
    while start < len(message) or not records:
        if len(message) - start < OVERHEAD:
            raise WireError("truncated")
        magic, version, kind, length, transfer = _FRAME.unpack_from(message, start)
        if magic != MAGIC or not 0 < kind <= _LAST_KIND.get(version, 0):
            raise WireError(f"not an ncemu record of version 1 to {VERSION}")
        if not OVERHEAD <= length <= len(message) - start:
            raise WireError("truncated")
        end = start + length - _CHECKSUM.size
        if _CHECKSUM.unpack_from(message, end)[0] != zlib.crc32(message[start:end]):
            raise WireError("wrong checksum")
        records.append(Record(kind, transfer, message[start + _FRAME.size : end], version))
        start += length
    return records


def split_position(record: Record, start: int = 0) -> tuple[int, int, bytes]:
    """Return the link and the sequence number at `start` in the body, and the bytes after them."""
    layout = POSITION if record.version >= 3 else _SHORT_POSITION
    if len(record.body) < start + layout.size:
        raise WireError("wrong length")
    link, sequence = layout.unpack_from(record.body, start)
    return link, sequence, record.body[start + layout.size :]


@dataclass(frozen=True)
class SymbolFormat:
    """This packs the symbols of a field into bytes, with ⌈log₂ q⌉ bits for each."""

    order: int

    def size(self, count: int) -> int:
        return -(-count * (self.order - 1).bit_length() // 8)

    def pack(self, symbols: Symbols) -> bytes:
        if self.order == 256:
            return symbols.tobytes()
        bits = np.unpackbits(symbols.astype(">u4").view(np.uint8)).reshape(-1, 32)
        return np.packbits(bits[:, -(self.order - 1).bit_length() :]).tobytes()

    def unpack(self, data: bytes, count: int) -> Symbols:
        if len(data) != self.size(count):
            raise WireError("wrong length")
        raw = np.frombuffer(bytearray(data), np.uint8)
        if self.order == 256:
            return raw
        width, stream = (self.order - 1).bit_length(), np.unpackbits(raw)
        bits = np.zeros((count, 32), np.uint8)
        bits[:, -width:] = stream[: count * width].reshape(count, width)
        symbols = np.packbits(bits).view(">u4")
        if symbols.max(initial=0) >= self.order or stream[count * width :].any():
            raise WireError("a symbol outside the field")
        return symbols.astype(np.min_scalar_type(self.order - 1))


class SequenceTracker:
    """A receiver uses this to drop repeated records, and to count those that are `lost`."""

    def __init__(self) -> None:
        self._expected: int | None = None
        self._has_come: OrderedDict[int, bool] = OrderedDict()
        self.lost = 0

    def is_new(self, sequence: int) -> bool:
        """Note a record's number, and say whether it comes for the first time."""
        if sequence in self._has_come:
            if self._has_come[sequence]:
                return False
            self.lost -= 1  # it had only been overtaken
        self._has_come[sequence] = True
        self.reach((sequence + 1) % MODULUS)
        return True

    def reach(self, sequence: int) -> None:
        """Note that the sender has sent all the numbers before this one."""
        gap = 0 if self._expected is None else (sequence - self._expected) % MODULUS
        if gap < MODULUS - _REMEMBERED:  # otherwise it is an old number that came late
            self._expected = sequence
        while 0 < gap <= _REMEMBERED:
            if (number := (sequence - gap) % MODULUS) not in self._has_come:
                self._has_come[number] = False
                self.lost += 1
            gap -= 1
        while len(self._has_come) > 2 * _REMEMBERED:
            self._has_come.popitem(last=False)
