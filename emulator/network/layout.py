"""All slots of a network's round side by side, so that an attempt is three arrays."""

from collections.abc import Collection, Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np

from codec.field import Symbols
from codec.field.backend import Indices
from emulator.network.packet import Burst, Mask, Ports, Times, Train

# The columns of `Layout.spans`.
FIRST_INPUT, INPUTS, FIRST_OUTPUT, OUTPUTS = range(4)


class Layout:
    """Slots lie link by link, so a node's outgoing ones are adjacent. Nodes go by their number.

    `ports` has each node's incoming and outgoing ones, in the network's order. A node is `busy`
    if it does more than relay over quiet links.
    """

    def __init__(self, ports: Mapping[str, tuple[Ports, Ports]], busy: Collection[str]) -> None:
        self.names, self.busy = list(ports), [name for name in ports if name in busy]
        self.incoming, self.outgoing = map(list, zip(*ports.values(), strict=True))
        self.columns = np.concatenate([own.columns for own in self.outgoing])
        every = np.concatenate([own.links for own in self.outgoing])
        #: The column that each input reads, node by node.
        self.inward = every.searchsorted(np.concatenate([own.links for own in self.incoming]))
        self.inward += np.concatenate([own.offsets for own in self.incoming])
        counts = np.array([[own.count for own in both] for both in ports.values()], np.int64)
        self.spans = np.stack([counts.cumsum(axis=0) - counts, counts], axis=2).reshape(-1, 4)
        self.reads = np.split(self.inward, self.spans[1:, FIRST_INPUT])
        self.writes = [slice(start, start + count) for *_, start, count in self.spans.tolist()]
        #: The nodes in order, in runs of busy ones and of others.
        self.runs: list[tuple[range, bool]] = []
        for is_busy, run in groupby(range(len(ports)), lambda node: self.names[node] in busy):
            nodes = list(run)
            self.runs.append((range(nodes[0], nodes[-1] + 1), is_busy))
        quiet = counts[[name not in busy for name in ports]]
        self.most_inputs, self.most_outputs = quiet.max(axis=0, initial=0).tolist()


class Slots(NamedTuple):
    """What an attempt's links carry, by round and column. Times are those of arrival."""

    times: Times
    filled: Mask
    symbols: Symbols

    @classmethod
    def empty(cls, rounds: int, columns: int, packet: Symbols) -> "Slots":
        shape = rounds, columns
        symbols = np.empty((*shape, packet.shape[-1]), packet.dtype)
        return cls(np.empty(shape), np.empty(shape, bool), symbols)

    def packed(self, rounds: int) -> "Slots":
        """A copy of the first rounds, with a row of `symbols` for each filled slot only."""
        filled = self.filled[:rounds]
        return Slots(self.times[:rounds].copy(), filled.copy(), self.symbols[:rounds][filled])

    def unpack(self, packed: "Slots") -> None:
        rounds = len(packed.times)
        self.times[:rounds], self.filled[:rounds] = packed.times, packed.filled
        self.symbols[:rounds][packed.filled] = packed.symbols

    def read(self, burst: Burst, ports: Ports, columns: Indices) -> Train:
        """A copy of the burst's slots in these columns."""
        rounds, length = slice(burst.first, burst.end), self.symbols.shape[2]
        return Train(
            burst,
            ports,
            ports.places(rounds.start, rounds.stop),
            self.times[rounds].take(columns, 1).ravel(),
            self.filled[rounds].take(columns, 1).ravel(),
            self.symbols[rounds].take(columns, 1).reshape(-1, length),
        )

    def write(self, train: Train, columns: slice) -> None:
        rounds = train.burst.rounds
        place = slice(train.burst.first, train.burst.end), columns
        self.times[place] = train.times.reshape(rounds, -1)
        self.filled[place] = train.filled.reshape(rounds, -1)
        self.symbols[place] = train.symbols.reshape(rounds, -1, self.symbols.shape[2])
