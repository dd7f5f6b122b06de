"""Building a plan's nodes, links and attackers."""

import math
from collections.abc import Callable, Mapping, Sequence

from codec.field import Symbols
from codec.field.recoder import avoids_zero
from emulator.network.attacker import Attacker
from emulator.network.attacks import ATTACKS
from emulator.network.crossing import Crossing, Tap
from emulator.network.filter import Dealer, Filter, Sightings, secret_matrix
from emulator.network.link import Links
from emulator.network.mixer import Mixing
from emulator.network.node import Listener, Node
from emulator.network.packet import Attempt, Train
from emulator.network.relays import RELAYS, Buffered, RelayContext
from emulator.network.stretch import Stretch
from emulator.planning.codes import CodeBook
from emulator.planning.plan import Plan
from emulator.randomness import stream
from emulator.scenario.keys import filter_secret, seed_secret

Listen = Callable[[Attempt], Listener]


def secrets_for(plan: Plan, shared_secret: bytes) -> dict[str, bytes]:
    return {name: filter_secret(shared_secret, name) for name in plan.wiring.filters}


class Assembly:
    """Makes the parts for one transfer, each with a random stream from `seed` and its name.

    `filter_secrets` are those that this process holds, by node; they default to the seed's.
    """

    def __init__(
        self,
        plan: Plan,
        codes: CodeBook,
        seed: int,
        transfer: bytes = b"",
        filter_secrets: Mapping[str, bytes] | None = None,
    ) -> None:
        self.plan, self.codes, self.seed = plan, codes, seed
        self._wiring, self._code = plan.wiring, codes.base
        #: The most attempts that any part remembers.
        self.limit = 2 * plan.window + 8
        self.links = Links(plan.wiring.table, self._code.field.order, seed)
        relays = plan.scenario.relays
        self._relay = RELAYS[relays.kind]
        self._least_weight = int(relays.weights == "auto" and avoids_zero(self._code.field.order))
        self._wait = math.inf if relays.wait is None else relays.wait
        self.attackers: list[Attacker] = []
        self.sightings = Sightings(len(plan.wiring.models))
        #: A trial that keeps no sightings spares its sinks the look at each packet.
        self.names_suspects = True
        self.filters: dict[str, Filter] = {}
        self._dealer: Dealer | None = None
        if filter_secrets is None and plan.wiring.filters:
            filter_secrets = secrets_for(plan, seed_secret(seed))
        self._matrices = {
            name: secret_matrix(self._code, plan.filter_symbols, secret, transfer)
            for name, secret in (filter_secrets or {}).items()
        }

    @property
    def key_bytes(self) -> int:
        return 0 if self._dealer is None else self._dealer.dealt_bytes

    def deal(self, codeword: Symbols) -> dict[str, Symbols]:
        """For the source: a generation's keys for every filter, since it cannot tell who turned."""
        if self._matrices and self._dealer is None:
            self._dealer = Dealer(self._code, self._matrices)
        return {} if self._dealer is None else self._dealer.deal(codeword)

    def filter_at(self, name: str) -> Filter | None:
        if name in self._wiring.filtering and name not in self.filters:
            matrix = self._matrices[name]
            self.filters[name] = Filter(self._code, matrix, self.limit, self.sightings)
        return self.filters.get(name)

    def deal_here(self, sent: Train, codeword: Symbols) -> None:
        """Before a crossing: the keys leave with an attempt's first round."""
        if self._matrices and sent.burst.first == 0:
            for name, keys in self.deal(codeword).items():
                if name in self.filters:
                    time = sent.times[0] + self.plan.key_delays[name]
                    self.filters[name].learn(sent.burst.attempt.generation, keys, time)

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
        context = RelayContext(
            name,
            self._code.field,
            self._code.packet_symbols,
            self.plan.rounds,
            *self._wiring.ports[name],
            self.seed,
            self.plan.timetable.routes,
            self._least_weight,
        )
        return Node(context, self._relay, self.limit, self._wait, listen)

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
        wiring, layout, stretch = self._wiring, self._wiring.layout, self._stretch()
        names = layout.names if stretch is None else layout.busy
        nodes = {name: self.node(name, sinks.get(name)) for name in names[1:]}
        attackers = {name: self.attackers_at(name) for name in wiring.attackers_at}
        for name in wiring.filters:
            self.filter_at(name)
        parts = self.links, attackers, self.filters, self.limit, taps
        return Crossing(layout, nodes, stretch, *parts)

    def _stretch(self) -> Stretch | None:
        field, layout = self._code.field, self._wiring.layout
        if field._product is None or len(layout.runs) == 1 or not issubclass(self._relay, Buffered):
            return None
        return Stretch(
            layout,
            self.links,
            field,
            self._relay,
            seed=self.seed,
            least_weight=self._least_weight,
            wait=self._wait,
        )
