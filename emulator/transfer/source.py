"""The source: which generation goes next, and its mixed packets."""

import zlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from codec import Code
from codec.field import Symbols
from emulator.network.packet import Outgoing, Packet
from emulator.network.relays import Slot
from emulator.results.tally import Report, Tally

MAX_ATTEMPT = 0xFFFF


class Mixer:
    """Fills the source's slots with combinations of a generation, of which the first ℓ decode.

    `rows` gives the packet that each slot carries, or None for an empty one.
    """

    def __init__(
        self, code: Code, rows: Mapping[Slot, int | None], rng: np.random.Generator
    ) -> None:
        self._field, self._rows, self._rng = code.field, rows, rng
        self._count = 1 + max((row for row in rows.values() if row is not None), default=-1)

    def packets(self, codeword: Symbols, generation: int, attempt: int) -> Outgoing:
        field, size = self._field, len(codeword)
        mixing = field.random_full_rank(self._rng, min(size, self._count), size)
        if self._count > size:
            mixing = np.concatenate([mixing, field.random(self._rng, self._count - size, size)])
        mixed = field.matmul(mixing, codeword)
        return [
            (link, Packet(generation, attempt, slot, None if row is None else mixed[row]))
            for (link, slot), row in self._rows.items()
        ]


@dataclass
class _Generation:
    codeword: Symbols
    fingerprint: int
    first_sent: float
    lacking: set[int]  # the sinks that have yet to decode it
    attempt: int = -1
    failures: int = 0


@dataclass
class _Flight:
    sent: float
    awaited: set[int]


class Source:
    """Keeps up to `window` attempts in flight, and makes a fresh one when a sink fails."""

    def __init__(
        self,
        code: Code,
        mixer: Mixer,
        chunks: Iterator[tuple[int, bytes]],
        tallies: Sequence[Tally],
        *,
        window: int,
        retries: int,
    ) -> None:
        self._code, self._mixer, self._chunks = code, mixer, chunks
        self._window, self._retries = window, retries
        self._upcoming = next(chunks, None)
        self._open: dict[int, _Generation] = {}
        self._again: deque[int] = deque()
        self._flights: dict[tuple[int, int], _Flight] = {}
        self.tallies = tallies
        self.attempts = self.timeouts = self.settled = 0
        self.round_trip = 0.0

    @property
    def finished(self) -> bool:
        return self._upcoming is None and not self._open and not self._flights

    def codeword(self, generation: int) -> Symbols | None:
        """The ground truth of a generation in flight, for measurement. No decoder sees it."""
        state = self._open.get(generation)
        return None if state is None else state.codeword

    def emit(self, now: float) -> Outgoing | None:
        """All packets of the next attempt, or None if the source must wait for reports."""
        if len(self._flights) >= self._window:
            return None
        if self._again:
            generation = self._again.popleft()
        elif self._upcoming is not None:
            generation, data = self._upcoming
            self._upcoming = next(self._chunks, None)
            codeword, sinks = self._code.encode(data, generation), set(range(len(self.tallies)))
            self._open[generation] = _Generation(codeword, zlib.crc32(data), now, sinks)
        else:
            return None
        state = self._open[generation]
        state.attempt = (state.attempt + 1) & MAX_ATTEMPT
        self._flights[generation, state.attempt] = _Flight(now, set(range(len(self.tallies))))
        self.attempts += 1
        return self._mixer.packets(state.codeword, generation, state.attempt)

    def hear(self, report: Report, now: float) -> bool:
        """Take a sink's report. Returns False for one that is repeated or comes too late."""
        key = report.generation, report.attempt
        flight = self._flights.get(key)
        if flight is None or report.sink not in flight.awaited:
            return False
        flight.awaited.remove(report.sink)
        state = self._open[report.generation]
        if report.sink in state.lacking:
            is_wrong = report.fingerprint != state.fingerprint
            self.tallies[report.sink].add(report, is_wrong, now, now - state.first_sent)
            if report.decoded:
                state.lacking.remove(report.sink)
        if not flight.awaited:
            del self._flights[key]
            self.round_trip = max(now - flight.sent, 0.9 * self.round_trip)
            state.failures += bool(state.lacking)
            if state.lacking and state.failures <= self._retries:
                self._again.append(report.generation)
            else:
                del self._open[report.generation]
                self.settled += 1
        return True

    def expire(self, before: float) -> bool:
        """Give up on attempts sent before this time, which a real transport may have lost.

        They are sent again without using up a retry: they say nothing about the code.
        """
        late = [key for key, flight in self._flights.items() if flight.sent < before]
        for generation, attempt in late:
            del self._flights[generation, attempt]
            self._again.append(generation)
        self.timeouts += len(late)
        return bool(late)
