"""What a node sends, given what it has received."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, TypeVar

import numpy as np

from codec import Field
from codec.field import Symbols
from codec.field.recoder import Recoder
from emulator.network.registry import registrar

#: A link's index in the network, and a slot on that link.
Slot = tuple[int, int]
RELAYS: dict[str, type["Relay"]] = {}
_Kind = TypeVar("_Kind", bound=type["Relay"])


@dataclass(frozen=True)
class RelayContext:
    """What a node knows. `inputs` and `outputs` give the capacity of each link, by its index."""

    name: str
    field: Field
    packet_symbols: int
    rounds: int
    inputs: Mapping[int, int]
    outputs: Mapping[int, int]
    rng: np.random.Generator
    routes: Mapping[Slot, Slot]

    @cached_property
    def recoder(self) -> Recoder:
        return Recoder(self.field, self.packet_symbols, self.rng)


class Relay(ABC):
    """One node's memory of one attempt at a generation.

    Once every incoming link has finished a round, the node calls `emit` for each slot that its
    outgoing links have in that round.
    """

    #: Which built-in relay it carries as much as, for `auto` planning.
    plans_as: ClassVar[Literal["buffered", "memoryless", "routing"]] = "buffered"

    def __init__(self, node: RelayContext) -> None:
        self.node = node

    @abstractmethod
    def store(self, link: int, slot: int, symbols: Symbols) -> None:
        """Take a packet, header and payload. Others hold the same array: never change it."""

    @abstractmethod
    def emit(self, link: int, slot: int) -> Symbols | None:
        """The packet for an outgoing slot, or None to leave it empty."""


def register_relay(name: str) -> Callable[[_Kind], _Kind]:
    """A class decorator that makes a `Relay` available as `[relays] kind = "name"`."""
    return registrar(RELAYS, name)


@register_relay("buffered")
class BufferedRelay(Relay):
    """Combines all that it holds.

    It keeps packets whose headers bring nothing new: they still help a sink to cancel errors.
    """

    def __init__(self, node: RelayContext, rounds: int | None = None) -> None:
        super().__init__(node)
        self._buffer = node.recoder.buffer((rounds or node.rounds) * sum(node.inputs.values()))
        self._combine = node.recoder.combine
        self._count = 0

    def store(self, link: int, slot: int, symbols: Symbols) -> None:
        self._buffer[self._count] = symbols
        self._count += 1

    def emit(self, link: int, slot: int) -> Symbols | None:
        return self._combine(self._buffer, self._count) if self._count else None


@register_relay("memoryless")
class MemorylessRelay(Relay):
    """Combines the packets of the same round only: the paper's synchronous network."""

    plans_as = "memoryless"

    def __init__(self, node: RelayContext) -> None:
        super().__init__(node)
        self._rounds: dict[int, BufferedRelay] = {}

    def store(self, link: int, slot: int, symbols: Symbols) -> None:
        number = slot // self.node.inputs[link]
        if number not in self._rounds:
            self._rounds[number] = BufferedRelay(self.node, rounds=1)
        self._rounds[number].store(link, slot, symbols)

    def emit(self, link: int, slot: int) -> Symbols | None:
        held = self._rounds.get(slot // self.node.outputs[link])
        return None if held is None else held.emit(link, slot)


@register_relay("routing")
class RoutingRelay(Relay):
    """Copies packets along multicast trees, by a timetable, and never codes."""

    plans_as = "routing"

    def __init__(self, node: RelayContext) -> None:
        super().__init__(node)
        self._held: dict[Slot | None, Symbols] = {}

    def store(self, link: int, slot: int, symbols: Symbols) -> None:
        self._held[link, slot] = symbols

    def emit(self, link: int, slot: int) -> Symbols | None:
        return self._held.get(self.node.routes.get((link, slot)))
