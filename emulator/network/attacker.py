"""An attacker decides when its attack strikes, and checks what the attack wants to send."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from codec import Code, Field
from codec.field import Symbols
from emulator.network.attacks import ATTACKS, Attack, Insider, Jam
from emulator.network.packet import Message, Packet

# An attacker remembers its budget for more attempts than a source ever has open.
_REMEMBERED_ATTEMPTS = 1 << 15
# It keeps an instance of its attack for each of so many lengths of packet.
_REMEMBERED_LENGTHS = 256

#: A labeller gives a message's attempt and slot, and a getter of its generation's code.
Labeller = Callable[[Message], tuple[int, int, Callable[[], Code]]]


@dataclass(frozen=True)
class PlacedAttack:
    """This places an attack at a node, on some or all of its outgoing links."""

    node: str
    links: tuple[int, ...]
    attack: str
    probability: float = 1.0
    budget: int | None = None
    at: float = -math.inf
    until: float = math.inf


class _Uncoded(NamedTuple):
    """This stands in for the code, for packets that are not of the scenario's code."""

    field: Field
    generation_size: int
    payload_symbols: int
    packet_symbols: int

    def forge(self, packet: Symbols, generation: int) -> Symbols:
        return packet


class Attacker:
    """An attacker holds an attack to its time, its probability and its budget.

    It counts as `forged` the packets on which the attack changed the generation, the attempt or the
    slot. Those are not sent, since a receiver would reject them.
    """

    def __init__(
        self,
        placed: PlacedAttack,
        code: Code,
        rng: np.random.Generator,
        label: Labeller | None = None,
    ) -> None:
        self.placed, self._code, self._rng = placed, code, rng
        self.attack = ATTACKS[placed.attack](code, rng)
        self._label = label or self._count_slots
        self._attack_on = lru_cache(_REMEMBERED_LENGTHS)(self._new_attack)
        self._slots: Counter[int] = Counter()
        self._spent: dict[tuple[int, int], int] = {}
        self.forged = 0

    def intercept(self, message: Message, time: float) -> None:
        """Replace the data of a message that starts on its link at this time, if it strikes."""
        attack, symbols = self.attack, message.data
        attempt, slot, code = self._label(message)
        if is_bytes := isinstance(symbols, bytes):
            attack, symbols = self._attack_on(len(symbols), True), np.frombuffer(symbols, np.uint8)
        elif symbols is not None and len(symbols) != attack.packet_symbols:
            attack = self._attack_on(len(symbols), False)
        elif isinstance(attack, Insider):
            attack.code = code()
        packet = Packet(message.generation, attempt, slot, symbols)
        if symbols is not None:
            attack.overhear(packet)
        if self._strikes(packet, time):
            sent = attack.next_noise() if type(attack) is Jam else self.corrupt(attack, packet)
            if sent is not symbols:
                message.data = sent.tobytes() if is_bytes and sent is not None else sent

    def corrupt(self, attack: Attack, packet: Packet) -> Symbols | None:
        """Return the symbols that the attack sends in place of this packet, or None for none."""
        is_empty = packet.symbols is None
        copy = attack.field.zeros(attack.packet_symbols) if is_empty else np.array(packet.symbols)
        result = attack.corrupt(packet, copy)
        if result is None or result.symbols is None:
            return None
        if result.carrying(None) != packet.carrying(None):
            self.forged += 1
            return None
        name = f"the packet from {type(attack).__name__}"
        sent = attack.field.array(result.symbols, name)
        if sent.shape != copy.shape:
            raise ValueError(f"{name} has shape {sent.shape}, not {copy.shape}")
        # An attack may write into an array of its own again, while this packet is in flight.
        return sent if sent is copy or sent is packet.symbols else sent.copy()

    def _strikes(self, packet: Packet, time: float) -> bool:
        placed = self.placed
        if not placed.at <= time < placed.until:
            return False
        if placed.probability < 1 and self._rng.random() >= placed.probability:
            return False
        if placed.budget is None:
            return True
        attempt = packet.generation, packet.attempt
        self._spent[attempt] = spent = self._spent.pop(attempt, 0) + 1
        if len(self._spent) > _REMEMBERED_ATTEMPTS:
            del self._spent[next(iter(self._spent))]
        return spent <= placed.budget

    def _count_slots(self, message: Message) -> tuple[int, int, Callable[[], Code]]:
        self._slots[message._link] += 1
        return 0, self._slots[message._link] - 1, lambda: self._code

    def _new_attack(self, length: int, is_bytes: bool) -> Attack:
        """Bytes are a payload in GF(256). An array has a header if it is longer than one."""
        size = self._code.generation_size
        header = 0 if is_bytes or length <= size else size
        field = Field(256) if is_bytes else self._code.field
        shape = _Uncoded(field, header, length - header, length)
        return ATTACKS[self.placed.attack](cast(Code, shape), self._rng)
