"""A burst's way across a whole network that lies in one process."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from codec.field import Symbols
from emulator.network.attacker import Attacker
from emulator.network.filter import Filter
from emulator.network.link import Links
from emulator.network.node import Node
from emulator.network.packet import Attempt, Ports, Train

#: Sees each train as its slots will arrive. It must not change one.
Tap = Callable[[Train], None]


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
        self._stops = []
        for name, (incoming, outgoing) in ports.items():
            inward = every.searchsorted(incoming.links) + incoming.offsets
            outward = slice(start, start := start + outgoing.count)
            self._stops.append(
                (
                    nodes.get(name),
                    filters.get(name),
                    incoming,
                    inward,
                    outward,
                    attackers.get(name, ()),
                )
            )
        self._symbols: Symbols = np.empty((0, 0, 0), np.uint8)

    def carry(self, sent: Train) -> None:
        burst, length = sent.burst, sent.symbols.shape[1]
        shape = burst.rounds, self._width
        if len(self._symbols) < burst.rounds:
            self._symbols = np.empty((*shape, length), sent.symbols.dtype)
        times, filled, symbols = np.empty(shape), np.empty(shape, bool), self._symbols[: shape[0]]
        train: Train | None = sent
        for node, screen, incoming, inward, outward, attackers in self._stops:
            if node is not None:
                arriving = Train(
                    burst,
                    incoming,
                    incoming.places(burst.first, burst.end),
                    times.take(inward, 1).ravel(),
                    filled.take(inward, 1).ravel(),
                    symbols.take(inward, 1).reshape(-1, length),
                )
                train = node.receive(arriving if screen is None else screen.screen(arriving))
            if train is not None:
                self._links.transmit(train, attackers)
                times[:, outward] = train.times.reshape(burst.rounds, -1)
                filled[:, outward] = train.filled.reshape(burst.rounds, -1)
                symbols[:, outward] = train.symbols.reshape(burst.rounds, -1, length)
                for tap in self._taps:
                    tap(train)

    def forget(self, attempt: Attempt) -> None:
        for node, *_ in self._stops:
            if node is not None:
                node.forget(attempt)
