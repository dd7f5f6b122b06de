"""Packets are random linear combinations, in GF(256), of a sliding window of frames."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np

from codec import Field
from codec.field import Symbols
from codec.field.backend import Indices
from codec.field.binary import multiplication_table
from emulator.protocols.streaming.sending import Outgoing

_COUNT_BITS = 16
#: A relay combines its latest so many packets. With fewer, it could not repair a run of losses.
RELAY_PACKETS = 64


@cache
def _field() -> Field:
    return Field(256)


@cache
def _inverses() -> Symbols:
    inverses: Symbols = (multiplication_table(256) == 1).argmax(axis=1).astype(np.uint8)
    return inverses


def _combine(coefficients: Symbols, rows: Symbols) -> Symbols:
    combination: Symbols = _field().matmul(coefficients[None], rows)[0]
    return combination


class Coded(NamedTuple):
    """A coded packet combines the frames from number `start` on, with one coefficient for each."""

    start: int
    coefficients: Symbols
    payload: Symbols

    @property
    def end(self) -> int:
        return self.start + len(self.coefficients)

    @classmethod
    def of(cls, start: int, frames: Symbols, rng: np.random.Generator) -> Self:
        """A random combination of these frames. A single frame stays as it is."""
        if len(frames) == 1:
            return cls(start, np.ones(1, np.uint8), frames[0])
        coefficients = rng.integers(1, 256, len(frames), np.uint8)
        return cls(start, coefficients, _combine(coefficients, frames))

    def packed(self) -> Outgoing:
        """The window's position and length go in the packet's `generation` number."""
        data = self.coefficients.tobytes() + self.payload.tobytes().rstrip(b"\0")
        return data, self.start << _COUNT_BITS | len(self.coefficients)

    @classmethod
    def unpacked(cls, data: object, generation: int, frame_bytes: int) -> Self | None:
        """Undo `packed`, or return None if the packet is malformed."""
        start, count = divmod(generation, 1 << _COUNT_BITS)
        if not isinstance(data, bytes) or not 0 < count <= len(data) <= count + frame_bytes:
            return None
        symbols = np.frombuffer(data.ljust(count + frame_bytes, b"\0"), np.uint8)
        return cls(start, symbols[:count], symbols[count:])


class WindowRecoder:
    """A recoder combines a relay's latest packets into ones of at most `span` frames."""

    def __init__(self, frame_bytes: int, span: int, rng: np.random.Generator) -> None:
        self._width, self._span, self._rng = frame_bytes, span, rng
        # A row is a payload, and then the coefficient of frame n in column n modulo the span.
        self._rows = np.zeros((RELAY_PACKETS, frame_bytes + span), np.uint8)
        self._starts, self._ends = np.zeros((2, RELAY_PACKETS), np.int64)
        self._added = 0

    def add(self, packet: Coded) -> None:
        if len(packet.coefficients) <= self._span:
            row, self._added = self._added % RELAY_PACKETS, self._added + 1
            self._rows[row, : self._width], self._rows[row, self._width :] = packet.payload, 0
            self._rows[row, self._columns(packet.start, packet.end)] = packet.coefficients
            self._starts[row], self._ends[row] = packet.start, packet.end

    def packet(self, seen: int) -> Coded | None:
        """A combination of the packets that reach beyond the `seen` frames, if there are any."""
        end = int(self._ends.max())
        useful = ((self._ends > seen) & (self._starts >= end - self._span)).nonzero()[0]
        if not len(useful):
            return None
        row = _combine(self._rng.integers(1, 256, len(useful), np.uint8), self._rows[useful])
        start = int(self._starts[useful].min())
        return Coded(start, row[self._columns(start, end)], row[: self._width])

    def _columns(self, start: int, end: int) -> Indices:
        return self._width + np.arange(start, end) % self._span


class WindowDecoder:
    """The decoder does Gauss-Jordan elimination on the fly, over the next `span` frames.

    It remembers the last `span` decoded frames, to subtract them from packets that include them.
    """

    def __init__(self, frame_bytes: int, span: int) -> None:
        self._width, self._span = frame_bytes, span
        self._history = np.zeros((span, frame_bytes), np.uint8)
        # Row i is a payload and then coefficients with their pivot at frame `decoded + i`, or zero.
        self._rows = np.zeros((span, frame_bytes + span), np.uint8)
        self.decoded = self._end = 0

    @property
    def seen(self) -> int:
        """The first frame without a pivot. Repair packets need not include any earlier one."""
        return self.decoded + int((self._rows.diagonal(self._width) != 0).argmin())

    def add(self, packet: Coded) -> list[bytes]:
        """Take a packet, and return the frames that are now decoded in order."""
        first, width = self.decoded, self._width
        if packet.start < first - self._span or not first < packet.end <= first + self._span:
            return []
        self._end = max(self._end, packet.end)
        rows = self._rows[: self._end - first, : width + self._end - first]
        row, known = np.zeros(rows.shape[1], np.uint8), max(0, first - packet.start)
        row[:width], coefficients = packet.payload, row[width:]
        offset = packet.start - first
        coefficients[offset + known : packet.end - first] = packet.coefficients[known:]
        if known:  # subtract the frames that are decoded already
            history = self._history[np.arange(packet.start, first) % self._span]
            row[:width] ^= _combine(packet.coefficients[:known], history)
        if len(held := ((coefficients != 0) & (rows.diagonal(width) != 0)).nonzero()[0]):
            row ^= _combine(coefficients[held], rows[held])
        if not len(unknown := coefficients.nonzero()[0]):
            return []
        pivot = unknown[0]
        row = _combine(_inverses()[coefficients[pivot : pivot + 1]], row[None])
        if len(above := rows[:, width + pivot].nonzero()[0]):
            rows[above] ^= _field().matmul(rows[above, width + pivot][:, None], row[None])
        rows[pivot] = row
        return self._slide(rows)

    def _slide(self, rows: Symbols) -> list[bytes]:
        """Take out the leading rows that are solved, and move the window past them."""
        count, width = 0, self._width
        while count < len(rows) and np.count_nonzero(rows[count, width:]) == 1:
            count += 1
        if not count:
            return []
        frames, left = rows[:count, :width].copy(), len(rows) - count
        self._history[np.arange(self.decoded, self.decoded + count) % self._span] = frames
        self.decoded += count
        rest = np.delete(rows[count:], np.s_[width : width + count], axis=1)
        rows[:] = 0
        rows[:left, : width + left] = rest
        return [frame.tobytes() for frame in frames]
