"""The slots of one round of the whole network stand side by side, as the columns of an array."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.field.backend import Indices
from emulator.coding.slots import Slot
from emulator.planning.wiring import Wiring
from emulator.randomness import derive_word

Times = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Ports(NamedTuple):
    """A node's ports are the columns that it reads and those that it writes."""

    name: str
    reads: Indices
    writes: slice


class Layout:
    """A layout describes a wiring by arrays, which all attempts over it share.

    Columns follow the order of the links, so that a node's outgoing ones are adjacent. A *place*
    numbers a node's slots in an attempt: its round times the node's columns, plus its column.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._widths = widths = np.array(wiring.widths)
        starts = widths.cumsum() - widths
        links = np.repeat(np.arange(len(widths)), widths)
        offsets = np.arange(len(links)) - starts[links]
        #: For each column: its link, its offset among that link's slots, and the link's share.
        self.columns = np.column_stack([links, offsets, np.array(wiring.shares)[links]])
        self.ports, written = list[Ports](), 0
        for name, (incoming, _) in wiring.blueprint.links_at.items():
            reads = [range(starts[link], starts[link] + widths[link]) for link in incoming]
            columns = np.array([column for read in reads for column in read], np.int64)
            count = wiring.slot_counts[name][1]
            self.ports.append(Ports(name, columns, slice(written, written := written + count)))

        models = wiring.models
        self.states = np.array([state for model in models for state in model.states], float)
        counts = np.array([len(model.states) for model in models])
        #: A row for each link, with the columns that `kernels` names, as they are at the start.
        self.links = np.column_stack(
            [
                counts.cumsum() - counts,
                counts.cumsum() - 1,
                wiring.round_seconds / np.array([model.capacity for model in models], float),
                np.array(wiring.shares) * wiring.steps,
                [np.inf if model.queue is None else model.queue for model in models],
                np.full((len(models), 3), (-np.inf, 0.0, -1.0)),
            ]
        )
        self.seeds = np.array([derive_word("link", name) for name in wiring.link_names], np.uint64)

    def slots(self, columns: Indices | slice, places: Indices) -> Sequence[Slot]:
        """The link and the slot of each of a node's places, given the node's columns."""
        chosen = self.columns[columns].astype(np.int64)
        rounds, column = np.divmod(places, len(chosen))
        links, offsets = chosen[column, 0], chosen[column, 1]
        slots = rounds * self._widths[links] + offsets
        return list(zip(links.tolist(), slots.tolist(), strict=True))


layout_of = lru_cache(maxsize=4)(Layout)
