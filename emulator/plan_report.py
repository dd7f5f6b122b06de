"""This module finds out what `ncemu plan` reports, without sending a packet."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from codec.schemes import SCHEMES
from emulator.coding.relays import RELAYS, recodes
from emulator.errors import ScenarioError, Undeliverable, in_file
from emulator.planning.build import wire
from emulator.planning.codes import CodeSummary, has_trap
from emulator.planning.filters import Placement, placements
from emulator.planning.flows import Periods, corrupted_links, full_strength_flows
from emulator.planning.gossip import GossipPlan, payload_size
from emulator.planning.pilot import pilot_run
from emulator.planning.plan import FixedPlan
from emulator.planning.planner import draft_plan, first_that_exists, make_plan
from emulator.planning.sizing import Sizer
from emulator.planning.vulnerability import Damage, Vulnerability
from emulator.planning.wiring import Wiring
from emulator.results.files import check_target
from emulator.results.path_conflicts import check_apart, inputs_of
from emulator.results.plan import (
    AttackerPlan,
    GossipOutlook,
    PlanResult,
    SinkPlan,
    Subgraph,
    WeakSpot,
    Withstanding,
)
from emulator.results.run import RESULT_FORMAT, bits_per_second
from emulator.scenario.changes import changed
from emulator.scenario.loading import ScenarioLike, load_scenario
from emulator.scenario.modes import MULTICASTS
from emulator.scenario.settings import Scenario
from topologies.building.network import fastest_subgraph
from topologies.errors import quoted
from topologies.flows.filters import suspects
from topologies.flows.sinks import min_cut_links, sink_flows

# So many of the weakest nodes, and of the weakest links, are listed.
LISTED = 20
# So many filters beyond the scenario's are placed, if nodes × links are no more than this.
FURTHER, SMALL = 3, 20_000
# The fastest subgraph is looked for unasked if sinks × links are no more than this.
LARGE = 50_000


def plan(
    scenario: ScenarioLike,
    *,
    settings: Mapping[str, Any] | None = None,
    withstand: int = 1,
    draw: str | Path | None = None,
) -> PlanResult:
    """Find what a scenario's network can carry, where it is weak, and the code of a run.

    `withstand` asks for the code that survives any so many bad links; `draw` names a PNG, SVG or
    PDF file for a drawing. A network that can deliver nothing is a result, with its `problem`.

    >>> plan("butterfly-jammed").sinks["t1"].clean_flow
    1
    """
    loaded = load_scenario(scenario, settings)
    if draw is not None:
        check_apart(inputs_of(loaded), [("--draw", Path(draw))])
        check_target(Path(draw), "--draw", (".png", ".svg", ".pdf"))
    with in_file(loaded._file):
        if loaded.transfer.mode not in MULTICASTS:
            return _for_a_protocol(loaded, draw)
        wiring = wire(loaded)
        try:
            made = make_plan(loaded, wiring)
            problem = made.warning
        except Undeliverable as error:
            made, problem = None, error.cause
        withstanding = _withstanding(loaded, wiring, withstand)

    network, names = wiring.network, wiring.link_names
    periods = Periods(wiring, loaded.code.generation_size + loaded.code.payload_symbols)
    bound = float(f"{(made.periods if made else periods).hardest[0].flows.clean.min():.9g}")
    fixed = made if isinstance(made, FixedPlan) else None
    if made and not fixed:  # an adaptive source will learn the code
        problem = None if bound else "the flows leave a sink nothing clean"
    sinks = {}
    for index, (sink, flows) in enumerate(full_strength_flows(wiring).items()):
        predicted = fixed.predicted[index] if fixed and fixed.predicted else (None, None)
        cut = tuple(names[link] for link in min_cut_links(network, sink))
        before = wiring.unit * network.cuts_before[sink]
        values = flows.min_cut, before, flows.error_flow, flows.clean_flow
        sinks[sink] = SinkPlan(*values, cut, *predicted)
    if draw is not None:
        _draw(wiring, draw, _expected_suspects(loaded, wiring))
    by_node, by_link = Vulnerability(network).rank(wiring.filters)

    def weak_spot(name: str, damage: Damage) -> WeakSpot:
        flows = wiring.unit * damage.clean_flow, wiring.unit * damage.error_flow
        return WeakSpot(name, damage.sink, *flows)

    return replace(
        _outline(loaded, wiring, sinks, bound),
        rounds=wiring.whole_rounds(fixed.rounds) if fixed else None,
        code=CodeSummary.of(fixed.code.emulated(loaded.seed)) if fixed else None,
        problem=problem,
        weakest_nodes=tuple(weak_spot(damage.culprit, damage) for damage in by_node[:LISTED]),
        weakest_links=tuple(weak_spot(names[d.culprit], d) for d in by_link[:LISTED]),
        withstand=withstanding,
        filters=wiring.filters,
        placements=_placements(loaded, wiring),
        transit_seconds=wiring.transit_over(network.links),
        fastest=_fastest(loaded, wiring),
    )


def _outline(
    scenario: Scenario, wiring: Wiring, sinks: Mapping[str, SinkPlan], bound: float | None
) -> PlanResult:
    """Fill in the fields that every protocol has."""
    network, names = wiring.network, wiring.link_names
    bits = None if bound is None else bits_per_second(scenario, wiring, bound)
    return PlanResult(
        format=RESULT_FORMAT,
        nodes=network.nodes_read,
        links=network.links_read,
        nodes_used=len(network.nodes),
        links_used=len(network.links) if wiring.is_dag else network.links_read,
        oriented=network.oriented,
        source=network.source,
        source_chosen=network.source_chosen,
        sinks_chosen=network.sinks_chosen,
        sinks=sinks,
        attackers=tuple(
            AttackerPlan(placed.node, placed.attack, tuple(names[link] for link in placed.links))
            for placed in wiring.attackers
        ),
        mode=scenario.transfer.mode,
        flow_bound=bound,
        flow_bound_bits_per_second=bits,
        notices=wiring.notices,
    )


def _for_a_protocol(scenario: Scenario, draw: str | Path | None) -> PlanResult:
    """Report the cuts of the graph as given. A protocol's error flows are not known."""
    made = make_plan(scenario)
    wiring, code = made.wiring, CodeSummary.of(made.code.emulated(scenario.seed))
    if draw is not None:
        _draw(wiring, draw, set())
    if not made.has_flow_bound:
        unknown = SinkPlan(None, None)
        outline = _outline(scenario, wiring, dict.fromkeys(wiring.network.sinks, unknown), None)
        gossip = _gossip_outlook(made) if isinstance(made, GossipPlan) else None
        return replace(outline, code=code, filters=wiring.filters, gossip=gossip)
    intact = made.periods.hardest[0].flows.clean.tolist()
    capacities = [link.model.capacity * (not link.is_way_back) for link in wiring.blueprint.links]
    cuts, sinks = sink_flows(wiring.network, (), capacities), {}
    for (sink, flows), clean in zip(cuts.items(), intact, strict=True):
        links = min_cut_links(wiring.network, sink, capacities)
        cut = tuple(wiring.link_names[link] for link in links if capacities[link])
        sinks[sink] = SinkPlan(flows.min_cut, flows.min_cut, None, clean, cut)
    return replace(_outline(scenario, wiring, sinks, min(intact)), code=code)


def _draw(wiring: Wiring, file: str | Path, suspected: set[tuple[str, str]]) -> None:
    from emulator.report.drawing import save_network

    if not wiring.network.graph.size():
        raise ScenarioError("--draw", f"cannot draw {wiring.network.links_read:,} links")
    save_network(wiring, Path(file), suspected)


def _gossip_outlook(made: GossipPlan) -> GossipOutlook:
    wiring, code = made.wiring, made.code.emulated(made.scenario.seed)
    attacked = {id(wiring.blueprint.links[i]) for placed in wiring.attackers for i in placed.links}
    crossings = wiring.shortest_paths(lambda link: id(link) in attacked)
    defences = ["the trap at the sinks, which an insider passes"] * has_trap(code)
    defences += [f"filters at {len(wiring.filtering):,} honest nodes"] * bool(wiring.filtering)
    defences += ["every chunk is checked against the source's hashes"] * (made.strategy != "rlnc")
    size = payload_size(made.scenario)
    return GossipOutlook(
        made.strategy,
        ceil(size / code.data_bytes),
        made.arrival_bound(size),
        sum(crossings[sink] == 0 for sink in wiring.network.sinks),
        "; ".join(defences) or "none, so that one polluted packet can spread to every node",
    )


def _fastest(scenario: Scenario, wiring: Wiring) -> Subgraph | None:
    network = wiring.network
    is_in_use = scenario.topology is not None and scenario.topology.subgraph == "fastest"
    if is_in_use or len(network.sinks) * len(network.links) > LARGE:
        return None
    links = fastest_subgraph(network).links
    return Subgraph(len(links), wiring.transit_over(links))


def _expected_suspects(scenario: Scenario, wiring: Wiring) -> set[tuple[str, str]]:
    """The links that filters and sinks would come to suspect, once every attacker had struck."""
    network, watchers = wiring.network, {*wiring.filtering, *wiring.network.sinks}
    attacked, polluted_nodes, polluted = corrupted_links(wiring), set(), set()
    for index, link in enumerate(network.links):
        if index in attacked or link.tail in polluted_nodes:
            polluted.add(index)
            polluted_nodes |= {link.head} - wiring.filtering
    seen = {index for index, link in enumerate(network.links) if link.head in watchers}
    mixes = recodes(RELAYS[scenario.relays.kind])
    found = suspects(network, seen - polluted, seen & polluted, set(wiring.filters), mixes=mixes)
    return {(network.links[index].tail, network.links[index].head) for index in found}


def _placements(scenario: Scenario, wiring: Wiring) -> tuple[Placement, ...]:
    """Place each count of filters up to the scenario's, and on a small network a few more."""
    network, count = wiring.network, scenario.filters.nodes
    more = FURTHER * (len(network.nodes) * len(network.links) <= SMALL)
    fixed, more = ((), count + more) if isinstance(count, int) else (wiring.filters, more)
    found = placements(network, fixed, more) if more else ()
    return tuple(replace(placed, mean_flow=wiring.unit * placed.mean_flow) for placed in found)


def _withstanding(scenario: Scenario, wiring: Wiring, bad_links: int) -> Withstanding:
    """Size a code as for a planned transfer, with the worst case of so many links as attacker."""
    if isinstance(bad_links, bool) or not isinstance(bad_links, int) or bad_links < 0:
        cause = f"expected a number of links from 0 up, got {quoted(bad_links)}"
        raise ScenarioError("--withstand", cause)
    bounds = Vulnerability(wiring.network).worst_case(bad_links).values()
    cut, error, clean = wiring.unit * np.array([astuple(bound) for bound in bounds]).T
    flows = clean.min().item(), error.max().item()
    if not flows[0]:
        return Withstanding(bad_links, *flows, None, None, "they can leave a sink no clean flow")
    free: dict[str, Any] = {
        "transfer.mode": "planned",
        "filters": {},
        "transfer.rounds": "auto",
        "code.error_rank": "auto",
        "code.trap_size": "auto",
    }
    if not SCHEMES[scenario.code.scheme].corrects_errors:
        free["code.scheme"] = "sparse-graph"
    scenario = changed(scenario, free, Path())
    try:
        honest = wire(scenario) if wiring.steps != 1 else wiring
        honest = replace(honest, attackers=(), filters=(), filtering=frozenset())
        draft = draft_plan(FixedPlan, scenario, honest)
        steps = draft.wiring.steps
        rounds = min(draft.rounds, ceil(scenario.code.generation_size * steps / flows[0]))
        samples = [
            pilot_run(draft, period, None).attacked((cut - clean) / steps, error / steps, rounds)
            for period in draft.periods.hardest
        ]
        if not (candidates := Sizer(scenario.code, samples, None).candidates()):
            raise Undeliverable(None, "with the links' losses they can leave a sink too little")
        sizes, code = first_that_exists(scenario, candidates)
    except ScenarioError as refusal:
        return Withstanding(bad_links, *flows, None, None, refusal.cause)
    summary = CodeSummary.of(code.emulated(scenario.seed))
    return Withstanding(bad_links, *flows, draft.wiring.whole_rounds(sizes.rounds), summary, None)
