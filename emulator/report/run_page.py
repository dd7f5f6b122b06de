"""The report of a run has its summary, a row for each sink, and its figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.colors import to_hex

from emulator.network.attacker import PlacedAttack
from emulator.planning.plan import Plan
from emulator.report import arrival_figures, run_figures
from emulator.report.drawing import IDLE, POLLUTION, draw_network
from emulator.report.figures import Exhibit, short, styled
from emulator.report.marks import COLOURS
from emulator.report.page import Page, publish
from emulator.report.recording import Frames, Recording
from emulator.results import wording
from emulator.results.run import CopyRecord, RunResult, SourceRecord
from emulator.results.wording import counted, listed, size_text, time_text

MOST_SINKS = len(COLOURS)
_SHADES = 20
# A drawing of a mesh with more links shows nothing but ink.
_MOST_MESH_LINKS = 300
_TERMS = (
    "A generation is a group of packets that are coded together. Its error rank is the number of "
    "sent dimensions that a sink lacks (the erasures), and its injected rank is the number that "
    "attackers or noise added. The table gives the largest of each, and packets per round without "
    "idle time. A generation is wrong if a sink accepted other bytes than were sent."
)
_BOUND = (
    "The flow bound is the multicast capacity under this loss and attack. A round is the unit of "
    "time, in which a link of capacity 1 sends one packet."
)
_POLLUTION = (
    "How pollution spreads",
    "A packet is polluted if it lies outside the span of the source's packets. Honest relays "
    "spread pollution when they recode. A suspect is a link on which, as far as sinks and filters "
    "can tell, it may have entered.",
)
_ALTERATION = (
    "Where packets went",
    "A packet counts as polluted only on the link where an attacker or noise changed it. What the "
    "protocol made of it afterwards is not traced.",
)


def _shares(polluted: Sequence[int], packets: Sequence[int]) -> list[float | None]:
    return [bad / count if count else None for bad, count in zip(polluted, packets, strict=True)]


def _timeline(frames: Frames, whole_run: list[float | None], sinks: list[str]) -> dict[str, Any]:
    moments = [*map(_shares, frames.polluted, frames.packets), whole_run]
    return {
        "palette": [IDLE, *(to_hex(POLLUTION(shade / _SHADES)) for shade in range(_SHADES + 1))],
        "shades": [
            [0 if share is None else 1 + round(share * _SHADES) for share in shares]
            for shares in moments
        ],
        "labels": [
            f"At {time_text(time)}, the clean ranks of generation {frames.generation} are: "
            + ", ".join(f"{short(sink)} {frames.clean_rank(sink)[index]}" for sink in sinks)
            for index, time in enumerate(frames.times)
        ],
    }


def _attacker_text(placed: PlacedAttack) -> str:
    start = f" from {time_text(placed.at)}" if placed.at > 0 else ""
    end = f" until {time_text(placed.until)}" if placed.until < math.inf else ""
    return f"{placed.node} ({placed.attack}{start}{end})"


def _summary(plan: Plan, result: RunResult, links: int) -> Iterator[str]:
    network, is_multicast = plan.wiring.network, result.rounds is not None
    how = f"{plan.scenario.relays.kind} relays" if is_multicast else f"the protocol {result.mode}"
    attackers = listed(map(_attacker_text, plan.wiring.attackers))
    yield (
        f"The source {network.source} sent {size_text(result.payload_bytes)} to "
        f"{counted(len(network.sinks), 'sink')} over {counted(len(network.nodes), 'node')} and "
        f"{counted(links, 'link')}, with {how}. "
        + (
            f"The network was attacked at {attackers}. "
            if attackers
            else "There were no attackers. "
        )
        + wording.traffic_text(result)
    )
    yield from wording.run_text(result)
    yield from wording.defence_text(result)
    yield from (f"Notice: {notice}" for notice in result.notices)
    if result.warning:
        yield f"Warning: {result.warning}."
    if len(network.sinks) > MOST_SINKS and result.reached is None:
        yield f"The charts show the first {MOST_SINKS} sinks."


def publish_run(
    plan: Plan,
    result: RunResult,
    record: SourceRecord,
    copies: Mapping[str, CopyRecord],
    recording: Recording,
    report: Path | None,
    figures: Path | None,
) -> None:
    network, is_multicast = plan.wiring.network, record.log is not None
    sinks, frames = list(network.sinks[:MOST_SINKS]), recording.frames(MOST_SINKS)
    tallies = dict(zip(sinks, record.tallies, strict=False))
    links = len(network.links) if is_multicast else network.links_read
    pollution = _shares(recording.polluted, recording.packets)
    with styled():
        exhibits = []
        if is_multicast or links <= _MOST_MESH_LINKS:
            title, caption = _POLLUTION if is_multicast else _ALTERATION
            drawing = draw_network(plan.wiring, pollution, result.suspects)
            exhibits.append(Exhibit("network", title, caption, drawing, is_wide=True))
        if result.reached is not None:
            exhibits += [arrival_figures.reached(result), arrival_figures.bandwidth(result)]
        if delays := {s: found for s in sinks if (found := copies[s].delays) and found.counts}:
            exhibits += arrival_figures.delays(delays)
        if frames:
            exhibits.append(run_figures.ranks(frames, sinks))
        if result.rounds_needed:
            exhibits.append(run_figures.rounds_needed(result))
        if record.seconds and plan.has_flow_bound:
            exhibits.append(run_figures.goodput(plan, record, tallies))
        if is_multicast:
            exhibits += [run_figures.latency(record, tallies), run_figures.rate(result)]
        timeline = _timeline(frames, pollution, sinks) if frames else None
        terms = [_BOUND] * plan.has_flow_bound + [_TERMS] * (is_multicast and not plan.is_stream)
        summary, table = list(_summary(plan, result, links)), wording.sink_rows(result)
        page = Page("run", wording.run_headline(result), summary, table, exhibits, terms, timeline)
        publish(page, plan.scenario, report, figures)
