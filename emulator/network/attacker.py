"""When an attack strikes, and what of its output a link will carry."""

import numpy as np

from emulator.network.attacks import Attack
from emulator.network.packet import Packet


class Attacker:
    """An attack, held to its probability and its budget."""

    def __init__(self, attack: Attack, probability: float, budget: int | None, window: int) -> None:
        self._attack, self._probability, self._budget = attack, probability, budget
        self._window = window
        self._spent: dict[tuple[int, int], int] = {}
        self.forged = 0

    def intercept(self, packet: Packet) -> Packet:
        attack = self._attack
        if packet.symbols is not None:
            attack.overhear(packet)
        if (self._probability < 1 and attack.rng.random() >= self._probability) or not self._pay(
            packet
        ):
            return packet
        empty = packet.symbols is None
        symbols = attack.field.zeros(attack.packet_symbols) if empty else np.array(packet.symbols)
        result = attack.corrupt(packet, symbols)
        if result is None or result.symbols is None:
            return packet.carrying(None)
        if (result.generation, result.attempt, result.slot) != (
            packet.generation,
            packet.attempt,
            packet.slot,
        ):
            # A receiver knows whose turn each slot is, and keeps nothing that claims another.
            self.forged += 1
            return packet.carrying(None)
        name = f"the packet from {type(attack).__name__}"
        sent = attack.field.array(result.symbols, name)
        if sent.shape != symbols.shape:
            raise ValueError(f"{name} has shape {sent.shape}, not {symbols.shape}")
        return packet.carrying(sent)

    def _pay(self, packet: Packet) -> bool:
        if self._budget is None:
            return True
        key = packet.generation, packet.attempt
        self._spent[key] = self._spent.get(key, 0) + 1
        if len(self._spent) > 2 * self._window:
            del self._spent[next(iter(self._spent))]
        return self._spent[key] <= self._budget
