"""What links carry: bursts for the engine, and single packets for those who plug into it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.code import Protection
from codec.field import Symbols
from codec.field.backend import Indices
from emulator.network.loops import find_open

Times = NDArray[np.float64]
Mask = NDArray[np.bool_]
#: A link's index in the network, and a slot on that link.
Slot = tuple[int, int]


@dataclass(slots=True)
class Packet:
    """One slot of a link, in one attempt at a generation. Packets are shared: never change one.

    A link of capacity c has c slots a round, numbered from 0 in each attempt. `symbols` is the
    coefficient header followed by the payload. It is None for an empty slot, which is how a
    receiver sees that a round has passed with nothing in it.
    """

    generation: int
    attempt: int
    slot: int
    symbols: Symbols | None

    def carrying(self, symbols: Symbols | None) -> "Packet":
        """The same slot with other contents."""
        return Packet(self.generation, self.attempt, self.slot, symbols)


class Attempt(NamedTuple):
    """Packets that may be mixed. `sizes` names a learnt code, and is None for the plan's."""

    generation: int
    number: int = 0
    sizes: Protection | None = None


class Burst(NamedTuple):
    """Some rounds of an attempt, from its round `first` on.

    `position` counts the rounds of all earlier bursts, so that a link whose share of a round is
    a fraction carries the remainder from one burst to the next.
    """

    attempt: Attempt
    rounds: int
    first: int = 0
    position: int = 0

    @property
    def end(self) -> int:
        return self.first + self.rounds


class Ports:
    """The links into or out of a node, with the slots of a round side by side in columns.

    A *place* numbers an attempt's slots on all these links: round × `count` + column.
    """

    def __init__(self, shares: Mapping[int, float]) -> None:
        #: The most slots that each link has in a round.
        self.widths = {link: int(np.ceil(share - 1e-9)) for link, share in shares.items()}
        columns = [(link, offset) for link, width in self.widths.items() for offset in range(width)]
        self.count = len(columns)
        self.links, self.offsets = np.array(columns, np.int64).reshape(-1, 2).T.copy()
        self.columns = np.array([(*own, shares[own[0]]) for own in columns], float).reshape(-1, 3)
        self._slots, self._places = columns, np.empty(0, np.int64)
        self._first = {link: column for column, (link, offset) in enumerate(columns) if not offset}

    def places(self, start: int, stop: int) -> Indices:
        """Those of the rounds from `start` to before `stop`. Others hold the same array."""
        if stop * self.count > len(self._places):
            self._places = np.arange(stop * self.count, dtype=np.int64)
        return self._places[start * self.count : stop * self.count]

    def place(self, link: int, slot: int) -> int:
        number, offset = divmod(slot, self.widths[link])
        return number * self.count + self._first[link] + offset

    def slot(self, place: int) -> Slot:
        number, column = divmod(place, self.count)
        link, offset = self._slots[column]
        return link, number * self.widths[link] + offset

    def are_open(self, burst: Burst, places: Indices) -> Mask:
        is_open = np.empty(len(places), bool)
        find_open(is_open, places, self.columns, burst.position - burst.first)
        return is_open


@dataclass(slots=True)
class Train:
    """Slots of one burst at one node's ports, as arrays: the engine's unit of work.

    `symbols` has a row for each slot, which means nothing unless the slot is `filled`.
    """

    burst: Burst
    ports: Ports
    places: Indices
    times: Times
    filled: Mask
    symbols: Symbols

    @classmethod
    def of(
        cls,
        burst: Burst,
        ports: Ports,
        places: Indices,
        times: Times,
        rows: Sequence[Symbols | None],
        empty: Symbols,
    ) -> "Train":
        filled = np.array([row is not None for row in rows], bool)
        symbols = np.array([empty if row is None else row for row in rows], empty.dtype)
        return cls(burst, ports, places, times, filled, symbols)

    @property
    def links(self) -> Indices:
        return self.ports.links[self.places % self.ports.count]

    def only(self, keep: Mask) -> "Train":
        arrays = self.places[keep], self.times[keep], self.filled[keep], self.symbols[keep]
        return Train(self.burst, self.ports, *arrays)

    def packet(self, index: int) -> tuple[int, Packet]:
        """A slot's link, and what is in it."""
        link, slot = self.ports.slot(int(self.places[index]))
        generation, number, _ = self.burst.attempt
        symbols = self.symbols[index] if self.filled[index] else None
        return link, Packet(generation, number, slot, symbols)

    def packets(self) -> Iterator[tuple[float, int, Packet]]:
        for index, time in enumerate(self.times.tolist()):
            yield time, *self.packet(index)


_NO_TIMES, _NO_PLACES, _NO_PORTS = np.empty(0), np.empty(0, np.int64), Ports({})


class Held:
    """The packets that a node has of an attempt, with the time and the place of each."""

    def __init__(self, nothing: Symbols) -> None:
        """`nothing` is a matrix of no packets."""
        self.symbols = self._room = nothing
        self.times: Times = _NO_TIMES
        self.places: Indices = _NO_PLACES
        self.ports = _NO_PORTS

    @property
    def rounds(self) -> Indices:
        return self.places // max(1, self.ports.count)

    @property
    def links(self) -> Indices:
        return self.ports.links[self.places % max(1, self.ports.count)]

    def add(self, train: Train) -> None:
        """`train` has no empty slot."""
        count, self.ports = len(self.times), train.ports
        if count == 0:
            self.symbols, self.times, self.places = train.symbols, train.times, train.places
            return
        self.times = np.concatenate([self.times, train.times])
        self.places = np.concatenate([self.places, train.places])
        if len(self.times) > len(self._room):
            shape = len(self.times) + count // 2, self.symbols.shape[1]
            self._room = np.empty(shape, self.symbols.dtype)
            self._room[:count] = self.symbols
        self.symbols = self._room[: len(self.times)]
        self.symbols[count:] = train.symbols
