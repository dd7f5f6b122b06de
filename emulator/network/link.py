"""A link: its attackers, then outages, loss and noise, then the time that a packet takes."""

import random
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codec.field import Symbols
from emulator.network.attacker import Attacker
from emulator.network.packet import Packet
from emulator.randomness import derive_seed, stream


@dataclass(frozen=True)
class LinkModel:
    """A link's settings. Times are in seconds, and an outage is (from, until)."""

    capacity: int
    loss: float
    burst: float | None
    noise: float
    delay: float
    jitter: float
    outages: tuple[tuple[float, float], ...] = ()

    def is_down(self, time: float) -> bool:
        return any(start <= time < end for start, end in self.outages)


class Link:
    """The sending end of a link. It counts the packets that it `carried`, and of those `lost`."""

    def __init__(
        self,
        model: LinkModel,
        round_seconds: float,
        field_order: int,
        attackers: Sequence[Attacker],
        *names: object,
    ) -> None:
        self._model, self._order, self._attackers = model, field_order, attackers
        self._slot_seconds = round_seconds / model.capacity
        self._free_at = 0.0
        self._is_impaired = bool(model.loss or model.noise or model.outages)
        self.carried = self.lost = 0
        if model.loss or model.jitter:
            self._chance = random.Random(derive_seed(*names)).random
            self._in_burst = self._chance() < model.loss
        if model.noise:
            self._rng = stream(*names, "noise")

    def transmit(self, packet: Packet, now: float) -> tuple[float, Packet]:
        """When the packet's slot arrives, and what is then in it."""
        model = self._model
        start = now if now > self._free_at else self._free_at
        self._free_at = start + self._slot_seconds
        for attacker in self._attackers:
            packet = attacker.intercept(packet)
        if packet.symbols is not None:
            self.carried += 1
        if self._is_impaired:
            packet = self._impair(packet, start)
        if model.jitter:
            return self._free_at + model.delay + model.jitter * self._chance(), packet
        return self._free_at + model.delay, packet

    def _impair(self, packet: Packet, time: float) -> Packet:
        model, symbols = self._model, packet.symbols
        is_lost = (model.loss and self._next_is_lost()) or (model.outages and model.is_down(time))
        if symbols is None or not (is_lost or model.noise):
            return packet
        self.lost += bool(is_lost)
        return packet.carrying(None if is_lost else self._noisy(symbols))

    def _next_is_lost(self) -> bool:
        loss, burst = self._model.loss, self._model.burst
        if burst is None or loss == 1:
            return self._chance() < loss
        # The Gilbert-Elliott chain, in which the bad state loses all and the good one nothing.
        leave = 1 / burst if self._in_burst else loss / (1 - loss) / burst
        self._in_burst ^= self._chance() < leave
        return self._in_burst

    def _noisy(self, symbols: Symbols) -> Symbols:
        count = self._rng.binomial(len(symbols), self._model.noise)
        if count:
            places = self._rng.choice(len(symbols), count, replace=False)
            changed = symbols[places].astype(np.int64) + self._rng.integers(1, self._order, count)
            symbols = symbols.copy()
            symbols[places] = changed % self._order
        return symbols
