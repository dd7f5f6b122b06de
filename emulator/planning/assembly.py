"""Building a plan's nodes, links and attackers."""

import math
from collections.abc import Callable, Mapping, Sequence

from codec.field.recoder import avoids_zero
from emulator.network.attacker import Attacker
from emulator.network.attacks import ATTACKS
from emulator.network.crossing import Crossing, Tap
from emulator.network.link import Links
from emulator.network.mixer import Mixing
from emulator.network.node import Listener, Node
from emulator.network.packet import Attempt
from emulator.network.relays import RELAYS, RelayContext
from emulator.planning.codes import CodeBook
from emulator.planning.plan import Plan
from emulator.randomness import stream

Listen = Callable[[Attempt], Listener]


class Assembly:
    """Makes the parts for one transfer, each with a random stream from `seed` and its name."""

    def __init__(self, plan: Plan, codes: CodeBook, seed: int) -> None:
        self.plan, self.codes, self.seed = plan, codes, seed
        self._wiring, self._code = plan.wiring, codes.base
        #: The most attempts that any part remembers.
        self.limit = 2 * plan.window + 8
        self.links = Links(plan.wiring.table, self._code.field.order, seed)
        self.attackers: list[Attacker] = []

    def mixing(self) -> Mixing:
        wiring, settings = self._wiring, self.plan.scenario.source
        return Mixing(
            self._code.field,
            wiring.ports[wiring.network.source][1],
            wiring.step_seconds,
            stream(self.seed, "source"),
            settings.coding,
            settings.density,
            self.plan.timetable.rows,
        )

    def node(self, name: str, listen: Listen | None) -> Node:
        settings, field = self.plan.scenario.relays, self._code.field
        context = RelayContext(
            name,
            field,
            self._code.packet_symbols,
            self.plan.rounds,
            *self._wiring.ports[name],
            self.seed,
            self.plan.timetable.routes,
            int(settings.weights == "auto" and avoids_zero(field.order)),
        )
        wait = math.inf if settings.wait is None else settings.wait
        return Node(context, RELAYS[settings.kind], self.limit, wait, listen)

    def attackers_at(self, name: str) -> list[Attacker]:
        attackers = [
            Attacker(
                ATTACKS[placed.attack](self._code, stream(self.seed, "attack", name, number)),
                placed,
                self._wiring.ports[name][1],
                self.codes.of,
                self.limit,
            )
            for number, placed in enumerate(self._wiring.attackers_at.get(name, ()))
        ]
        self.attackers += attackers
        return attackers

    def crossing(self, sinks: Mapping[str, Listen], taps: Sequence[Tap] = ()) -> Crossing:
        wiring = self._wiring
        nodes = {name: self.node(name, sinks.get(name)) for name in wiring.network.nodes[1:]}
        attackers = {name: self.attackers_at(name) for name in wiring.attackers_at}
        return Crossing(wiring.ports, nodes, self.links, attackers, taps)
