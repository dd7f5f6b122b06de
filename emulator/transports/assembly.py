"""Building a plan's nodes and links."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from codec import Code
from emulator.network.attacker import Attacker
from emulator.network.attacks import ATTACKS
from emulator.network.link import Link
from emulator.network.node import Deliver, Node
from emulator.network.relays import RELAYS, RelayContext
from emulator.planning.plan import Plan
from emulator.randomness import stream
from emulator.results.tally import Tally
from emulator.transfer.source import Mixer, Source


class Assembly:
    """Makes the parts for one transfer, each with a random stream from `seed` and its name."""

    def __init__(self, plan: Plan, code: Code, seed: int) -> None:
        self.plan, self.code, self._seed = plan, code, seed
        self._wiring, self._network = plan.wiring, plan.wiring.network
        self.attackers: list[Attacker] = []

    def source(self, chunks: Iterator[tuple[int, bytes]], *, retries: int) -> Source:
        mixer = Mixer(self.code, self.plan.source_rows, stream(self._seed, "source"))
        tallies = [Tally() for _ in self._network.sinks]
        return Source(self.code, mixer, chunks, tallies, window=self.plan.window, retries=retries)

    def node(self, name: str, deliver: Deliver | None) -> Node:
        context = RelayContext(
            name=name,
            field=self.code.field,
            packet_symbols=self.code.packet_symbols,
            rounds=self.plan.rounds,
            inputs=self._wiring.inputs[name],
            outputs=self._wiring.outputs[name],
            rng=stream(self._seed, "node", name),
            routes=self.plan.routes,
        )
        return Node(context, RELAYS[self.plan.scenario.relays.kind], self.plan.window, deliver)

    def links_from(self, name: str) -> dict[int, Link]:
        on_link: dict[int, list[Attacker]] = defaultdict(list)
        for number, placed in enumerate(self._wiring.attackers_at.get(name, ())):
            attack = ATTACKS[placed.attack](self.code, stream(self._seed, "attack", name, number))
            attacker = Attacker(attack, placed.probability, placed.budget, self.plan.window)
            self.attackers.append(attacker)
            for index in placed.links:
                on_link[index].append(attacker)
        return {index: self._link(index, on_link[index]) for index in self._wiring.outputs[name]}

    def _link(self, index: int, attackers: Sequence[Attacker]) -> Link:
        return Link(
            self._wiring.models[index],
            self.plan.scenario.links.round,
            self.code.field.order,
            attackers,
            self._seed,
            self._wiring.link_names[index],
        )
