"""Relays decide what a node sends in a multicast, given the packets that it has received."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, TypeVar

import numpy as np

from codec import Field
from codec.field import Symbols
from codec.field.combinations import RandomCombinations
from emulator.coding.slots import Slot
from emulator.randomness import stream
from emulator.registry import registrar

RELAYS: dict[str, type["Relay"]] = {}
_Kind = TypeVar("_Kind", bound=type["Relay"])

# A buffer that has grown to so many generations, and so many packets, is reduced to a basis. That
# bounds its memory, and takes too long to be done for an ordinary generation.
FULL_GENERATIONS, FULL_PACKETS = 4, 256
# No attempt brings a node more packets than this, so more than so many early ones are forged.
_MOST_EARLY_PACKETS = 1 << 16


def avoids_zero(order: int) -> bool:
    """Whether relays in a field of this order leave out the coefficient zero by default.

    A zero coefficient makes a relay miss its newest packet. In a tiny field, though, too few other
    coefficients are left for a node's outgoing packets to differ.
    """
    return order >= 16


@dataclass
class RelayContext:
    """A relay context holds what a relay knows of its node.

    `inputs` and `outputs` give the slots per round of each incoming and outgoing link, by the
    link's index. `rounds` is the most that an attempt has. `routes` is the routing timetable, which
    gives for an outgoing (link, slot) the incoming one that it copies.
    """

    name: str
    field: Field
    generation_size: int
    packet_symbols: int
    rounds: int
    inputs: Mapping[int, int]
    outputs: Mapping[int, int]
    routes: Mapping[Slot, Slot]
    seed: int
    #: Random coefficients are drawn from this value up, which is 0 or 1.
    least_coefficient: int

    @cached_property
    def rng(self) -> np.random.Generator:
        return stream(self.seed, "node", self.name)

    @cached_property
    def _combinations(self) -> RandomCombinations:
        return RandomCombinations(self.field, self.packet_symbols, self.rng, self.least_coefficient)


class Relay(ABC):
    """A relay is one node's memory of one attempt at the generation numbered `generation`.

    The node calls `store` for each packet that arrives. Once a round is over on all incoming links,
    it calls `emit` for each slot that its outgoing links have in that round. `node` is a
    `RelayContext`, with the node's `name`, `field`, `rng` and links.
    """

    #: "routing" if it needs `node.routes`, and the source's packets laid out for them.
    plans_as: ClassVar[Literal["buffered", "memoryless", "routing"]] = "buffered"
    generation: int

    def __init__(self, node: RelayContext) -> None:
        self.node = node

    @abstractmethod
    def store(self, link: int, slot: int, symbols: Symbols) -> None:
        """Take a packet, with its header and payload. The array is shared: do not modify it."""

    @abstractmethod
    def emit(self, link: int, slot: int) -> Symbols | None:
        """The packet for an outgoing slot, or None to send nothing."""


def register_relay(name: str) -> Callable[[_Kind], _Kind]:
    """A class decorator that makes a `Relay` available as `[relays] kind = "name"`."""
    return registrar(RELAYS, name)


def new_relay(kind: type[Relay], node: RelayContext, generation: int) -> Relay:
    relay = kind.__new__(kind)
    relay.generation = generation  # first, so that its __init__ can read it
    kind.__init__(relay, node)
    return relay


def checked_emit(relay: Relay, node: RelayContext, link: int, slot: int) -> Symbols | None:
    """A copy of the packet that a user's relay emits, or an error that names the relay."""
    if (packet := relay.emit(link, slot)) is None:
        return None
    name, shape = f"the packet from {type(relay).__name__}", (node.packet_symbols,)
    if (symbols := node.field.array(packet, name)).shape != shape:
        raise ValueError(f"{name} has shape {symbols.shape}, not {shape}")
    return symbols.copy()


@register_relay("buffered")
class BufferedRelay(Relay):
    """This relay sends random combinations of everything that it holds.

    It also keeps packets whose headers are not innovative, since they help a sink to cancel errors.
    """

    def __init__(self, node: RelayContext) -> None:
        self.node, self._combinations = node, node._combinations
        self._count, self._room = 0, 2 * node.generation_size
        self._buffer = np.empty((self._room, node.packet_symbols), node.field.dtype)

    def store(self, link: int, slot: int, symbols: Symbols) -> None:
        if self._count == self._room:
            self._make_room()
        self._buffer[self._count] = symbols
        self._count += 1

    def emit(self, link: int, slot: int) -> Symbols | None:
        return self._combinations.combine(self._buffer, self._count) if self._count else None

    def _make_room(self) -> None:
        node, held = self.node, self._buffer
        if len(held) >= max(FULL_GENERATIONS * node.generation_size, FULL_PACKETS):
            held = node.field.row_space(held)
        self._count, self._room = len(held), max(self._room, 2 * len(held))
        self._buffer = np.empty((self._room, node.packet_symbols), node.field.dtype)
        self._buffer[: len(held)] = held


@register_relay("memoryless")
class MemorylessRelay(Relay):
    """This relay combines only the packets of one round, as the paper's network does."""

    plans_as = "memoryless"

    def __init__(self, node: RelayContext) -> None:
        self.node = node
        self._rounds: defaultdict[int, list[Symbols]] = defaultdict(list)
        self._count = 0

    def store(self, link: int, slot: int, symbols: Symbols) -> None:
        if self._count < _MOST_EARLY_PACKETS:
            self._rounds[slot // self.node.inputs[link]].append(symbols)
            self._count += 1

    def emit(self, link: int, slot: int) -> Symbols | None:
        number = slot // self.node.outputs[link]
        while self._rounds and (oldest := next(iter(self._rounds))) < number:
            self._count -= len(self._rounds.pop(oldest))
        packets = self._rounds.get(number)
        return self.node._combinations.combine(np.array(packets), len(packets)) if packets else None


@register_relay("routing")
class RoutingRelay(Relay):
    """This relay copies packets along multicast trees, by a timetable, and never codes."""

    plans_as = "routing"

    def __init__(self, node: RelayContext) -> None:
        self.node = node
        self._held: dict[Slot | None, Symbols] = {}

    def store(self, link: int, slot: int, symbols: Symbols) -> None:
        self._held[link, slot] = symbols

    def emit(self, link: int, slot: int) -> Symbols | None:
        return self._held.get(self.node.routes.get((link, slot)))


def recodes(kind: type[Relay]) -> bool:
    """Whether this is a built-in relay that mixes all its incoming links into every packet."""
    return kind in (BufferedRelay, MemorylessRelay)
