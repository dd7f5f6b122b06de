"""A burst's way across a whole network that lies in one process."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from codec.field import Symbols
from codec.field.backend import Indices
from emulator.network.attacker import Attacker
from emulator.network.filter import Filter
from emulator.network.link import Links
from emulator.network.node import Node
from emulator.network.packet import Attempt, Ports, Train

#: Sees each train as its slots will arrive. It must not change one.
Tap = Callable[[Train], None]


class _Stop(NamedTuple):
    """A node, and the columns that it reads and writes; None where a train is handed on whole."""

    node: Node | None
    screen: Filter | None
    attackers: Sequence[Attacker]
    incoming: Ports
    inward: Indices | None
    outward: slice | None


class Crossing:
    """Takes a burst from node to node in the network's order, with times as numbers.

    No clock is needed, because links are first in, first out: what the source sends later cannot
    change this burst. `ports` has each node's incoming and outgoing ones, the source's first.
    """

    def __init__(
        self,
        ports: Mapping[str, tuple[Ports, Ports]],
        nodes: Mapping[str, Node],
        links: Links,
        attackers: Mapping[str, Sequence[Attacker]],
        filters: Mapping[str, Filter],
        taps: Sequence[Tap] = (),
    ) -> None:
        self._links, self._taps = links, taps
        # All slots of a round side by side, link by link, so a node's outgoing ones are adjacent.
        every = np.concatenate([outgoing.links for _, outgoing in ports.values()])
        self._width, start = len(every), 0
        self._stops: list[_Stop] = []
        for name, (incoming, outgoing) in ports.items():
            inward: Any = every.searchsorted(incoming.links) + incoming.offsets
            # Along a chain the train passes from hand to hand.
            before = self._stops[-1].outward if self._stops else None
            if before is not None and np.array_equal(inward, range(before.start, before.stop)):
                self._stops[-1], inward = self._stops[-1]._replace(outward=None), None
            outward = slice(start, start := start + outgoing.count)
            parts = nodes.get(name), filters.get(name), attackers.get(name, ())
            self._stops.append(_Stop(*parts, incoming, inward, outward))
        self._symbols: Symbols = np.empty((0, 0, 0), np.uint8)

    def carry(self, sent: Train) -> None:
        burst, length = sent.burst, sent.symbols.shape[1]
        rounds, shape = burst.rounds, (burst.rounds, self._width)
        if len(self._symbols) < rounds:
            self._symbols = np.empty((*shape, length), sent.symbols.dtype)
        times, filled, symbols = np.empty(shape), np.empty(shape, bool), self._symbols[:rounds]
        train: Train | None = sent
        for node, screen, attackers, incoming, inward, outward in self._stops:
            if node is not None:
                if inward is None:
                    assert train is not None
                    arriving = Train(
                        burst, incoming, train.places, train.times, train.filled, train.symbols
                    )
                else:
                    arriving = Train(
                        burst,
                        incoming,
                        incoming.places(burst.first, burst.first + rounds),
                        times.take(inward, 1).ravel(),
                        filled.take(inward, 1).ravel(),
                        symbols.take(inward, 1).reshape(-1, length),
                    )
                train = node.receive(arriving if screen is None else screen.screen(arriving))
            if train is None:
                continue
            self._links.transmit(train, attackers)
            for tap in self._taps:
                tap(train)
            if outward is not None:
                times[:, outward] = train.times.reshape(rounds, -1)
                filled[:, outward] = train.filled.reshape(rounds, -1)
                symbols[:, outward] = train.symbols.reshape(rounds, -1, length)

    def forget(self, attempt: Attempt) -> None:
        for node, *_ in self._stops:
            if node is not None:
                node.forget(attempt)
