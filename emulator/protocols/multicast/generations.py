"""The source keeps these records of the data that is under way."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from codec import Code
from codec.field import Symbols
from emulator.coding.encoder import Encoder
from emulator.coding.slots import Slot
from emulator.protocols.multicast.header import Burst
from emulator.results.tally import Report

# The source encodes up to so many packets in one product. A burst may have millions of slots, and
# ends early once the sinks have decoded.
LARGEST_BATCH = 256


@dataclass
class Piece:
    """A piece is a run of the stream's bytes, which the sinks in `lacking` have yet to decode."""

    offset: int
    data: bytes
    lacking: set[int]
    first_sent: float
    failures: int = 0
    #: The strength of the strongest code under which these bytes have been sent.
    strongest: int = 0
    #: The zeros that fill a planned transfer's last generation, which its rate counts as data.
    padding: int = 0


class PacketFeed:
    """A feed hands out an encoder's packets slot by slot, in order or by a routing timetable."""

    def __init__(self, encoder: Encoder, timetable: Mapping[Slot, int] | None) -> None:
        self._encoder, self._timetable = encoder, timetable
        self._ready: list[Symbols] = []
        self._sent, self._batch = 0, 1

    def expect(self, count: int) -> None:
        """Say how many packets the next burst will take, and drop those that were left over."""
        self._ready, self._batch = [], max(1, min(count, LARGEST_BATCH))

    def emit(self, link: int, slot: int) -> Symbols | None:
        if self._timetable is not None:
            number = self._timetable.get((link, slot))
            return None if number is None else self._encoder.packets(np.array([number]))[0]
        if not self._ready:
            numbers = np.arange(self._sent, self._sent + self._batch)
            self._ready = list(self._encoder.packets(numbers)[::-1])
        self._sent += 1
        return self._ready.pop()


@dataclass
class Generation:
    """A generation is a piece under one code, from its first burst until it is settled."""

    number: int
    piece: Piece
    code: Code
    codeword: Symbols
    fingerprint: int
    feed: PacketFeed
    #: The latest burst, and for each burst's position the time at which its last round left.
    burst: Burst
    left: dict[int, float] = field(default_factory=dict)
    #: The sinks whose reports on the latest burst are still to come, and each sink's latest.
    awaited: set[int] = field(default_factory=set)
    reports: dict[int, Report] = field(default_factory=dict)
    #: Whether a report on the latest burst may have been lost.
    has_timed_out: bool = False
    #: For each sink, the rounds of the bursts on which it has not reported.
    silent_rounds: Counter[int] = field(default_factory=Counter)

    def lacking(self, sink: int) -> int:
        """The dimensions that the sink lacks, as far as the source knows."""
        return self.reports[sink].lacking if sink in self.reports else self.code.least_rank

    def held(self, sink: int) -> int:
        """The uncorrupted dimensions that the sink has reported."""
        return self.reports[sink].clean if sink in self.reports else 0

    def can_gain(self, sink: int) -> bool:
        """Whether the sink lacks the data, and has not said that more packets would not help."""
        return sink in self.piece.lacking and self.lacking(sink) > 0
