"""The report of one run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from emulator.planning.plan import Plan
from emulator.report.drawing import IDLE, POLLUTION, draw_network
from emulator.report.figures import (
    COLOURS,
    Exhibit,
    line_style,
    new_axes,
    plot_bounds,
    plot_histogram,
    series_style,
    short,
    styled,
)
from emulator.report.page import Page, publish
from emulator.report.trace import Frames, Trace
from emulator.results.run import RunResult, SourceRecord, bits_per_second
from emulator.results.tally import Tally
from emulator.results.wording import (
    counted,
    listed,
    run_headline,
    run_text,
    sink_rows,
    size_text,
    time_text,
    traffic_text,
)

MOST_SINKS = len(COLOURS)
_SHADES = 20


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
            f"Generation {frames.generation} at {time_text(time)}. Clean rank: "
            + ", ".join(f"{short(sink)} {frames.clean_rank[sink][index]}" for sink in sinks)
            for index, time in enumerate(frames.times)
        ],
    }


def _ranks(frames: Frames, needed: int, sinks: list[str]) -> Exhibit:
    figure, axes = new_axes("time (ms)", "dimensions")
    axes.locator_params(axis="y", integer=True)
    times = 1e3 * np.array(frames.times)
    for index, sink in enumerate(sinks):
        style: dict[str, Any] = {
            "color": COLOURS[index],
            "where": "post",
            "linewidth": 2.4 / (1 + index) ** 0.7,
        }
        axes.step(times, frames.clean_rank[sink], label=short(sink), **style)
        axes.step(times, frames.injected_rank[sink], linestyle=":", **style)
    axes.plot([], [], ":", color="#444444", label="injected")
    axes.axhline(needed, color="#444444", lw=0.8, ls="--", label="ℓ − s")
    for index, time in enumerate(times):
        axes.axvline(time, color="black", linewidth=1, alpha=0, gid=f"cursor-{index}")
    figure.legend(loc="outside right upper")
    caption = (
        f"Generation {frames.generation}, first attempt. Solid: the sent dimensions that a sink "
        "holds "
        "once the junk is cancelled. Dotted: the dimensions of junk."
    )
    return Exhibit("ranks", "Each sink's rank grows", caption, figure)


def _rate(result: RunResult) -> Exhibit:
    code = result.code
    share = code.generation_size / (code.generation_size + code.payload_symbols)
    figure, axes = new_axes("error weight ω = s/ℓ", "rate")
    plot_bounds(axes, share)
    weight = code.error_rank / code.generation_size
    axes.plot(
        weight, code.rate, "o", color=COLOURS[1], ms=8, label=short(code.scheme), clip_on=False
    )
    axes.legend()
    caption = (
        f"At the header share λ = {share:.3f}. No code passes capacity, and none that corrects "
        "every possible error passes the Singleton bound."
    )
    return Exhibit("rate", "The code's rate", caption, figure)


def _over_time(record: SourceRecord, label: str) -> tuple[Figure, Axes]:
    figure, axes = new_axes("time (s)", label)
    axes.set_xlim(0, 1.02 * record.seconds)
    return figure, axes


def _finish(figure: Figure, axes: Axes) -> Figure:
    axes.set_ylim(0, 1.12 * max(axes.get_ylim()[1], 1e-9))
    figure.legend(loc="outside right upper")
    return figure


def _goodput(plan: Plan, record: SourceRecord, tallies: Mapping[str, Tally]) -> Exhibit:
    megabits = bits_per_second(plan.scenario, plan.wiring, 1e-6)
    figure, axes = _over_time(record, "packets a round" if megabits is None else "Mbit/s")
    unit = (megabits or 1) * plan.wiring.round_seconds / plan.code.payload_bytes
    for index, (sink, tally) in enumerate(tallies.items()):
        samples = np.array(tally.progress.kept).reshape(-1, 3)
        times = np.sort(samples[:, 0])  # reports come in another order than the decodings
        every = slice(None, None, -max(4, len(samples) // 40))
        ends, sizes = (np.r_[0, own[every][::-1]] for own in (times, samples[:, 1]))
        speeds = unit * np.diff(sizes) / np.maximum(np.diff(ends), 1e-9)
        axes.stairs(speeds, ends, baseline=None, label=short(sink), **line_style(index))
    spans = plan.periods.bounds(record.seconds)
    bounds = [(megabits or 1) * flows.min() for _, _, flows in spans]
    edges = [0, *(stop for _, stop, _ in spans)]
    axes.stairs(bounds, edges, baseline=None, label="flow bound", color="#444444", ls="--")
    caption = "User data decoded, over stretches of a few generations."
    return Exhibit("goodput", "Goodput against the bound", caption, _finish(figure, axes))


def _latency(record: SourceRecord, tallies: Mapping[str, Tally]) -> Exhibit:
    figure, axes = _over_time(record, "latency (ms)")
    for index, (sink, tally) in enumerate(tallies.items()):
        samples = np.array(tally.progress.kept).reshape(-1, 3)
        style: dict[str, Any] = series_style(index) | {"fillstyle": "none", "linestyle": ""}
        axes.plot(samples[:, 0], 1e3 * samples[:, 2], label=short(sink), **style)
    caption = "From the first packet of some data to its decoding, retries and top-ups included."
    return Exhibit("latency", "Latency", caption, _finish(figure, axes))


def _learning(result: RunResult, record: SourceRecord) -> list[Exhibit]:
    figure, axes = _over_time(record, "dimensions")
    axes.locator_params(axis="y", integer=True)
    times, *sizes = zip(*record.log.choices.kept, strict=True)
    for index, (label, own) in enumerate(zip(("error rank s", "trap v"), sizes, strict=True)):
        if own[0] is not None:
            edges = [*times, record.seconds]
            axes.stairs(own, edges, baseline=None, label=label, **line_style(index))
    _finish(figure, axes)
    axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    caption = (
        "The code that each generation got. The source chose it from the sinks' reports alone."
    )
    exhibits = [Exhibit("learnt", "What the source learnt", caption, figure)]
    if result.rounds_needed:
        figure, axes = new_axes("rounds", "share of generations")
        plot_histogram(axes, result.rounds_needed)
        caption = "The rounds after which a generation's last sink could decode."
        exhibits.append(Exhibit("rounds-needed", "Rounds until decoding", caption, figure))
    return exhibits


def publish_run(
    plan: Plan,
    result: RunResult,
    record: SourceRecord,
    trace: Trace,
    report: Path | None,
    figures: Path | None,
) -> None:
    network, frames = plan.wiring.network, trace.frames()
    sinks = list(network.sinks[:MOST_SINKS])
    attackers = listed(f"{placed.node} ({placed.attack})" for placed in plan.wiring.attackers)
    summary = [
        f"The source {network.source} sent {size_text(result.payload_bytes)} to "
        f"{counted(len(network.sinks), 'sink')} over {counted(len(network.nodes), 'node')} and "
        f"{counted(len(network.links), 'link')}, with {plan.scenario.relays.kind} relays. "
        f"Attackers: {attackers or 'none'}. {traffic_text(result)}",
        " ".join(run_text(result)),
        "A generation is a group of packets that are coded together. Its error rank is the number "
        "of "
        "dimensions that a sink lacks, and its injected rank the number that were never sent; the "
        "table gives the largest seen. A wrong generation is one accepted with other bytes than "
        "were sent.",
    ]
    summary += [f"Notice: {notice}" for notice in result.notices]
    summary += [f"Warning: {result.warning}."] if result.warning else []
    summary += (
        [f"The charts show the first {MOST_SINKS} sinks."]
        if len(network.sinks) > MOST_SINKS
        else []
    )
    rank = result.code.error_rank
    if frames and frames.sizes is not None:
        rank = frames.sizes.error_rank
    needed = result.code.generation_size - rank
    pollution = _shares(trace.polluted, trace.packets)
    caption = (
        "Links run from left to right. A packet is polluted if it is no combination of the "
        "source's; "
        "honest relays spread pollution by mixing it in."
    )
    with styled():
        exhibits = [
            Exhibit(
                "network",
                "How pollution spreads",
                caption,
                draw_network(plan.wiring, pollution),
                True,
            )
        ]
        exhibits += [_ranks(frames, needed, sinks)] if frames else []
        tallies = dict(zip(sinks, record.log.tallies, strict=False))
        exhibits += [_goodput(plan, record, tallies)]
        exhibits += _learning(result, record) if plan.is_adaptive else []
        exhibits += [_latency(record, tallies), _rate(result)]
        timeline = _timeline(frames, pollution, sinks) if frames else None
        page = Page("run", run_headline(result), summary, sink_rows(result), exhibits, timeline)
        publish(page, plan.scenario, report, figures)
