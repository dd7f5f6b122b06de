"""Links: their attackers, then outages, loss and noise, then the time that a packet takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from codec.field import Symbols
from emulator.network.attacker import Attacker
from emulator.network.loops import NOISE, impair, queue
from emulator.network.packet import Times, Train
from emulator.randomness import derive_word, stream

_NO_NOISE = np.empty(0)


class LinkState(NamedTuple):
    """A link's values from the time `start` on, in seconds and packets a round.

    `burst` is 0 for independent losses.
    """

    start: float = -np.inf
    capacity: float = 1
    loss: float = 0.0
    burst: float = 0.0
    noise: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0
    is_down: bool = False


@dataclass(frozen=True)
class LinkModel:
    states: tuple[LinkState, ...]

    @property
    def capacity(self) -> float:
        """At its fastest."""
        return max(state.capacity for state in self.states)

    @property
    def longest_delay(self) -> float:
        return max(state.delay + state.jitter for state in self.states)

    def at(self, time: float) -> LinkState:
        return next(state for state in reversed(self.states) if state.start <= time)


class LinkTable:
    """All links of a network as arrays, which every transfer over it shares.

    `flows` are the packets a round that each link is given slots for, at most its capacity.
    """

    def __init__(
        self,
        models: Sequence[LinkModel],
        names: Sequence[str],
        flows: Sequence[float],
        round_seconds: float,
    ) -> None:
        self.names = names
        self.states = np.array([state for model in models for state in model.states], float)
        self.is_noisy = bool(self.states[:, NOISE].any())
        counts = np.array([len(model.states) for model in models])
        seconds = round_seconds / np.array([model.capacity for model in models], float)
        # Free since ever, with no credit, and not yet in a burst of losses or out of one.
        fresh = np.full((len(models), 3), (-np.inf, 0.0, -1.0))
        self.links = np.column_stack(
            [counts.cumsum() - counts, counts.cumsum() - 1, seconds, flows, fresh]
        )
        self.seeds = np.array([derive_word("link", name) for name in names], np.uint64)


class Links:
    """The sending ends of the links. They count the packets `carried`, and of those `lost`."""

    def __init__(self, table: LinkTable, field_order: int, seed: int) -> None:
        self._table, self._order, self._seed = table, field_order, seed
        self._seeds = table.seeds ^ np.uint64(derive_word("links", seed))
        self._links = table.links.copy()
        self._noises: dict[int, np.random.Generator] = {}
        self.carried = self.lost = 0

    @property
    def arrays(self) -> tuple[Times, Times, Symbols]:
        """The links' states, their own rows and their seeds, as the compiled loops take them."""
        return self._table.states, self._links, self._seeds

    def transmit(self, train: Train, attackers: Sequence[Attacker] = ()) -> None:
        """Turn a train that is ready to leave into the one that arrives."""
        burst, places, times = train.burst, train.places, train.times
        links = self._table.states, self._links, train.ports.columns
        is_open = np.empty(len(places), bool)
        queue(*links, burst.position - burst.first, places, times, is_open, train.filled)
        for attacker in attackers:
            attacker.intercept(train, is_open)
        noise = np.zeros(len(places)) if self._table.is_noisy else _NO_NOISE
        carried, lost = impair(*links, self._seeds, places, times, is_open, train.filled, noise)
        self.carried += carried
        self.lost += lost
        if len(noise):
            for index in np.flatnonzero(noise).tolist():
                self._add_noise(train, index, noise[index])

    def _add_noise(self, train: Train, index: int, noise: float) -> None:
        link, symbols = train.ports.slot(int(train.places[index]))[0], train.symbols[index]
        if link not in self._noises:
            self._noises[link] = stream(self._seed, self._table.names[link], "noise")
        rng = self._noises[link]
        if count := rng.binomial(len(symbols), noise):
            places = rng.choice(len(symbols), count, replace=False)
            changed = symbols[places].astype(np.int64) + rng.integers(1, self._order, count)
            symbols[places] = changed % self._order
