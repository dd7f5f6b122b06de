"""A burst's way across a whole network that lies in one process."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from emulator.network.attacker import Attacker
from emulator.network.filter import Filter
from emulator.network.layout import Layout, Slots
from emulator.network.link import Links
from emulator.network.node import Node
from emulator.network.packet import Attempt, Train
from emulator.network.stretch import Stretch

#: Sees each train as its slots will arrive. It must not change one.
Tap = Callable[[Train], None]


class Crossing:
    """Takes a burst from node to node in the network's order, with times as numbers.

    No clock is needed, because links are first in, first out: what the source sends later cannot
    change this burst. With a `stretch`, only the layout's busy nodes need be among `nodes`, and the
    slots of up to `limit` attempts are kept for top-ups.
    """

    def __init__(
        self,
        layout: Layout,
        nodes: Mapping[str, Node],
        stretch: Stretch | None,
        links: Links,
        attackers: Mapping[str, Sequence[Attacker]],
        filters: Mapping[str, Filter],
        limit: int,
        taps: Sequence[Tap] = (),
    ) -> None:
        self._layout, self._nodes, self._stretch, self._links = layout, nodes, stretch, links
        self._attackers, self._filters, self._limit, self._taps = attackers, filters, limit, taps
        self._kept: dict[Attempt, Slots] = {}
        self._spare: Slots | None = None

    def carry(self, sent: Train) -> None:
        layout, burst, slots = self._layout, sent.burst, self._slots_for(sent)
        for nodes, is_busy in layout.runs:
            if is_busy or self._stretch is None:
                for number in nodes:
                    self._visit(number, sent, slots)
                continue
            self._stretch.relay(nodes, burst, slots)
            for number in nodes if self._taps else ():
                columns = np.r_[layout.writes[number]]
                self._show(slots.read(burst, layout.outgoing[number], columns))
        if self._stretch is None or burst.attempt.sizes is None:
            self._spare = slots
        else:
            self._kept[burst.attempt] = slots
            if len(self._kept) > self._limit:
                del self._kept[next(iter(self._kept))]

    def forget(self, attempt: Attempt) -> None:
        self._spare = self._kept.pop(attempt, self._spare)
        for node in self._nodes.values():
            node.forget(attempt)

    def _slots_for(self, sent: Train) -> Slots:
        burst, kept = sent.burst, self._kept.pop(sent.burst.attempt, None)
        slots = kept
        if slots is None:
            slots, self._spare = self._spare, None
        if slots is None or len(slots.times) < burst.end:
            rounds = burst.end + burst.first // 4
            slots = Slots.empty(rounds, len(self._layout.columns), sent.symbols)
        if kept is None:
            slots.filled[: burst.first] = False
        elif slots is not kept:
            for new, old in zip(slots, kept, strict=True):
                new[: burst.first] = old[: burst.first]
        return slots

    def _visit(self, number: int, sent: Train, slots: Slots) -> None:
        layout, name = self._layout, self._layout.names[number]
        train: Train | None = sent
        if number:
            arriving = slots.read(sent.burst, layout.incoming[number], layout.reads[number])
            if name in self._filters:
                arriving = self._filters[name].screen(arriving)
            train = self._nodes[name].receive(arriving)
        if train is not None:
            self._links.transmit(train, self._attackers.get(name, ()))
            self._show(train)
            slots.write(train, layout.writes[number])

    def _show(self, train: Train) -> None:
        for tap in self._taps:
            tap(train)
