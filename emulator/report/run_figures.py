"""These figures of a run show its ranks, goodput, latency and code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulator.planning.plan import Plan
from emulator.report.figures import SIZE, Exhibit, from_zero, legend_above, new_axes, short
from emulator.report.marks import COLOURS, GUIDE, Mark, marked
from emulator.report.plots import Reals, bars, frame_bars, plot_bounds
from emulator.report.recording import Frames
from emulator.results.run import RunResult, SourceRecord, bits_per_second
from emulator.results.tally import Choice, Tally

# Goodput is averaged over time windows. Generations finish in bunches, which a window of several
# latencies evens out, but a figure needs enough windows to show a change.
WINDOW_LATENCIES = 3
_FEWEST_WINDOWS, _MOST_WINDOWS = 10, 50
# A gap between decodings is an outage if it exceeds this many usual gaps, and the usual latency.
OUTAGE_GAPS = 2


def _finish(axes: Axes, record: SourceRecord, columns: int = 4) -> None:
    """Fit the axes to the time of the transfer, and add their legend."""
    axes.set_xlim(0, 1.02 * record.seconds)
    from_zero(axes)
    legend_above(axes, columns)


def ranks(frames: Frames, sinks: Sequence[str]) -> Exhibit:
    """Plot the sinks' ranks against packets, since a far sink spends most of its time waiting."""
    figure, axes = new_axes("packets that the sink has received", "rank (dimensions)")
    axes.locator_params(integer=True)
    is_polluted = any(frames.growth[sink].injected.any() for sink in sinks)
    for sink, mark in marked(sinks).items():
        style, (clean, injected) = mark.line(), frames.growth[sink]
        axes.plot(clean, label=short(sink), **style)
        if is_polluted:
            axes.plot(injected, linestyle=(0, np.array([3, 3]) / style["linewidth"]), **style)
    if is_polluted:
        axes.plot([], [], ":", color=GUIDE, label="injected")
    axes.axhline(frames.needed, color=GUIDE, lw=0.9, ls="--", label="needed to decode")
    # The page's slider shows one of these invisible cursors at a time.
    for index, counts in enumerate(zip(*(frames.held[sink] for sink in sinks), strict=True)):
        x, y = np.repeat(counts, 3), np.tile([0, 1, np.nan], len(sinks))
        across = axes.get_xaxis_transform()
        axes.plot(x, y, "k", linewidth=1, alpha=0, transform=across, gid=f"cursor-{index}")
    legend_above(axes)
    caption = (
        f"This is the first attempt at generation {frames.generation}. A solid line is a sink's "
        "clean rank: the sent dimensions that it holds once any pollution is cancelled. If that "
        "stays below the dashed line, the attempt fails."
    ) + " A dotted line is a sink's injected rank." * is_polluted
    return Exhibit("ranks", "How each sink's rank grows", caption, figure)


def rate(result: RunResult) -> Exhibit:
    code = result.code
    share = code.generation_size / (code.generation_size + code.payload_symbols)
    figure, axes = new_axes("error weight ω = error rank / generation size", "code rate")
    plot_bounds(axes, share)
    style = Mark(0, 3, 0).of_scheme(code.scheme).points()
    weight = code.error_rank / code.generation_size
    axes.plot(weight, code.rate, label=short(code.scheme), mew=2, clip_on=False, **style)
    legend_above(axes)
    caption = (
        f"Coding coefficients take the share λ = {share:.3f} of a packet. Capacity limits codes "
        "that correct random errors of a given rank, and the Singleton bound limits codes that "
        "correct every such error."
    )
    title = "The code's rate" if result.rounds_needed is None else "The last code's rate"
    return Exhibit("rate", title, caption, figure)


def _samples(tally: Tally) -> Reals:
    """Give the times at which a sink decoded, the bytes that it had by then, and the latencies."""
    return np.array(tally.progress.kept, float).reshape(-1, 3).T


def decoded_by(tally: Tally, moments: Reals) -> Reals:
    """Interpolate the bytes decoded by each moment.

    A generation's bytes are spread over the time since the one before, but not over an outage.
    """
    times, sizes, latencies = _samples(tally)
    if not len(times):
        return np.zeros(len(moments))
    times = np.sort(times)  # reports come in another order than the decodings
    gaps = np.diff(times, prepend=0)
    starts = times - np.minimum(gaps, max(OUTAGE_GAPS * np.median(gaps), np.median(latencies)))
    corners = np.maximum.accumulate(np.c_[starts, times].ravel())
    return np.asarray(np.interp(moments, corners, np.c_[np.r_[0, sizes[:-1]], sizes].ravel()))


def _plot_goodput(
    axes: Axes, plan: Plan, record: SourceRecord, tallies: Mapping[str, Tally]
) -> None:
    megabits = bits_per_second(plan.scenario, plan.wiring, 1e-6)
    axes.set_ylabel("goodput\n" + ("(packets per round)" if megabits is None else "(Mbit/s)"))
    unit = (megabits or 1) * plan.wiring.round_seconds / plan.code.payload_bytes
    spans = plan.periods.bounds(record.seconds)
    latencies = np.concatenate([_samples(tally)[2] for tally in tallies.values()])
    width = WINDOW_LATENCIES * np.median(latencies) if len(latencies) else 0
    width = np.clip(width, record.seconds / _MOST_WINDOWS, record.seconds / _FEWEST_WINDOWS)
    cuts = [np.linspace(a, b, 1 + max(1, round((b - a) / width))) for a, b, _ in spans]
    edges = np.unique(np.concatenate(cuts))
    for sink, mark in marked(tallies).items():
        speeds = unit * np.diff(decoded_by(tallies[sink], edges)) / np.diff(edges)
        axes.stairs(speeds, edges, baseline=None, label=f"sink {short(sink)}", **mark.line())
    bounds = [(megabits or 1) * flows.min() for _, _, flows in spans]
    changes = [0, *(stop for _, stop, _ in spans)]
    axes.stairs(bounds, changes, baseline=None, label="flow bound", color="black", ls="--")


def _plot_learnt(axes: Axes, choices: Sequence[Choice], end: float) -> None:
    axes.set_ylabel("code in use\n(dimensions)")
    axes.locator_params(axis="y", integer=True)
    times, *sizes = zip(*choices, strict=True)
    for index, label in enumerate(("error rank s", "trap size v")):
        if (history := sizes[index])[0] is not None:
            style: dict[str, Any] = {"color": COLOURS[2 + index], "linewidth": 2.4 - index}
            axes.stairs(history, [*times, end], baseline=None, label=label, **style)


def _shade_attacks(axes: Axes, plan: Plan, end: float, label: str) -> None:
    """Shade the times of the attacks that last for only a part of the transfer."""
    spans = {(max(0, placed.at), min(placed.until, end)) for placed in plan.wiring.attackers}
    for index, (start, stop) in enumerate((a, b) for a, b in sorted(spans) if 0 < b - a < end):
        axes.axvspan(start, stop, color="#fbeee6", zorder=0, label="" if index else label)


def goodput(plan: Plan, record: SourceRecord, tallies: Mapping[str, Tally]) -> Exhibit:
    """Plot goodput over time, and under it the codes that an adaptive source chose."""
    title = "Goodput against the flow bound"
    caption = (
        "Goodput is the user data that a sink decoded, averaged over short time windows. It can "
        "exceed the bound in a window that completes data which was sent earlier."
    )
    choices = record.log.choices.kept if record.log else []
    is_learnt = any(choice.error_rank or choice.trap_size for choice in choices)
    figure = Figure(figsize=(8, 4.4) if is_learnt else SIZE, layout="constrained")
    panels = figure.subplots(1 + is_learnt, sharex=True, squeeze=False)[:, 0]
    _plot_goodput(panels[0], plan, record, tallies)
    if is_learnt:
        _plot_learnt(panels[1], choices, record.seconds)
        title += ", and the codes that the source chose"
        caption += " The source chose each generation's code from the sinks' feedback alone."
        caption += " The error rank is that of a generation of full size." * plan.is_stream
    for index, axes in enumerate(panels):
        _shade_attacks(axes, plan, record.seconds, "" if index else "attack")
        _finish(axes, record, 5 if is_learnt else 4)
    panels[-1].set_xlabel("time (s)")
    return Exhibit("goodput", title, caption, figure, is_learnt)


def latency(record: SourceRecord, tallies: Mapping[str, Tally]) -> Exhibit:
    figure, axes = new_axes("time of decoding (s)", "latency (ms)")
    for sink, mark in marked(tallies).items():
        times, _, latencies = _samples(tallies[sink])
        axes.plot(times, 1e3 * latencies, label=short(sink), mew=0.7, **mark.points())
    _finish(axes, record)
    caption = (
        "A generation's latency runs from its first packet to its decoding, and includes any "
        "retries and repair packets."
    )
    return Exhibit("latency", "Latency", caption, figure)


def rounds_needed(result: RunResult) -> Exhibit:
    figure, axes = new_axes("rounds until decoding", "share of generations")
    middles, width, (shares,) = bars([result.rounds_needed or {}])
    axes.bar(middles, shares, 0.85 * width, color=COLOURS[0])
    mean, p99 = result.rounds_needed_mean or 0, result.rounds_needed_p99 or 0
    axes.axvline(mean, color="black", lw=1, ls="--", label=f"mean {mean:.4g}")
    axes.axvline(p99, color="black", lw=1, ls=":", label=f"99% within {p99:.4g}")
    frame_bars(axes, middles, width)
    legend_above(axes)
    caption = "This shows how many rounds a generation needed until every sink could decode it."
    if result.code.trap_size is not None:
        caption += " A code that is built for a higher error rank needs fewer of them."
    return Exhibit("rounds-needed", "Rounds until decoding", caption, figure)
