"""Checks the packets that callers hand in, and holds a bounded set of independent ones."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from codec.errors import DecodeError
from codec.field import Field, Symbols
from codec.field.basis import Basis

# This bounds the memory that a flood of polluted packets can take at a node.
SPARE_SYMBOLS = 1 << 22


class MalformedError(DecodeError, ValueError):
    """Nothing that arrived is a packet of the code, which is most likely the caller's mistake."""


def as_packet(field: Field, length: int, packet: Any) -> Symbols:
    """`packet` as a vector of `length` symbols, or a `ValueError` that says why it is none."""
    if isinstance(packet, bytes) and field.dtype == np.uint8:
        packet = np.frombuffer(packet, np.uint8)
    symbols = field.array(packet, "a packet")
    if symbols.shape != (length,):
        raise ValueError(f"a packet has shape {symbols.shape}")
    return symbols


def well_formed(field: Field, length: int, received: Any) -> tuple[Symbols, int]:
    """The valid packets among `received`, as rows, and the number of malformed ones."""
    if isinstance(received, np.ndarray) and received.shape[1:] == (length,):
        with suppress(ValueError):
            return field.array(received), 0
    is_array = isinstance(received, memoryview) or hasattr(received, "__array__")
    if is_array or not isinstance(received, Iterable):
        received = np.atleast_1d(received)
    packets, malformed, cause = [], 0, ""
    for packet in received:
        try:
            packets.append(as_packet(field, length, packet))
        except ValueError as error:
            malformed, cause = malformed + 1, str(error)
    if malformed and not packets:
        raise MalformedError(f"received must have rows of {length} symbols, but {cause}")
    return np.array(packets, field.dtype).reshape(-1, length), malformed


def noting_malformed(error: DecodeError, count: int) -> DecodeError:
    return DecodeError(f"{error}; malformed packets, taken as lost: {count:,}")


def spare_rank(header: int, length: int) -> int:
    """How many packets to hold beyond those with independent headers."""
    return max(header, SPARE_SYMBOLS // length)


class Span:
    """A span holds independent packets, and tells whether another one is innovative.

    A packet whose header is a combination of the held headers, and whose payload is not, shows an
    error, which it can help to cancel. Up to `spare` of those are held.
    """

    def __init__(self, field: Field, header: int, length: int, spare: int) -> None:
        self._field, self._header, self._length, self._spare = field, header, length, spare
        # Without spare packets, the headers alone decide what is kept.
        self._compared = length if spare else header
        rows = min(header, max(1, SPARE_SYMBOLS // length))
        self._basis = Basis(field, self._compared, rows)
        #: The packets as they came, in its first `rank` rows.
        self.rows: Symbols = np.empty((rows, length), field.dtype)
        self.rank = self.header_rank = self.malformed = 0

    @property
    def packets(self) -> Symbols:
        return self.rows[: self.rank]

    def add(self, packet: Any) -> bool:
        try:
            row = as_packet(self._field, self._length, packet)
        except ValueError:
            self.malformed += 1
            return False
        rank = self.rank
        stop = self._length if rank - self.header_rank < self._spare else self._header
        if (column := self._basis.add(row[: self._compared], stop)) >= stop:
            return False
        if rank == len(self.rows):
            more = min(rank, self._header + self._spare - rank)
            self.rows = np.concatenate([self.rows, self.rows[:more]])
        self.rows[rank] = row
        self.rank += 1
        self.header_rank += column < self._header
        return True
