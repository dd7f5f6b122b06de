"""The binary packet format, versions 1 and 2. docs/wire-format.md is its specification."""

import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from codec.code import Protection
from codec.field import Symbols
from emulator.network.packet import Attempt, Burst, Packet

MAGIC = b"NC"
NO_TRANSFER = bytes(8)
_FRAME = struct.Struct(">2sBBI8s")  # magic, version, kind, length of the record, transfer id
_CHECKSUM = struct.Struct(">I")
POSITION = struct.Struct(">HI")  # link, sequence number on it
_PACKET = struct.Struct(">HIQHHIHI")  # position, generation, attempt, slot, q, ℓ, m
# Version 2 adds to a packet: s, v, and its burst's first round, rounds and position.
_BURST, _PLANNED, _NO_TRAP = struct.Struct(">HIHHQ"), 0xFFFF, 0xFFFFFFFF
OVERHEAD = _FRAME.size + _CHECKSUM.size


class WireError(ValueError):
    """A message that is malformed, truncated, oversized or foreign."""


class Kind(IntEnum):
    PACKET = 1
    PROBE = 2
    CREDIT = 3
    CONTROL = 4
    KEYS = 5


_LAST_KIND = {1: Kind.CONTROL, 2: Kind.KEYS}


class Record(NamedTuple):
    kind: int
    transfer: bytes
    body: bytes
    version: int = 1


def frame(kind: Kind, transfer: bytes, body: bytes, version: int = 1) -> bytes:
    head = _FRAME.pack(MAGIC, version, kind, OVERHEAD + len(body), transfer) + body
    return head + _CHECKSUM.pack(zlib.crc32(head))


def parse(message: bytes) -> list[Record]:
    """The records of a message, which holds one or more. One fault rejects it whole."""
    records: list[Record] = []
    start = 0
    while start < len(message) or not records:
        if len(message) - start < OVERHEAD:
            raise WireError("truncated")
        magic, version, kind, length, transfer = _FRAME.unpack_from(message, start)
        if magic != MAGIC or not 0 < kind <= _LAST_KIND.get(version, 0):
            raise WireError("not an ncemu record of version 1 or 2")
        if not OVERHEAD <= length <= len(message) - start:
            raise WireError("truncated")
        end = start + length - _CHECKSUM.size
        if _CHECKSUM.unpack_from(message, end)[0] != zlib.crc32(message[start:end]):
            raise WireError("wrong checksum")
        records.append(Record(kind, transfer, message[start + _FRAME.size : end], version))
        start += length
    return records


def read_position(body: bytes) -> tuple[int, int]:
    """The link and sequence number of a probe or a credit."""
    if len(body) != POSITION.size:
        raise WireError("wrong length")
    link, sequence = POSITION.unpack(body)
    return link, sequence


class SymbolFormat:
    """So many symbols of a field as `size` bytes."""

    def __init__(self, order: int, count: int) -> None:
        self._order, self._count, self._bits = order, count, (order - 1).bit_length()
        self.size = -(-count * self._bits // 8)

    def pack(self, symbols: Symbols) -> bytes:
        if self._order == 256:
            return symbols.tobytes()
        bits = np.unpackbits(symbols.astype(">u4").view(np.uint8)).reshape(-1, 32)
        return np.packbits(bits[:, -self._bits :]).tobytes()

    def unpack(self, data: bytes) -> Symbols:
        raw = np.frombuffer(data, np.uint8)
        if self._order == 256:
            return raw
        count, stream = self._count, np.unpackbits(raw)
        bits = np.zeros((count, 32), np.uint8)
        bits[:, -self._bits :] = stream[: count * self._bits].reshape(count, -1)
        symbols = np.packbits(bits).view(">u4")
        if symbols.max() >= self._order or stream[count * self._bits :].any():
            raise WireError("a symbol outside the field")
        return symbols.astype(np.min_scalar_type(self._order - 1))


@dataclass(frozen=True)
class PacketFormat:
    """The bodies of packet records, for one field and packet size."""

    order: int
    header_symbols: int
    payload_symbols: int
    is_masked: bool = False

    @property
    def record_bytes(self) -> int:
        return OVERHEAD + _PACKET.size + self._symbols.size

    @property
    def longest_record(self) -> int:
        return self.record_bytes + _BURST.size

    @cached_property
    def _symbols(self) -> SymbolFormat:
        return SymbolFormat(self.order, self.header_symbols + self.payload_symbols)

    def write(self, link: int, sequence: int, packet: Packet) -> bytes:
        sizes = self.order, self.header_symbols, self.payload_symbols
        head = _PACKET.pack(link, sequence, packet.generation, packet.attempt, packet.slot, *sizes)
        return head if packet.symbols is None else head + self._symbols.pack(packet.symbols)

    def read(self, body: bytes) -> tuple[int, int, Packet]:
        """The link, the sequence number and the packet."""
        if len(body) not in (_PACKET.size, _PACKET.size + self._symbols.size):
            raise WireError("wrong length")
        link, sequence, generation, attempt, slot, *sizes = _PACKET.unpack_from(body)
        if sizes != [self.order, self.header_symbols, self.payload_symbols]:
            raise WireError("another code's packet")
        symbols = self._symbols.unpack(body[_PACKET.size :]) if len(body) > _PACKET.size else None
        return link, sequence, Packet(generation, attempt, slot, symbols)

    def record(
        self, transfer: bytes, link: int, sequence: int, packet: Packet, burst: Burst
    ) -> bytes:
        """Version 1 where it can say all: for a planned code without masks."""
        body, sizes = self.write(link, sequence, packet), burst.attempt.sizes
        if sizes is None and not self.is_masked:
            return frame(Kind.PACKET, transfer, body)
        sizes = sizes or Protection(_PLANNED)
        trap = _NO_TRAP if sizes.trap_size is None else sizes.trap_size
        own = _BURST.pack(sizes.error_rank, trap, burst.first, burst.rounds, burst.position)
        return frame(Kind.PACKET, transfer, own + body, 2)

    def read_record(self, record: Record, rounds: int) -> tuple[int, int, Packet, Burst]:
        """As `read`, with the packet's burst. `rounds` are the plan's, which no burst passes."""
        link, sequence, packet = self.read(record.body[_BURST.size * (record.version - 1) :])
        if record.version == 1 or record.body.startswith(_PLANNED.to_bytes(2)):
            return link, sequence, packet, Burst(Attempt(packet.generation, packet.attempt), rounds)
        rank, trap, first, count, position = _BURST.unpack_from(record.body)
        length = max(self.header_symbols, self.payload_symbols)
        is_code = rank < self.header_symbols and (trap <= length or trap == _NO_TRAP)
        if not (is_code and 0 < count <= rounds - first and position < 1 << 48):
            raise WireError("no such burst")
        sizes = Protection(rank, None if trap == _NO_TRAP else trap)
        attempt = Attempt(packet.generation, packet.attempt, sizes)
        return link, sequence, packet, Burst(attempt, count, first, position)
