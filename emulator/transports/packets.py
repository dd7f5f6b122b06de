"""This module turns a link's packets into the bodies of records, and back."""

import math
import struct

from codec.code import Protection
from emulator.network.packet import OUT_OF_BAND, Message
from emulator.planning.codes import CodeSpec
from emulator.protocols.multicast.header import Attempt, Burst, Stamp
from emulator.transports import wire
from emulator.transports.wire import OVERHEAD, POSITION, Kind, Record, SymbolFormat, WireError

_HEAD = struct.Struct(">BQ")  # flags, generation
_HAS_BYTES, _HAS_SYMBOLS, _HAS_STAMP = 1, 2, 4
# The attempt, slot, s, v and seal; the burst's first round, rounds, position and oldest; the time.
_STAMP = struct.Struct(">HIHI8sIIQQd")
_SIZES = struct.Struct(">IHI")  # q, ℓ, m
_NO_TRAP, _NO_LINK = 0xFFFFFFFF, 0xFFFFFFFF
# Versions 1 and 2: the generation, attempt and slot. Before the link, version 2 has s, v, and the
# burst's first round, rounds and position.
_EARLIER_HEAD, _EARLIER_BURST = struct.Struct(">QHH"), struct.Struct(">HIHHQ")
_EARLIER_PLANNED = 0xFFFF  # in place of s, it stands for the plan's code


class PacketFormat:
    """This writes and reads packets that have one code's field and sizes."""

    def __init__(self, code: CodeSpec) -> None:
        self._code, self._symbols = code, SymbolFormat(code.field)

    @property
    def coded_record_bytes(self) -> int:
        """The length of the record of a multicast's packet."""
        symbols = self._symbols.size(self._code.generation_size + self._code.payload_symbols)
        return OVERHEAD + POSITION.size + _HEAD.size + _STAMP.size + _SIZES.size + symbols

    def write(self, message: Message) -> bytes:
        """Return a packet's body, without the link and the sequence number that begin it."""
        data, flags, stamp = message.data, 0, b""
        if message._stamp is not None:
            flags, stamp = _HAS_STAMP, _write_stamp(*message._stamp)
        if isinstance(data, bytes):
            flags |= _HAS_BYTES
        elif data is not None:
            header = min(self._code.generation_size, len(data))
            sizes = _SIZES.pack(self._code.field, header, len(data) - header)
            flags, data = flags | _HAS_SYMBOLS, sizes + self._symbols.pack(data)
        return b"".join((_HEAD.pack(flags, message.generation), stamp, data or b""))

    def record(self, transfer: bytes, sequence: int, message: Message) -> bytes:
        link = _NO_LINK if message._link == OUT_OF_BAND else message._link
        body = POSITION.pack(link, sequence) + self.write(message)
        return wire.frame(Kind.PACKET, transfer, body)

    def read(self, record: Record) -> tuple[int, Message]:
        """Return a record's sequence number and its packet, whose sender is left empty."""
        try:
            return self._read(record) if record.version >= 3 else self._read_earlier(record)
        except struct.error:
            raise WireError("wrong length") from None

    def _read(self, record: Record) -> tuple[int, Message]:
        link, sequence, body = wire.split_position(record)
        (flags, generation), start = _HEAD.unpack_from(body), _HEAD.size
        message = Message("", None, generation, OUT_OF_BAND if link == _NO_LINK else link)
        if flags & _HAS_STAMP:
            message._stamp = _read_stamp(generation, body[start : start + _STAMP.size])
            start += _STAMP.size
        if flags & ~_HAS_STAMP == _HAS_BYTES:
            message.data = body[start:]
        elif flags & ~_HAS_STAMP == _HAS_SYMBOLS:
            message.data = self._read_symbols(body[start:])
        elif flags != _HAS_STAMP or len(body) > start:
            raise WireError("no such packet")
        return sequence, message

    def _read_symbols(self, body: bytes) -> object:
        order, header, payload = _SIZES.unpack_from(body)
        if order != self._code.field or header != min(self._code.generation_size, header + payload):
            raise WireError("another code's packet")
        return self._symbols.unpack(body[_SIZES.size :], header + payload)

    def _read_earlier(self, record: Record) -> tuple[int, Message]:
        """Read versions 1 and 2, which have no time and no seal. An empty slot has no data.

        A planned packet does not give its burst, which is read as having no rounds.
        """
        start = _EARLIER_BURST.size if record.version == 2 else 0
        link, sequence, body = wire.split_position(record, start)
        generation, number, slot = _EARLIER_HEAD.unpack_from(body)
        burst = Burst(Attempt(generation, number, self._code.sizes), 0)
        if record.version == 2:
            rank, trap, first, rounds, position = _EARLIER_BURST.unpack_from(record.body)
            sizes = self._code.sizes if rank == _EARLIER_PLANNED else _protection(rank, trap)
            burst = Burst(Attempt(generation, number, sizes), rounds, first, position)
        symbols = body[_EARLIER_HEAD.size :]
        data = None if len(symbols) == _SIZES.size else self._read_symbols(symbols)
        return sequence, Message("", data, generation, link, (burst, slot, 0.0))


def _protection(rank: int, trap: int) -> Protection:
    return Protection(rank, None if trap == _NO_TRAP else trap)


def _write_stamp(burst: Burst, slot: int, time: float) -> bytes:
    (_, number, (rank, trap), seal), rounds, first, position, oldest = burst
    sizes = rank, _NO_TRAP if trap is None else trap
    return _STAMP.pack(number, slot, *sizes, seal, first, rounds, position, oldest, time)


def _read_stamp(generation: int, data: bytes) -> Stamp:
    number, slot, rank, trap, seal, first, rounds, position, oldest, time = _STAMP.unpack(data)
    if not (rounds and math.isfinite(time)):
        raise WireError("no such burst")
    attempt = Attempt(generation, number, _protection(rank, trap), seal)
    return Burst(attempt, rounds, first, position, oldest), slot, time
