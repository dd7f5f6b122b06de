"""When an attack strikes, and what of its output a link will carry."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from codec import Code
from emulator.network.attacks import Attack, Insider, Jam
from emulator.network.packet import Attempt, Mask, Packet, Ports, Train


@dataclass(frozen=True)
class PlacedAttack:
    """One attacking node, and those of its outgoing links that it attacks."""

    node: str
    links: tuple[int, ...]
    attack: str
    probability: float = 1.0
    budget: int | None = None
    at: float = -math.inf
    until: float = math.inf


class Attacker:
    """An attack, held to its links, its time, its probability and its budget.

    `codes` gives an attempt's code, which only the insider is shown.
    """

    def __init__(
        self,
        attack: Attack,
        placed: PlacedAttack,
        ports: Ports,
        codes: Callable[[Attempt], Code],
        limit: int,
    ) -> None:
        self._attack, self._placed, self._codes, self._limit = attack, placed, codes, limit
        self._columns = np.array([link in placed.links for link in ports.links.tolist()])
        self._spent: dict[Attempt, int] = {}
        self.forged = 0

    def intercept(self, train: Train, is_open: Mask) -> None:
        attack, own = self._attack, is_open & self._columns[train.places % len(self._columns)]
        struck = self._choose(train, own)
        if type(attack) is Jam:  # it reads nothing, so one draw serves the whole train
            train.symbols[struck] = attack.junk(int(np.count_nonzero(struck)))
            train.filled |= struck
            return
        if isinstance(attack, Insider):
            attack.code = self._codes(train.burst.attempt)
        # An attack may keep the packets that it is shown, so it writes to other rows than those.
        symbols = train.symbols.copy()
        for index in np.flatnonzero(own).tolist():
            packet = train.packet(index)[1]
            if packet.symbols is not None:
                attack.overhear(packet)
            if struck[index]:
                sent = self._corrupt(packet).symbols
                train.filled[index] = sent is not None
                if sent is not None:
                    symbols[index] = sent
        train.symbols = symbols

    def _choose(self, train: Train, own: Mask) -> Mask:
        placed, struck = self._placed, own.copy()
        if placed.at > -math.inf or placed.until < math.inf:
            struck &= (placed.at <= train.times) & (train.times < placed.until)
        if placed.probability < 1:
            struck &= self._attack.rng.random(len(own)) < placed.probability
        if placed.budget is not None:
            attempt = train.burst.attempt
            spent = self._spent.pop(attempt, 0) + np.cumsum(struck)
            self._spent[attempt] = int(spent[-1])
            if len(self._spent) > self._limit:
                del self._spent[next(iter(self._spent))]
            struck &= spent <= placed.budget
        return struck

    def _corrupt(self, packet: Packet) -> Packet:
        attack = self._attack
        empty = packet.symbols is None
        symbols = attack.field.zeros(attack.packet_symbols) if empty else np.array(packet.symbols)
        result = attack.corrupt(packet, symbols)
        if result is None or result.symbols is None:
            return packet.carrying(None)
        if result.carrying(None) != packet.carrying(None):
            # A receiver knows whose turn each slot is, and keeps nothing that claims another.
            self.forged += 1
            return packet.carrying(None)
        name = f"the packet from {type(attack).__name__}"
        sent = attack.field.array(result.symbols, name)
        if sent.shape != symbols.shape:
            raise ValueError(f"{name} has shape {sent.shape}, not {symbols.shape}")
        return packet.carrying(sent)
