"""What a node sends, given what it has received."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from heapq import heappop, heappush
from itertools import count
from typing import ClassVar, Literal, TypeVar

import numpy as np

from codec import Field
from codec.field import Symbols
from codec.field.backend import Indices
from codec.field.recoder import Recoder
from emulator.network.loops import draw_weights
from emulator.network.packet import Burst, Held, Ports, Slot, Times, Train
from emulator.network.registry import registrar
from emulator.randomness import derive_word, stream

RELAYS: dict[str, type["Relay"] | type["Buffered"]] = {}
_Kind = TypeVar("_Kind", bound=type["Relay"])
# Slots whose weights are drawn at once, which bounds the memory for them.
BLOCK = 1024


def weight_seeds(seed: int, nodes: Iterable[str]) -> Symbols:
    return np.array([derive_word(seed, "node", name) for name in nodes], np.uint64)


@dataclass(frozen=True)
class RelayContext:
    """What a node knows. `inputs` and `outputs` give each link's slots a round, by its index.

    `rounds` is the most that an attempt has. Random weights start at `least_weight`, 0 or 1.
    """

    name: str
    field: Field
    packet_symbols: int
    rounds: int
    incoming: Ports
    outgoing: Ports
    seed: int
    routes: Mapping[Slot, Slot]
    least_weight: int

    @property
    def inputs(self) -> Mapping[int, int]:
        return self.incoming.widths

    @property
    def outputs(self) -> Mapping[int, int]:
        return self.outgoing.widths

    @cached_property
    def rng(self) -> np.random.Generator:
        return stream(self.seed, "node", self.name)

    @cached_property
    def recoder(self) -> Recoder:
        return Recoder(self.field, self.packet_symbols, self.rng)

    @cached_property
    def _seeds(self) -> Symbols:
        return weight_seeds(self.seed, [self.name])

    @cached_property
    def _nothing(self) -> Symbols:
        return self.field.zeros(0, self.packet_symbols)


class Relay(ABC):
    """One node's memory of one attempt at the generation numbered `generation`.

    Once every incoming link has finished a round, the node calls `emit` for each slot that its
    outgoing links have in that round.
    """

    #: "routing" if it needs `node.routes`, and the source's packets laid out for them.
    plans_as: ClassVar[Literal["buffered", "memoryless", "routing"]] = "buffered"
    generation: int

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


class PacketByPacket:
    """Shows a `Relay` the packets of trains one at a time, in the order of the clock."""

    def __init__(self, kind: type[Relay], node: RelayContext, generation: int) -> None:
        self._node, self._relay = node, kind.__new__(kind)
        self._relay.generation = generation  # first, so that its __init__ can read it
        kind.__init__(self._relay, node)
        self._coming: list[tuple[float, int, Slot, Symbols]] = []
        self._order = count()

    def take(self, train: Train) -> None:
        for time, place, row in zip(
            train.times.tolist(), train.places.tolist(), train.symbols, strict=True
        ):
            heappush(self._coming, (time, next(self._order), train.ports.slot(place), row))

    def send(self, burst: Burst, places: Indices, times: Times) -> Train:
        node, relay, coming, ports = self._node, self._relay, self._coming, self._node.outgoing
        train = Train(
            burst,
            ports,
            places,
            times,
            ports.are_open(burst, places),
            node.field.zeros(len(places), node.packet_symbols),
        )
        name = f"the packet from {type(relay).__name__}"
        for index, (time, place) in enumerate(zip(times.tolist(), places.tolist(), strict=True)):
            # Rounding must not decide whether a packet of the same instant has come.
            while coming and coming[0][0] <= time + 1e-10:
                _, _, slot, held = heappop(coming)
                relay.store(*slot, held)
            row = relay.emit(*ports.slot(place)) if train.filled[index] else None
            if row is None:
                train.filled[index] = False
            elif (sent := node.field.array(row, name)).shape == (node.packet_symbols,):
                train.symbols[index] = sent
            else:
                raise ValueError(f"{name} has shape {sent.shape}, not {(node.packet_symbols,)}")
        return train


class Buffered:
    """Combines all that it holds, and makes a whole train in one product.

    It keeps packets whose headers bring nothing new: they still help a sink to cancel errors.
    """

    plans_as: ClassVar[str] = "buffered"
    forgets = False

    def __init__(self, node: RelayContext) -> None:
        self._node, self._held = node, Held(node._nothing)

    def take(self, train: Train) -> None:
        self._held.add(train)

    def send(self, burst: Burst, places: Indices, times: Times) -> Train:
        node, ports, held, field = self._node, self._node.outgoing, self._held, self._node.field
        filled, parts = np.empty(len(places), bool), []
        for start in range(0, len(places), BLOCK):
            own = slice(start, start + BLOCK)
            weights = np.empty((min(BLOCK, len(places) - start), len(held.times)), field.dtype)
            draw_weights(
                weights,
                filled[own],
                node._seeds,
                node.least_weight,
                field.order,
                held.times,
                held.places,
                self.forgets * node.incoming.count,
                times[own],
                places[own],
                ports.columns,
                burst.position - burst.first,
            )
            parts.append(field.matmul(weights, held.symbols))
        symbols = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return Train(burst, ports, places, times, filled, symbols)


class Memoryless(Buffered):
    """Combines the packets of the same round only: the paper's synchronous network."""

    plans_as = "memoryless"
    forgets = True


RELAYS.update(buffered=Buffered, memoryless=Memoryless)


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


Forwarder = Buffered | PacketByPacket


def forwarder(kind: type[Relay] | type[Buffered], node: RelayContext, generation: int) -> Forwarder:
    return kind(node) if issubclass(kind, Buffered) else PacketByPacket(kind, node, generation)
