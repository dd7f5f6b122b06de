"""This module plans a gossip broadcast: its code, its limits, and the bound on its time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from codec.code import MAX_CODEWORD_SYMBOLS, MAX_PAYLOAD_SYMBOLS
from emulator.errors import ScenarioError
from emulator.planning.build import wire_as_given
from emulator.planning.codes import CodeSpec, packet_bits, protocol_code
from emulator.planning.flows import Periods
from emulator.planning.plan import Plan
from emulator.scenario.effects import SCHEME_OPTIONS, given_keys
from emulator.scenario.settings import CodeSettings, Filters, Scenario
from emulator.scenario.values import Automatic
from topologies.errors import Notice, some_of

#: Every node holds the whole payload, and all of them together may hold so many bytes.
MAX_HELD_BYTES = 8 << 30
#: Each node also keeps some state for each generation.
MAX_HELD_GENERATIONS = 2_000_000
# At rate 1/2, GF(256) has enough evaluation points for so many chunks of data.
_MOST_REED_SOLOMON_CHUNKS = 128
# One polluted packet that passes a check spreads through the whole mesh, and a run checks millions.
# So every check has one symbol more than those of a multicast, which miss once in 2^24.
SPARE_CHECK_SYMBOLS = 1
# On a real transport, an answer may take these seconds beyond the emulated delays. A node that
# asked again sooner would be sent packets that it does not need.
_REAL_SLACK = 0.1
# The trap needs packets that are longer than their header. So many symbols more also hold the
# trap and the digest.
_SPARE_SYMBOLS = 256


@dataclass(frozen=True, eq=False)
class GossipPlan(Plan):
    """This is the plan of a gossip broadcast. Its scenario has the sizes that "auto" stood for."""

    @property
    def strategy(self) -> str:
        return self.scenario.gossip.strategy

    @property
    def has_flow_bound(self) -> bool:
        return False

    @property
    def filter_symbols(self) -> int:
        is_auto = self.scenario.filters.symbols == "auto"
        return super().filter_symbols + SPARE_CHECK_SYMBOLS * is_auto

    @cached_property
    def has_pollution(self) -> bool:
        """Whether anything can change packets. If not, polluted ones need not be counted."""
        is_noisy = any(state.noise for model in self.wiring.models for state in model.states)
        return is_noisy or bool(self.wiring.attackers)

    @cached_property
    def round_trip(self) -> float:
        """The longest time from a message to its answer, if each waits behind one packet."""
        models = {id(model): model for model in self.wiring.models}.values()
        seconds = self.wiring.round_seconds
        one_way = max(model.longest_delay + seconds / model.least_capacity for model in models)
        return 2 * one_way + _REAL_SLACK * self.is_real_time

    def arrival_bound(self, size: int) -> float:
        """The source's time to send so many bytes once, plus the delay to the farthest sink."""
        wiring, code, source = self.wiring, self.code, self.wiring.network.source
        links = [wiring.blueprint.links[index] for index in wiring.blueprint.links_at[source][1]]
        packet_bytes = packet_bits(code) / 8
        speed = sum(
            link.model.capacity * (packet_bytes if link.model.counts_bits else code.payload_bytes)
            for link in links
            if not link.is_way_back
        )
        upload = wiring.uploads.get(source, math.inf) * packet_bytes
        delays = wiring.shortest_paths(lambda link: min(state.delay for state in link.model.states))
        farthest = max(delays[sink] for sink in wiring.network.sinks)
        return size / min(speed / wiring.round_seconds, upload) + farthest

    def description(self) -> tuple[object, ...]:
        checks = self.filter_symbols, self.scenario.filters.check_time
        return *super().description(), self.strategy, *checks


def gossip_plan(scenario: Scenario) -> GossipPlan:
    scenario, notices = _for_strategy(scenario)
    size = payload_size(scenario)
    if isinstance(scenario.code.payload_symbols, Automatic):
        scenario = _with_symbols(scenario, _fitting_symbols(scenario, size))
    code = _code(scenario)
    if scenario.topology is not None and scenario.topology.nodes is not None:
        _check_memory(scenario, code, scenario.topology.nodes, size)  # before the graph is built
    wiring = wire_as_given(scenario)
    _check_memory(scenario, code, len(wiring.network.nodes), size)
    wiring = replace(wiring, notices=(*wiring.notices, *map(str, notices)))
    return GossipPlan(scenario, wiring, Periods(wiring, code.packet_symbols), code)


def payload_size(scenario: Scenario) -> int:
    """The payload's bytes. A missing file counts as empty, and is reported when it is opened."""
    path = scenario.payload.file
    return scenario.payload.size if path is None else path.stat().st_size if path.is_file() else 0


def _for_strategy(scenario: Scenario) -> tuple[Scenario, list[Notice]]:
    """Take the end-to-end code and the filters, which only RLNC uses, from a baseline strategy."""
    strategy, code = scenario.gossip.strategy, scenario.code
    if strategy == "rlnc":
        return scenario, []
    if strategy == "reed-solomon" and code.generation_size > _MOST_REED_SOLOMON_CHUNKS:
        cause = f"must be at most {_MOST_REED_SOLOMON_CHUNKS} for Reed-Solomon chunks in GF(256)"
        raise ScenarioError("code.generation_size", cause)
    of_the_code = "scheme", "field", "error_rank", *SCHEME_OPTIONS
    unused = [f"code.{key}" for key in given_keys(code, of_the_code)]
    unused += [f"filters.{key}" for key in given_keys(scenario.filters, Filters.model_fields)]
    sizes: dict[str, Any] = code.model_dump(include={"generation_size", "payload_symbols"})
    plain = {"code": CodeSettings(scheme="plain", **sizes), "filters": Filters()}
    text = f"no effect on the strategy {strategy}, whose chunks are checked against hashes"
    return scenario.model_copy(update=plain), [Notice(some_of(unused), text)] * bool(unused)


def _code(scenario: Scenario) -> CodeSpec:
    """Where every honest node has the key, the trap need only detect pollution, not cancel it."""
    all_have_the_key = scenario.topology is not None and scenario.topology.sinks in (None, "all")
    return protocol_code(scenario, 1 + SPARE_CHECK_SYMBOLS if all_have_the_key else None)


def _with_symbols(scenario: Scenario, symbols: int) -> Scenario:
    code = scenario.code.model_copy(update={"payload_symbols": symbols})
    return scenario.model_copy(update={"code": code})


def _fitting_symbols(scenario: Scenario, size: int) -> int:
    """The fewest payload symbols with which the payload fills as few generations as it can."""
    settings = scenario.code
    rows, bytes_each = settings.generation_size, math.log2(settings.field) / 8
    most = min(MAX_PAYLOAD_SYMBOLS, MAX_CODEWORD_SYMBOLS // rows)

    def room(symbols: int) -> int:
        return _code(_with_symbols(scenario, symbols)).emulated(scenario.seed).data_bytes

    wanted = size / max(1, math.ceil(size / room(most)))
    least = rows + _SPARE_SYMBOLS + (0 if settings.trap_size == "auto" else settings.trap_size)
    symbols = min(most, max(least, math.ceil(wanted / rows / bytes_each)))
    while symbols < most and (short := wanted - room(symbols)) > 0:
        symbols = min(most, symbols + math.ceil(short / rows / bytes_each))
    return symbols


def _check_memory(scenario: Scenario, code: CodeSpec, nodes: int, size: int) -> None:
    built = code.emulated(scenario.seed)
    generations = math.ceil(size / built.data_bytes)
    symbols = nodes * generations * code.generation_size * code.packet_symbols
    key = "payload.size" if scenario.payload.file is None else "payload.file"
    if (held := symbols * built.field.dtype.itemsize) > MAX_HELD_BYTES:
        raise ScenarioError(
            key,
            f"{nodes:,} nodes would hold {held / 2**30:,.1f} GiB in all, and gossip's limit is "
            f"{MAX_HELD_BYTES >> 30} GiB; send less, or to fewer nodes",
        )
    if nodes * generations > MAX_HELD_GENERATIONS:
        raise ScenarioError(
            key,
            f"{nodes:,} nodes would each hold {generations:,} generations, and gossip's limit is "
            f'{MAX_HELD_GENERATIONS:,} in all; set code.payload_symbols = "auto"',
        )
