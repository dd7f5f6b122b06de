"""A recording follows polluted packets during a run, for its report."""

from functools import partial
from typing import NamedTuple

import numpy as np

from codec import Field
from codec.channel import errors_in
from codec.code import Protection
from codec.field import Symbols
from emulator.coding.ranks import Growth
from emulator.network.network import Tap
from emulator.network.packet import Message
from emulator.planning.plan import Plan
from emulator.protocols.transfer import Codewords
from emulator.results.traffic import Traffic

FRAMES = 60
# The generations to follow once an attacker is awake. One that replays old packets has nothing
# with which to pollute the first.
FOLLOWED = 2
# Following a generation for no more than this many packets bounds the memory.
_MOST_ARRIVALS = 1 << 20


class _Arrival(NamedTuple):
    """A packet's arrival at the head of a link. Its symbols are kept only at a sink."""

    time: float
    link: int
    is_polluted: bool
    symbols: Symbols | None


class _Followed(NamedTuple):
    sizes: Protection
    codeword: Symbols
    arrivals: list[_Arrival]


class Frames(NamedTuple):
    """Frames are snapshots of one generation's first attempt, at evenly spaced times."""

    generation: int
    #: The uncorrupted dimensions that a sink needs.
    needed: int
    times: list[float]
    packets: list[list[int]]  # by time, then link: how many have arrived
    polluted: list[list[int]]
    held: dict[str, list[int]]  # by sink, then time: how many packets have arrived
    growth: dict[str, Growth]

    def clean_rank(self, sink: str) -> list[int]:
        return list(self.growth[sink].clean[self.held[sink]].tolist())


class Recording:
    """A recording counts polluted packets on every link, and follows a few generations closely.

    It follows the first generation, and the first few that start once an attacker is awake.
    """

    def __init__(self, plan: Plan) -> None:
        network, self._field = plan.wiring.network, Field(plan.code.field)
        self._heads, self._sinks = [link.head for link in network.links], network.sinks
        self.packets, self.polluted = [0] * len(network.links), [0] * len(network.links)
        self._followed: dict[int, _Followed] = {}
        self._waking = min((placed.at for placed in plan.wiring.attackers), default=0)
        self._newest, self._wanted = -1, FOLLOWED

    def watch(self, transfer: bytes, codewords: Codewords | None) -> Tap:
        return partial(self._see, {} if codewords is None else codewords)

    def with_traffic(self, traffic: Traffic) -> "Recording":
        """Without codewords to compare with, a packet counts as polluted where it was altered."""
        if not self._followed:
            for link, count in traffic.altered:
                self.polluted[link] = min(count, self.packets[link])
        return self

    def _see(self, codewords: Codewords, time: float, message: Message) -> None:
        link, generation = message._link, message.generation
        if message._stamp is None:
            self.packets[link] += 1
            return
        followed = self._followed.get(generation)
        if (sent := followed.codeword if followed else codewords.get(generation)) is None:
            return
        is_polluted = bool(errors_in(self._field, message.data[None], sent).any())
        self.packets[link] += 1
        self.polluted[link] += is_polluted
        if (attempt := message._stamp[0].attempt).number:
            return
        if generation > self._newest:
            is_wanted = self._wanted > 0 and time >= self._waking
            if is_wanted or not self._followed:
                followed = self._followed[generation] = _Followed(attempt.sizes, sent, [])
            self._newest, self._wanted = generation, self._wanted - is_wanted
        if followed is not None and len(followed.arrivals) < _MOST_ARRIVALS:
            symbols = message.data if self._heads[link] in self._sinks else None
            followed.arrivals.append(_Arrival(time, link, is_polluted, symbols))

    def frames(self, most_sinks: int | None = None) -> Frames | None:
        """Sample the first polluted generation among those followed, or else the first."""
        if not (followed := self._followed):
            return None
        generation = max(followed, key=lambda n: any(a.is_polluted for a in followed[n].arrivals))
        sizes, codeword, arrivals = followed[generation]
        arrivals.sort(key=lambda arrival: arrival.time)
        first, last = arrivals[0].time, arrivals[-1].time
        times = np.linspace(first - (last - first) / FRAMES, last, FRAMES + 1)
        counts = np.zeros((2, len(times), len(self.packets)), int)
        for time, link, is_polluted, _ in arrivals:
            counts[:, min(FRAMES, int(times.searchsorted(time - 1e-12))), link] += 1, is_polluted
        packets, polluted = counts.cumsum(axis=1)
        size, length = codeword.shape
        held, growth = {}, {}
        for sink in self._sinks[:most_sinks]:
            held[sink] = packets[:, [head == sink for head in self._heads]].sum(axis=1).tolist()
            kept = [arrival.symbols for arrival in arrivals if self._heads[arrival.link] == sink]
            rows = np.array(kept, self._field.dtype).reshape(-1, length)
            errors = errors_in(self._field, rows, codeword)
            growth[sink] = Growth.of(self._field, rows[:, :size], errors)
        # The rows that pad a stream's shortened generation are zero.
        needed = int(np.count_nonzero(codeword.diagonal())) - sizes.error_rank
        by_time = times.tolist(), packets.tolist(), polluted.tolist()
        return Frames(generation, needed, *by_time, held, growth)
