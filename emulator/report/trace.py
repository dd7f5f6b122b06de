"""Watching pollution during a run, for its report."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from codec import Field
from codec.channel import error_ranks
from codec.field import Symbols
from emulator.network.packet import Packet
from emulator.planning.plan import Plan
from emulator.transports.job import Tap, Truth

FRAMES = 60


class Arrival(NamedTuple):
    time: float
    link: int
    is_polluted: bool


@dataclass
class _Followed:
    generation: int
    codeword: Symbols
    arrivals: list[Arrival] = field(default_factory=list)
    at_sinks: dict[str, list[tuple[float, Symbols]]] = field(
        default_factory=lambda: defaultdict(list)
    )


class Frames(NamedTuple):
    """One generation's first attempt, at evenly spaced times."""

    generation: int
    times: list[float]
    packets: list[list[int]]  # by time, then link: how many have arrived
    polluted: list[list[int]]
    clean_rank: dict[str, list[int]]  # by sink, then time
    injected_rank: dict[str, list[int]]


class Trace:
    """Counts polluted packets on every link, and follows the first two generations closely."""

    def __init__(self, plan: Plan) -> None:
        self._network, self._field = plan.wiring.network, Field(plan.code.field)
        self.packets = [0] * len(self._network.links)
        self.polluted = [0] * len(self._network.links)
        self._followed: dict[int, _Followed] = {}

    def watch(self, transfer: bytes, truth: Truth | None) -> Tap:
        def tap(time: float, link: int, packet: Packet) -> None:
            sent = None if truth is None else truth(packet.generation)
            if packet.symbols is None or sent is None:
                return
            honest = self._field.matmul(packet.symbols[None, : len(sent)], sent)[0]
            is_polluted = honest.tobytes() != packet.symbols.tobytes()
            self.packets[link] += 1
            self.polluted[link] += is_polluted
            if packet.generation < 2 and packet.attempt == 0:
                own = self._followed.setdefault(
                    packet.generation, _Followed(packet.generation, sent)
                )
                own.arrivals.append(Arrival(time, link, is_polluted))
                if (head := self._network.links[link].head) in self._network.sinks:
                    own.at_sinks[head].append((time, packet.symbols))

        return tap

    def frames(self) -> Frames | None:
        """Of the first generation, unless only the second is polluted, as under a replay."""
        if not self._followed:
            return None
        own = max(
            self._followed.values(),
            key=lambda f: (any(a.is_polluted for a in f.arrivals), -f.generation),
        )
        first, last = own.arrivals[0].time, own.arrivals[-1].time
        times = np.linspace(first - (last - first) / FRAMES, last, FRAMES + 1)
        counts = np.zeros((2, len(times), len(self.packets)), int)
        for time, link, is_polluted in own.arrivals:
            counts[:, min(FRAMES, int(np.searchsorted(times, time - 1e-12))), link] += (
                1,
                is_polluted,
            )
        packets, polluted = counts.cumsum(axis=1).tolist()
        frames = Frames(own.generation, times.tolist(), packets, polluted, {}, {})
        size, length = own.codeword.shape
        for sink in self._network.sinks:
            rows = np.array([row for _, row in own.at_sinks[sink]], self._field.dtype).reshape(
                -1, length
            )
            held = np.searchsorted([time for time, _ in own.at_sinks[sink]], times + 1e-12)
            ranks = {
                count: error_ranks(self._field, own.codeword, rows[:count]) for count in set(held)
            }
            frames.clean_rank[sink] = [size - ranks[count][0] for count in held]
            frames.injected_rank[sink] = [ranks[count][1] for count in held]
        return frames
