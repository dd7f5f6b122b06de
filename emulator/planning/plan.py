"""Everything that is settled before the first packet. All nodes work out the same plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil

from codec import Field
from codec.code import check_sizes
from emulator.errors import ScenarioError, Undeliverable, at_key
from emulator.network.relays import RELAYS, Slot
from emulator.planning.build import wire
from emulator.planning.carriers import Ranks
from emulator.planning.codes import CodeSpec
from emulator.planning.sizing import Sizer, Sizes
from emulator.planning.supply import Supply
from emulator.planning.timetable import coded_timetable, routed_timetable
from emulator.planning.wiring import Wiring
from emulator.scenario.settings import Scenario

MAX_WINDOW = 256
MAX_NODE_PACKETS = 1 << 16
MAX_ATTEMPT_BYTES = 4 << 30


@dataclass(frozen=True, eq=False)
class Plan:
    """`window` is the attempts in flight, and `transit` the seconds to the farthest sink."""

    scenario: Scenario
    wiring: Wiring
    code: CodeSpec
    rounds: int
    window: int
    transit: float
    source_rows: Mapping[Slot, int | None]
    routes: Mapping[Slot, Slot]
    expected: Ranks
    warning: str | None

    @property
    def attempt_seconds(self) -> float:
        return self.rounds * self.scenario.links.round

    def description(self) -> tuple[object, ...]:
        """What decides the packets of an attempt, as plain values with a stable `repr`."""
        return self.wiring.description(), self.code, self.rounds, self.scenario.relays.kind

    def predicted(self, sink: int) -> tuple[float, float]:
        """The error rank and the injected rank that the flows give a sink, on average."""
        erased = max(0.0, self.code.generation_size - float(self.expected.clean[sink]))
        return round(erased, 6), float(self.expected.injected[sink])


def make_plan(scenario: Scenario, wiring: Wiring | None = None) -> Plan:
    settings = scenario.code
    with at_key("code"):
        check_sizes(settings.generation_size, settings.payload_symbols)
        field = Field(settings.field)
    wiring = wiring or wire(scenario)
    supply = supply_for(scenario, wiring)
    sizes, code = first_that_exists(scenario, Sizer(scenario, supply, wiring.network.sinks))
    rounds = sizes.rounds
    _check_load(
        wiring, rounds, (settings.generation_size + settings.payload_symbols) * field.dtype.itemsize
    )

    trees = supply.trees
    timetable = (
        routed_timetable(wiring, trees, rounds) if trees else coded_timetable(wiring, rounds)
    )
    seconds = scenario.links.round
    transit = max(
        wiring.longest_path([m.delay + m.jitter + seconds for m in wiring.models]).values()
    )
    # Real transports add delays of their own, which a few more attempts in flight cover.
    spare = 2 if scenario.transport.kind == "memory" else 8
    window = min(MAX_WINDOW, ceil(transit / (rounds * seconds)) + spare)
    return Plan(
        scenario,
        wiring,
        code,
        rounds,
        window,
        transit,
        timetable.source_rows,
        timetable.routes,
        supply.expected(rounds),
        sizes.warning,
    )


def supply_for(scenario: Scenario, wiring: Wiring) -> Supply:
    code, relays = scenario.code, RELAYS[scenario.relays.kind].plans_as
    return Supply(wiring, relays, code.field, code.generation_size + code.payload_symbols)


def first_that_exists(scenario: Scenario, sizer: Sizer) -> tuple[Sizes, CodeSpec]:
    refusals = []
    for sizes in sizer.candidates():
        code = CodeSpec.of(scenario.code, sizes.error_rank, sizes.trap_size)
        try:
            code.emulated(scenario.seed)
        except ScenarioError as error:
            refusals.append(error)
        else:
            return sizes, code
    first, settings = refusals[0], scenario.code
    if first.key == "code.trap_size" and settings.trap_size == "auto":
        raise Undeliverable(
            "code.payload_symbols",
            "one attempt lets in more junk than a trap in these packets can catch; use longer "
            "packets, fewer rounds or lower capacities",
        )
    if first.key == "code.error_rank" and settings.error_rank == "auto":
        raise Undeliverable(first.key, first.cause)
    raise first


def _check_load(wiring: Wiring, rounds: int, packet_bytes: int) -> None:
    for ports in (wiring.inputs, wiring.outputs):
        for node, capacities in ports.items():
            if (packets := rounds * sum(capacities.values())) > MAX_NODE_PACKETS:
                raise ScenarioError(
                    "links.capacity",
                    f"{node!r} would handle {packets:,} packets in the {rounds:,} rounds of one "
                    f"generation, over the limit of {MAX_NODE_PACKETS:,}",
                )
    size = rounds * sum(link.capacity for link in wiring.network.links) * packet_bytes
    if size > MAX_ATTEMPT_BYTES:
        raise ScenarioError(
            "code.generation_size",
            f"one generation would put {size >> 30} GiB on the links, "
            f"over the limit of {MAX_ATTEMPT_BYTES >> 30} GiB",
        )
