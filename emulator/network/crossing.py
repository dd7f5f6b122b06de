"""A burst's way across a whole network that lies in one process."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from emulator.network.attacker import Attacker
from emulator.network.filter import Filter
from emulator.network.layout import Layout, Slots
from emulator.network.link import Links
from emulator.network.node import Node
from emulator.network.packet import Attempt, Burst, Train
from emulator.network.stretch import Stretch

#: Sees each train as its slots will arrive. It must not change one.
Tap = Callable[[Train], None]
_NO_SLOTS = Slots.empty(0, 0, np.empty(0, np.uint8))


class Crossing:
    """Takes a burst from node to node in the network's order, with times as numbers.

    No clock is needed, because links are first in, first out: what the source sends later cannot
    change this burst. With a `stretch`, only the layout's busy nodes need be among `nodes`, and the
    packets of up to `limit` attempts are kept for top-ups.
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
        self._latest: Burst | None = None
        self._slots = _NO_SLOTS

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
        if self._stretch is not None and burst.attempt.sizes is not None:
            self._latest = burst

    def forget(self, attempt: Attempt) -> None:
        self._kept.pop(attempt, None)
        if self._latest is not None and self._latest.attempt == attempt:
            self._latest = None
        for node in self._nodes.values():
            node.forget(attempt)

    def _slots_for(self, sent: Train) -> Slots:
        """With the attempt's earlier rounds in them. The latest burst's are put away only now,
        since most attempts are forgotten before the next burst.
        """
        burst, latest, self._latest = sent.burst, self._latest, None
        if latest is not None:
            self._kept[latest.attempt] = self._slots.packed(latest.end)
        if len(self._slots.times) < burst.end:
            rounds = burst.end + burst.first // 4
            self._slots = Slots.empty(rounds, len(self._layout.columns), sent.symbols)
        self._slots.filled[: burst.first] = False
        if burst.attempt in self._kept:
            self._slots.unpack(self._kept.pop(burst.attempt))
        if len(self._kept) > self._limit:
            del self._kept[next(iter(self._kept))]
        return self._slots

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
