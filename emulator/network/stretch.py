"""Coding relays in a row, which a burst crosses in one compiled call.

It runs the loops of `Node`, `Buffered` and `Links` in their order, and gives the same packets.
Going back to Python between them takes several times as long as the arithmetic.
"""

from functools import partial
from typing import Any

import numpy as np

from codec import Field
from codec.compiling import compiled
from codec.field import kernels
from emulator.network import layout, loops
from emulator.network.layout import FIRST_INPUT, FIRST_OUTPUT, INPUTS, OUTPUTS, Layout, Slots
from emulator.network.link import Links
from emulator.network.packet import Burst
from emulator.network.relays import BLOCK, Buffered, weight_seeds

# Multiplications in one call, during which neither Ctrl-C nor another thread has a turn.
_MOST_WORK = 1 << 31


class Stretch:
    """Stands in for every node of `network` that is not busy. Such a node holds nothing itself:
    its packets are those in the attempt's `Slots`.
    """

    def __init__(
        self,
        network: Layout,
        links: Links,
        field: Field,
        kind: type[Buffered],
        *,
        seed: int,
        least_weight: int,
        wait: float,
    ) -> None:
        assert field._product is not None
        function, table, self._vector = field._product
        self._network, self._links = network, links
        weights = weight_seeds(seed, network.names), least_weight, field.order
        self._how = *weights, kind.forgets, float(wait), function, table
        self._sizes, self._room = (0, 0), tuple[Any, ...]()

    def relay(self, nodes: range, burst: Burst, slots: Slots) -> None:
        network, links, vector = self._network, self._links, self._vector
        held, sent = network.most_inputs * burst.end, network.most_outputs * burst.rounds
        if held > self._sizes[0] or sent > self._sizes[1]:
            self._sizes, length = (held, sent), -(-slots.symbols.shape[2] // vector) * vector
            shapes = (held, length), (min(BLOCK, sent), held), (min(BLOCK, sent), length)
            self._room = (
                *(np.empty(shape, np.uint8) for shape in shapes),
                np.empty((2, max(held, sent))),
                np.empty((2, max(held, sent)), np.int64),
                np.empty((2, sent), bool),
            )
        when = burst.first, burst.end, burst.position - burst.first
        rest = network.spans, network.inward, network.columns, *self._how, *links.arrays, *when
        step = max(1, _MOST_WORK // (held * sent * self._room[0].shape[1]))
        for start in nodes[::step]:
            arguments: Any = (start, min(start + step, nodes.stop), *rest, *slots, *self._room)
            carried, lost = _relay(*arguments)
            links.carried += carried
            links.lost += lost


@partial(compiled, uses=[loops, layout, kernels])
def _relay(
    start: int,
    stop: int,
    spans: Any,
    inward: Any,
    all_columns: Any,
    node_seeds: Any,
    least: int,
    order: int,
    forgets: bool,
    wait: float,
    function: int,
    table: int,
    states: Any,
    links: Any,
    link_seeds: Any,
    first: int,
    end: int,
    shift: int,
    all_times: Any,
    all_filled: Any,
    all_symbols: Any,
    held: Any,
    weights: Any,
    made: Any,
    reals: Any,
    integers: Any,
    flags: Any,
) -> Any:
    """The last six arrays are room to work in. Returns the packets carried and lost."""
    carried = lost = 0
    length = all_symbols.shape[2]
    for node in range(start, stop):
        reads, inputs = spans[node, FIRST_INPUT], spans[node, INPUTS]
        writes, outputs = spans[node, FIRST_OUTPUT], spans[node, OUTPUTS]
        columns, sent = all_columns[writes : writes + outputs], (end - first) * outputs
        arrived, held_places = reals[0], integers[0]
        times, places = reals[1][:sent], integers[1][:sent]
        filled, is_open = flags[0][:sent], flags[1][:sent]

        for i in range((end - first) * inputs):
            arrived[i] = all_times[first + i // inputs, inward[reads + i % inputs]]
        loops.departures(times, arrived[: (end - first) * inputs], 0, inputs, wait, np.inf)
        count = 0
        for place in range(end * inputs):
            at = place // inputs, inward[reads + place % inputs]
            if all_filled[at]:
                arrived[count], held_places[count] = all_times[at], place
                kernels.copy(held[count], all_symbols[at], length)
                count += 1

        for i in range(sent):
            places[i] = first * outputs + i
        for low in range(0, sent, len(made)):
            own = slice(low, low + len(made))
            rows = len(times[own])
            loops.draw_weights(
                weights,
                filled[own],
                node_seeds[node:],
                least,
                order,
                arrived[:count],
                held_places,
                forgets * inputs,
                times[own],
                places[own],
                columns,
                shift,
            )
            kernels.multiply(function, table, made[:rows], weights[:rows, :count], held)
            for i in range(low, low + rows):
                at = first + i // outputs, writes + i % outputs
                kernels.copy(all_symbols[at], made[i - low], length)

        loops.queue(states, links, columns, shift, places, times, is_open, filled)
        counts = loops.impair(
            states, links, columns, link_seeds, places, times, is_open, filled, times[:0]
        )
        carried, lost = carried + counts[0], lost + counts[1]
        for i in range(sent):
            at = first + i // outputs, writes + i % outputs
            all_times[at], all_filled[at] = times[i], filled[i]
    return carried, lost
