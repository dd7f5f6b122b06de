"""The source's packets: combinations of a generation, laid into its slots."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from codec import Field
from codec.field import Symbols
from emulator.network.packet import Burst, Ports, Slot, Train


@dataclass(frozen=True)
class Mixing:
    """How the source codes. `rows` is a timetable's packet for each slot, under routing."""

    field: Field
    ports: Ports
    round_seconds: float
    rng: np.random.Generator
    coding: str = "full-rank"
    density: float | None = None
    rows: Mapping[Slot, int] | None = None

    def draw(self, count: int, size: int) -> Symbols:
        field, rng = self.field, self.rng
        if self.density is None:
            return field.random(rng, count, size)
        weights = rng.integers(1, field.order, (count, size), field.dtype)
        weights[rng.random((count, size)) >= self.density] = 0
        return weights

    def first_weights(self, size: int) -> Symbols:
        """Those of a generation's first packets, where the coding says anything about them."""
        if self.coding == "systematic":
            return self.field.identity(size)
        if self.coding == "uniform":
            return self.field.zeros(0, size)
        weights = self.draw(size, size)
        while (ranks := self.field.prefix_ranks(weights))[-1] < size:
            weights = np.concatenate([weights[ranks[1:] > ranks[:-1]], self.draw(size, size)])
        return weights if len(weights) == size else weights[ranks[1:] > ranks[:-1]]


class Mixer:
    """One attempt's packets, burst after burst."""

    def __init__(self, mixing: Mixing, codeword: Symbols) -> None:
        self._mixing, self._codeword = mixing, codeword
        self._weights = mixing.first_weights(len(codeword))
        self._sent = 0

    def train(self, burst: Burst, now: float) -> Train:
        mixing, ports, size = self._mixing, self._mixing.ports, len(self._codeword)
        places = ports.places(burst.first, burst.end)
        if mixing.rows is None:
            filled = ports.are_open(burst, places)
            rows = filled.cumsum() + (self._sent - 1)
            self._sent = needed = int(rows[-1]) + 1
        else:
            rows = np.array([mixing.rows.get(ports.slot(place), -1) for place in places.tolist()])
            filled, needed = rows >= 0, int(rows.max()) + 1
        if (more := max(1, needed) - len(self._weights)) > 0:
            self._weights = np.concatenate([self._weights, mixing.draw(more, size)])
        times = now + (places // ports.count - burst.first) * mixing.round_seconds
        symbols = mixing.field.matmul(self._weights.take(rows, 0), self._codeword)
        return Train(burst, ports, places, times, filled, symbols)
