"""Watching pollution during a run, for its report."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from codec import Field
from codec.channel import errors_in
from codec.code import Protection
from codec.field import Symbols
from emulator.network.packet import Train
from emulator.network.ranks import Growth
from emulator.planning.plan import Plan
from emulator.transfer.sink import Truth
from emulator.transports.job import Tap

FRAMES = 60


class Arrival(NamedTuple):
    time: float
    link: int
    is_polluted: bool


@dataclass
class _Followed:
    generation: int
    sizes: Protection | None
    codeword: Symbols
    arrivals: list[Arrival] = field(default_factory=list)
    at_sinks: dict[str, list[tuple[float, Symbols]]] = field(
        default_factory=lambda: defaultdict(list)
    )


class Frames(NamedTuple):
    """One generation's first attempt, at evenly spaced times."""

    generation: int
    sizes: Protection | None
    times: list[float]
    packets: list[list[int]]  # by time, then link: how many have arrived
    polluted: list[list[int]]
    held: dict[str, list[int]]  # by sink, then time: how many packets have arrived
    growth: dict[str, Growth]

    def clean_rank(self, sink: str) -> list[int]:
        return list(self.growth[sink].clean[self.held[sink]].tolist())


class Trace:
    """Counts polluted packets on every link, and follows a few generations closely.

    Those are the first, and the first two that begin to arrive once an attacker is awake.
    """

    def __init__(self, plan: Plan) -> None:
        self._network, self._field = plan.wiring.network, Field(plan.code.field)
        self.packets = [0] * len(self._network.links)
        self.polluted = [0] * len(self._network.links)
        self._followed: dict[int, _Followed] = {}
        self._waking = min((placed.at for placed in plan.wiring.attackers), default=0)
        self._newest, self._wanted = -1, 2

    def watch(self, transfer: bytes, truth: Truth | None) -> Tap:
        def tap(now: float, train: Train) -> None:
            generation, number, sizes = train.burst.attempt
            sent = None if truth is None else truth(generation)
            if sent is None:
                return
            train = train.only(train.filled)
            links = train.ports.links[train.places % train.ports.count].tolist()
            polluted = (errors_in(self._field, train.symbols, sent).max(axis=1) > 0).tolist()
            for link, is_polluted in zip(links, polluted, strict=True):
                self.packets[link] += 1
                self.polluted[link] += is_polluted
            if number or not links:
                return
            if generation > self._newest:
                is_wanted = self._wanted > 0 and bool(train.times.min() >= self._waking)
                if is_wanted or not self._followed:
                    self._followed[generation] = _Followed(generation, sizes, sent)
                self._newest, self._wanted = generation, self._wanted - is_wanted
            if (own := self._followed.get(generation)) is not None:
                arrivals = list(map(Arrival, train.times.tolist(), links, polluted))
                own.arrivals += arrivals
                for (time, link, _), row in zip(arrivals, train.symbols, strict=True):
                    if (head := self._network.links[link].head) in self._network.sinks:
                        own.at_sinks[head].append((time, row))

        return tap

    def frames(self) -> Frames | None:
        """Of the first polluted one among those followed, or else of the first."""
        if not self._followed:
            return None
        own = max(
            self._followed.values(),
            key=lambda f: (any(a.is_polluted for a in f.arrivals), -f.generation),
        )
        first, last = min(own.arrivals).time, max(own.arrivals).time
        times = np.linspace(first - (last - first) / FRAMES, last, FRAMES + 1)
        counts = np.zeros((2, len(times), len(self.packets)), int)
        for time, link, is_polluted in own.arrivals:
            counts[:, min(FRAMES, int(np.searchsorted(times, time - 1e-12))), link] += (
                1,
                is_polluted,
            )
        packets, polluted = counts.cumsum(axis=1).tolist()
        frames = Frames(own.generation, own.sizes, times.tolist(), packets, polluted, {}, {})
        size, length = own.codeword.shape
        for sink in self._network.sinks:
            own.at_sinks[sink].sort(key=lambda arrival: arrival[0])
            rows = np.array([row for _, row in own.at_sinks[sink]], self._field.dtype).reshape(
                -1, length
            )
            held = np.searchsorted([time for time, _ in own.at_sinks[sink]], times + 1e-12)
            frames.held[sink] = held.tolist()
            errors = errors_in(self._field, rows, own.codeword)
            frames.growth[sink] = Growth.of(self._field, rows[:, :size], errors)
        return frames
