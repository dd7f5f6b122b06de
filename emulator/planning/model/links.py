"""The links of the synchronous model carry all of a node's slots at once."""

import math
from dataclasses import dataclass

import numpy as np

from codec import Code
from codec.field import Symbols
from codec.field.backend import Indices
from emulator.network.attacker import Attacker
from emulator.network.attacks import Jam
from emulator.network.link import with_noise
from emulator.network.packet import Packet
from emulator.planning.model import kernels
from emulator.planning.model.layout import Layout, Mask, Ports, Times
from emulator.planning.wiring import Wiring
from emulator.randomness import derive_word, stream

_NO_NOISE = np.empty(0)


@dataclass(slots=True)
class Batch:
    """A batch is a node's outgoing slots in some rounds. Only `filled` ones have a packet."""

    places: Indices
    times: Times
    filled: Mask
    symbols: Symbols


class ModelLinks:
    """These links apply the attackers, outages, loss, noise and delay of `emulator.network`."""

    def __init__(self, wiring: Wiring, layout: Layout, code: Code, seed: int) -> None:
        self._layout, self._names, self._seed = layout, wiring.link_names, seed
        self._order = code.field.order
        self._seeds = layout.seeds ^ np.uint64(derive_word("links", seed))
        self._links = layout.links.copy()
        self._is_noisy = bool(layout.states[:, kernels.NOISE].any())
        self._noises: dict[int, np.random.Generator] = {}
        self._attackers = {
            name: [
                Attacker(placed, code, stream(seed, "attack", name, number))
                for number, placed in enumerate(placements)
            ]
            for name, placements in wiring.attackers_at.items()
        }
        self._spent: dict[Attacker, int] = {}

    def transmit(self, batch: Batch, ports: Ports, generation: int) -> None:
        """Turn a batch that is ready to leave a node into the one that arrives."""
        places, times, filled = batch.places, batch.times, batch.filled
        links = self._layout.states, self._links, self._layout.columns[ports.writes]
        is_open = np.empty(len(places), bool)
        kernels.queue(*links, places, times, is_open, filled)
        for attacker in self._attackers.get(ports.name, ()):
            self._attack(attacker, batch, ports, is_open, generation)
        noise = np.zeros(len(places)) if self._is_noisy else _NO_NOISE
        kernels.impair(*links, self._seeds, places, times, is_open, filled, noise)
        if len(noise) and len(noisy := np.flatnonzero(noise)):
            slots = self._layout.slots(ports.writes, places[noisy])
            for row, (link, _) in zip(noisy.tolist(), slots, strict=True):
                if link not in self._noises:
                    self._noises[link] = stream(self._seed, self._names[link], "noise")
                rng = self._noises[link]
                batch.symbols[row] = with_noise(batch.symbols[row], self._order, noise[row], rng)

    def _attack(
        self, attacker: Attacker, batch: Batch, ports: Ports, is_open: Mask, generation: int
    ) -> None:
        attack, links = attacker.attack, self._layout.columns[ports.writes, kernels.LINK].tolist()
        is_attacked = np.array([link in attacker.placed.links for link in links])
        exposed = is_open & is_attacked[batch.places % len(links)]
        struck = self._struck(attacker, batch, exposed)
        if type(attack) is Jam:  # it reads nothing, so one draw serves the whole batch
            batch.symbols[struck] = attack.noise(int(np.count_nonzero(struck)))
            batch.filled |= struck
            return
        # An attack may keep the packets that it is shown, so it writes into a copy.
        honest, batch.symbols = batch.symbols, batch.symbols.copy()
        rows = np.flatnonzero(exposed)
        slots = self._layout.slots(ports.writes, batch.places[rows])
        for row, (_, slot) in zip(rows.tolist(), slots, strict=True):
            packet = Packet(generation, 0, slot, honest[row] if batch.filled[row] else None)
            if packet.symbols is not None:
                attack.overhear(packet)
            if struck[row]:
                sent = attacker.corrupt(attack, packet)
                batch.filled[row] = sent is not None
                if sent is not None:
                    batch.symbols[row] = sent

    def _struck(self, attacker: Attacker, batch: Batch, exposed: Mask) -> Mask:
        placed, struck = attacker.placed, exposed.copy()
        if placed.at > -math.inf or placed.until < math.inf:
            struck &= (placed.at <= batch.times) & (batch.times < placed.until)
        if placed.probability < 1:
            struck &= attacker.attack.rng.random(len(struck)) < placed.probability
        if placed.budget is not None:
            spent = np.cumsum(struck) + (self._spent[attacker] if batch.places[0] else 0)
            self._spent[attacker] = int(spent[-1])
            struck &= spent <= placed.budget
        return struck
