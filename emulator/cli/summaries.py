"""These are the summaries that the commands print for a person to read."""

from collections.abc import Sequence

from emulator.cli.terminal import say, say_table
from emulator.experiments.points import Point
from emulator.experiments.trials import SinkOutcome
from emulator.results import wording
from emulator.results.node import NodeResult
from emulator.results.plan import PlanResult, WeakSpot, Withstanding
from emulator.results.run import RunResult
from emulator.results.wording import code_text, counted, listed, time_text

#: A long list of sinks or of weak spots is cut to this many rows.
SHOWN = 5


def show_run(result: RunResult) -> None:
    say(*wording.run_text(result))
    if rows := wording.sink_rows(result):
        say_table(rows)
    say(wording.traffic_text(result), *wording.defence_text(result))
    say(f"{wording.run_headline(result)}.")
    sinks = result.sinks.items()
    files = [f"  {name}: {sink.file}" for name, sink in sinks if sink.file is not None]
    failures = [
        f"  {name}, last failure: {sink.last_failure}"
        for name, sink in sinks
        if not sink.delivered and sink.last_failure
    ]
    for lines in (files, failures):
        if len(lines) > wording.MOST_ROWS:
            lines[SHOWN:] = [f"  and {len(lines) - SHOWN:,} more"]
        say(*lines)


def show_node(result: NodeResult) -> None:
    outcome = "delivered" if result.delivered else "not delivered"
    place = f", in {result.file}" if result.file else ""
    say(f"{result.role} {result.node}: {outcome}{place}")
    for name, sink in (result.sinks or {}).items():
        rate, mean = wording.rate_text(8 * sink.goodput_bytes_per_second), sink.latency_mean_seconds
        latency = f", latency {time_text(mean)}" if mean else ""
        say(f"  {name}: {rate}, {sink.packets_per_round:.3f} packets per round{latency}")


def _show_weakest(what: str, spots: Sequence[WeakSpot]) -> None:
    rows = [
        {
            f"if this {what} were Byzantine": spot.name,
            "worst sink": spot.sink,
            "clean flow": f"{spot.clean_flow:.4g}",
            "error flow": f"{spot.error_flow:.4g}",
        }
        for spot in spots[:SHOWN]
    ]
    if rows:
        say_table(rows, labels=2)


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def show_plan(plan: PlanResult) -> None:
    chosen, oriented = " (chosen for you)", " after orientation" if plan.oriented else ""
    attackers = listed(f"{placed.node} ({placed.attack})" for placed in plan.attackers) or "none"
    unit = "" if plan.flow_bound is None else " Cuts and flows are in packets per round."
    say(
        f"Network: {counted(plan.nodes, 'node')} and {counted(plan.links, 'link')}, of which "
        f"{plan.nodes_used:,} and {plan.links_used:,} are in use{oriented}.",
        f"Source: {plan.source}{chosen if plan.source_chosen else ''}. "
        f"Sinks: {listed(plan.sinks)}{chosen if plan.sinks_chosen else ''}.",
        f"Attackers: {attackers}.{unit}",
    )
    if plan.flow_bound is None:
        _show_without_flows(plan)
        return
    columns = {"cut as read": "min_cut_before"} if plan.oriented else {}
    columns |= {"min cut": "min_cut", "error flow": "error_flow", "clean flow": "clean_flow"}
    if plan.rounds is not None:
        columns |= {"error rank": "error_rank", "injected rank": "injected_rank"}
    rows = [
        {"sink": name} | {heading: _number(getattr(sink, key)) for heading, key in columns.items()}
        for name, sink in plan.sinks.items()
    ]
    say_table(rows)
    say(f"Flow bound: {wording.flow_text(plan.flow_bound, plan.flow_bound_bits_per_second)}.")
    if plan.fastest is not None and plan.fastest.links_used < plan.links_used:
        say(
            f'With topology.subgraph = "fastest", {plan.fastest.links_used:,} of the '
            f"{plan.links_used:,} links would keep the min-cut, and a round would cross in "
            f"{time_text(plan.fastest.transit_seconds)}, not {time_text(plan.transit_seconds)}."
        )
    if plan.mode == "adaptive":
        say("The transfer is adaptive, so its source will learn the code.")
    if plan.code is not None:
        say(*code_text(plan.code, plan.rounds))
    if plan.problem:
        say(f"Problem: {plan.problem}.")
    if plan.filters:
        say(f"Filters: {listed(plan.filters)}. The flows and the weak spots allow for them.")
    _show_weakest("node", plan.weakest_nodes)
    _show_weakest("link", plan.weakest_links)
    if len(plan.placements) > 1:
        say("With filters placed against any one Byzantine node:")
        rows = [
            {
                "filters": str(len(placement.filters)),
                "at": listed(placement.filters),
                "nodes that leave a sink nothing": str(placement.stranding),
                "mean flow": f"{placement.mean_flow:.3f}",
            }
            for placement in plan.placements
        ]
        say_table(rows, labels=2)
    if plan.withstand is None:
        say(f"Weak spots and codes against bad links are for multicasts, and not for {plan.mode}.")
    else:
        _show_withstanding(plan, plan.withstand)


def _show_without_flows(plan: PlanResult) -> None:
    if plan.gossip is None:
        say("The network is too large for a max-flow to every sink, so it has no flow bound.")
        return
    gossip = plan.gossip
    say(
        f"Gossip with {gossip.strategy}: {counted(gossip.generations, 'generation')}. No strategy "
        f"could reach every sink before {time_text(gossip.arrival_bound_seconds)}.",
        f"Of the {counted(len(plan.sinks), 'sink')}, {gossip.sinks_with_honest_path:,} can be "
        "reached without crossing an attacked link.",
        f"Defence: {gossip.defence}.",
        *(code_text(plan.code, None)[:1] if plan.code and gossip.strategy == "rlnc" else ()),
        "Cuts, flow bounds and weak spots are for multicasts, and not for gossip.",
    )


def _show_withstanding(plan: PlanResult, worst: Withstanding) -> None:
    against = f"Against any {counted(worst.bad_links, 'bad link')}"
    if plan.filters:
        against += ", without filters,"
    if worst.code is None:
        say(f"{against} there is no such code: {worst.problem}.")
    else:
        trap = "" if worst.code.trap_size is None else f", code.trap_size = {worst.code.trap_size}"
        say(
            f"{against.rstrip(',')}, {worst.code.scheme} carries rate {worst.code.rate:.3f} with",
            f"  code.error_rank = {worst.code.error_rank}{trap}, transfer.rounds = {worst.rounds}",
        )


def show_trial(point: Point, index: int, receptions: Sequence[SinkOutcome]) -> None:
    values = ", ".join(f"{key} = {value}" for key, value in point.values.items())
    say(f"Trial {index} of point {point.key}" + (f" ({values})." if values else "."))
    if point.code is not None:
        say(code_text(point.code, point.rounds)[0])
    rows = []
    for name, (report, is_wrong, latency) in zip(point.sinks, receptions, strict=True):
        outcome = "decoded" if report.decoded else f"failed: {report.reason}"
        row = {"sink": name, "outcome": "wrong" if is_wrong else outcome}
        row |= {"error rank": str(report.error_rank), "injected rank": str(report.injected_rank)}
        rows.append(row | {"latency": time_text(latency)})
    say_table(rows, labels=2)
