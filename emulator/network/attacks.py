"""Each attack says what a Byzantine node sends in place of a packet."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import ClassVar, TypeVar

import numpy as np

from codec import Code
from codec.field import Symbols
from emulator.network.packet import Packet
from emulator.registry import registrar

ATTACKS: dict[str, type["Attack"]] = {}
_Kind = TypeVar("_Kind", bound=type["Attack"])
# A call to the random generator costs as much as a packet's hop, so a jammer draws in bulk.
_SYMBOLS_A_DRAW = 1 << 14


class Attack(ABC):
    """An attack is one Byzantine node's behaviour for a whole transfer.

    It has `field`, `generation_size`, `packet_symbols` and its own `rng`, but not the key. Where a
    protocol sends bytes or arrays of other lengths, each length gets an instance of its own.
    """

    #: The most rank that it injects in one attempt, if that is bounded, which the flow bound uses.
    #: Zero means that it only removes packets.
    max_rank: ClassVar[int | None] = None
    #: Whether it must have seen an earlier generation. Sweeps then send one before each trial.
    needs_history: ClassVar[bool] = False

    def __init__(self, code: Code, rng: np.random.Generator) -> None:
        self.field = code.field
        self.generation_size = code.generation_size
        self.packet_symbols = code.packet_symbols
        self.rng = rng

    @abstractmethod
    def corrupt(self, packet: Packet, symbols: Symbols) -> Packet | None:
        """Return the packet to send in place of `packet`, or None to send nothing.

        `symbols` is a copy of the packet's, free to change; it is zero for an empty slot.
        """

    def overhear(self, packet: Packet) -> None:  # noqa: B027
        """See every honest packet on the attacked links, whether it is then attacked or not."""


def register_attack(name: str) -> Callable[[_Kind], _Kind]:
    """Return a class decorator that makes an `Attack` available as `attack = "name"`."""
    return registrar(ATTACKS, name)


@register_attack("jam")
class Jam(Attack):
    """A jammer sends uniformly random packets."""

    def __init__(self, code: Code, rng: np.random.Generator) -> None:
        super().__init__(code, rng)
        self._drawn: list[Symbols] = []

    def corrupt(self, packet: Packet, symbols: Symbols) -> Packet:
        return packet.carrying(self.next_noise())

    def noise(self, count: int) -> Symbols:
        return self.field.random(self.rng, count, self.packet_symbols)

    def next_noise(self) -> Symbols:
        if not self._drawn:
            self._drawn = list(self.noise(1 + _SYMBOLS_A_DRAW // (1 + self.packet_symbols)))
        return self._drawn.pop()


@register_attack("header")
class RandomHeader(Attack):
    """This attack replaces the header by a uniform one, and leaves the payload."""

    def corrupt(self, packet: Packet, symbols: Symbols) -> Packet:
        symbols[: self.generation_size] = self.field.random(self.rng, self.generation_size)
        return packet.carrying(symbols)


@register_attack("flip")
class Flip(Attack):
    """This attack changes one payload symbol, at a random place."""

    def corrupt(self, packet: Packet, symbols: Symbols) -> Packet:
        if not self.packet_symbols:
            return packet
        place = self.rng.integers(self.generation_size, self.packet_symbols)
        order = self.field.order
        symbols[place] = (int(symbols[place]) + self.rng.integers(1, order)) % order
        return packet.carrying(symbols)


@register_attack("drop")
class Drop(Attack):
    """This attack sends nothing."""

    max_rank = 0

    def corrupt(self, packet: Packet, symbols: Symbols) -> None:
        return None


@register_attack("low-rank")
class LowRank(Attack):
    """This attack adds a multiple of one error vector to every packet."""

    max_rank = 1

    def __init__(self, code: Code, rng: np.random.Generator) -> None:
        super().__init__(code, rng)
        self._error = self.field.random_full_rank(rng, 1, self.packet_symbols)

    def corrupt(self, packet: Packet, symbols: Symbols) -> Packet:
        error = self.field.matmul(self.rng.integers(1, self.field.order, (1, 1)), self._error)
        return packet.carrying(self.field.add(symbols, error[0]))


@register_attack("replay")
class Replay(Attack):
    """This attack sends an earlier generation's packets as this one's, once it has heard some."""

    needs_history = True

    def __init__(self, code: Code, rng: np.random.Generator) -> None:
        super().__init__(code, rng)
        self._newest = -1
        self._recording: deque[Symbols | None] = deque(maxlen=max(1, self.generation_size))
        self._earlier: deque[Symbols | None] = deque()
        self._earlier_generation = -1

    def overhear(self, packet: Packet) -> None:
        if packet.generation > self._newest:
            self._earlier, self._earlier_generation = deque(self._recording), self._newest
            self._newest = packet.generation
            self._recording.clear()
        if packet.generation == self._newest:
            self._recording.append(packet.symbols)

    def corrupt(self, packet: Packet, symbols: Symbols) -> Packet:
        if not self._earlier or packet.generation == self._earlier_generation:
            return packet
        self._earlier.rotate()
        return packet.carrying(self._earlier[0])


@register_attack("insider")
class Insider(Attack):
    """An insider holds the key, and so sends polluted packets that pass the trap."""

    def __init__(self, code: Code, rng: np.random.Generator) -> None:
        super().__init__(code, rng)
        self.code = code

    def corrupt(self, packet: Packet, symbols: Symbols) -> Packet:
        noise = self.field.random(self.rng, self.packet_symbols)
        padding = self.packet_symbols - self.code.packet_symbols  # of a shortened generation
        noise[padding:] = self.code.forge(noise[padding:], packet.generation)
        return packet.carrying(noise)
