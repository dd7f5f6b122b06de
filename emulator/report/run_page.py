"""The report of one run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from emulator.planning.plan import Plan
from emulator.report.drawing import IDLE, POLLUTION, draw_network
from emulator.report.figures import (
    COLOURS,
    Exhibit,
    new_axes,
    plot_bounds,
    series_style,
    short,
    styled,
)
from emulator.report.page import Page, publish
from emulator.report.trace import Frames, Trace
from emulator.results.run import RunResult, SourceRecord
from emulator.results.wording import (
    code_text,
    counted,
    listed,
    run_headline,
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


def _ranks(frames: Frames, result: RunResult, sinks: list[str]) -> Exhibit:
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
    code = result.code
    axes.axhline(
        code.generation_size - code.error_rank, color="#444444", lw=0.8, ls="--", label="ℓ − s"
    )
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


def _progress(record: SourceRecord, names: Sequence[str], sinks: list[str]) -> list[Exhibit]:
    goodput, by_time = new_axes("time (s)", "goodput (MB/s)")
    latency, by_generation = new_axes("time (s)", "latency (ms)")
    for index, sink in enumerate(sinks):
        samples = np.array(record.tallies[names.index(sink)].samples).reshape(-1, 3)
        style: dict[str, Any] = series_style(index) | {"label": short(sink), "fillstyle": "none"}
        ends = np.vstack([np.zeros(3), samples[:: -max(4, len(samples) // 30)][::-1]])
        speeds = (
            np.diff(ends[:, 1]) * record.code.data_bytes / np.maximum(np.diff(ends[:, 0]), 1e-9)
        )
        by_time.plot(ends[1:, 0], speeds / 1e6, drawstyle="steps-pre", **style)
        by_generation.plot(samples[:, 0], 1e3 * samples[:, 2], linestyle="", **style)
    for figure, axes in ((goodput, by_time), (latency, by_generation)):
        axes.set(xlim=(0, 1.02 * record.seconds), ylim=(0, 1.12 * max(axes.get_ylim()[1], 1e-9)))
        figure.legend(loc="outside right upper")
    return [
        Exhibit(
            "goodput", "Goodput", "User data decoded, over the stretch before each mark.", goodput
        ),
        Exhibit(
            "latency",
            "Latency",
            "From a generation's first packet to its decoding, retries included.",
            latency,
        ),
    ]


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
        " ".join(code_text(result.code, result.rounds)),
        "A generation is a group of packets that are coded together. Its error rank is the number "
        "of "
        "dimensions that a sink lacks, and its injected rank the number that were never sent; the "
        "table gives the largest seen. A wrong generation is one accepted with other bytes than "
        "were sent.",
    ]
    summary += [f"Warning: {result.warning}."] if result.warning else []
    summary += (
        [f"The charts show the first {MOST_SINKS} sinks."]
        if len(network.sinks) > MOST_SINKS
        else []
    )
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
        exhibits += [_ranks(frames, result, sinks)] if frames else []
        exhibits += [_rate(result), *_progress(record, network.sinks, sinks)]
        timeline = _timeline(frames, pollution, sinks) if frames else None
        page = Page("run", run_headline(result), summary, sink_rows(result), exhibits, timeline)
        publish(page, plan.scenario, report, figures)
