"""These figures plot the columns of a sweep against a varied key."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from emulator.report.curves import Curves
from emulator.report.figures import Exhibit, from_zero, new_axes, short
from emulator.report.marks import GUIDE
from emulator.report.plots import (
    Reals,
    Series,
    bars,
    frame_bars,
    plot_failure_rates,
    plot_intervals,
)
from emulator.report.words import value_words
from emulator.results.run import mean_and_p99

MOST_HISTOGRAMS = 24
_RANK = "A trial counts with its worst sink, and a whole transfer with its worst generation."
_ERROR = f"The error rank counts the sent dimensions that a sink lacks. {_RANK}"
_INJECTED = f"The injected rank counts the dimensions that attackers or noise added. {_RANK}"
_DELAY = "A delay runs from a message's offer to its delivery in order, at the worst sink."
_ARRIVAL = "A point is left out if any of its trials never reached that many."
_REACHED = "A sink is reached when it holds the exact payload."
_COPIES = "Copies are a sink's received bytes divided by the size of the payload."
_LATENCY = "Latency runs until the last sink decodes. Trials that failed are left out."
#: The figures of columns that hold means. Each has its column, its title, its unit and a caption.
MEANS = {
    "arrival": ("arrival_p99_seconds", "Time to reach 99% of the sinks", "ms", _ARRIVAL),
    "reached": ("reached", "Honest sinks reached", "%", _REACHED),
    "copies": ("copies_received", "Data that a sink received", "copies", _COPIES),
    "delay": ("delay_mean_seconds", "Mean delay", "ms", _DELAY),
    "delay-p99": ("delay_p99_seconds", "99th percentile of the delay", "ms", _DELAY),
    "error-rank": ("error_rank_measured", "Error rank", "dimensions", _ERROR),
    "injected-rank": ("injected_rank_measured", "Injected rank", "dimensions", _INJECTED),
    "latency": ("latency_seconds", "Latency", "ms", _LATENCY),
}


def failures(curves: Curves) -> Exhibit:
    figure, axes = curves.axes("failure rate")
    plot_failure_rates(axes, curves.series, joined=curves.is_numeric)
    curves.add_legend(figure)
    caption = (
        "This is the share of trials that failed at some sink, with 95% confidence intervals. "
        "The scale is logarithmic, so points without failures lie in the grey band."
    )
    return Exhibit("failure-rate", "Failure rate", caption, figure)


def _carried(series: Series, unit: str) -> list[Reals]:
    """Give a curve's mean throughput, the ends of its interval, and its bound."""
    if unit == "rate":
        ends = (1 - series.column(f"failure_rate{end}") for end in ("", "_high", "_low"))
        return [*(series.column("rate") * share for share in ends), series.column("capacity")]
    packets = [series.column(f"packets_per_round{end}") for end in ("", "_low", "_high")]
    if unit == "packets per round":
        return [*packets, series.column("flow_bound")]
    megabits = 8e-6 * series.column("goodput_bytes_per_second")
    with np.errstate(invalid="ignore", divide="ignore"):
        ends = (megabits * end / packets[0] for end in packets[1:])
        return [megabits, *ends, megabits / series.column("share_of_bound")]


def _plot_bound(axes: Axes, curves: Curves, bounds: list[Reals], label: str) -> None:
    """Draw one line if the curves share their bound, and otherwise one in each curve's colour."""
    style: dict[str, Any] = {"ls": "--", "lw": 1.1} if curves.is_numeric else {"ls": ""}
    style |= {"marker": "_", "ms": 8 if curves.is_numeric else 24, "zorder": 1.9}
    shared: dict[float, float] = {}
    is_shared = all(
        np.isclose(shared.setdefault(x, value), value, rtol=0.005)  # about the width of a line
        for series, bound in zip(curves.series, bounds, strict=True)
        for x, value in zip(curves.places(series.rows), bound, strict=True)
        if np.isfinite(value)
    )
    if is_shared:
        axes.plot(*np.array(sorted(shared.items())).reshape(-1, 2).T, color=GUIDE, **style)
    else:
        style["ms"] = 8
        for series, bound in zip(curves.series, bounds, strict=True):
            axes.plot(series.x, bound, color=series.mark.colour, **style)
    axes.plot([], [], color=GUIDE, label=label, **style)


def throughput(curves: Curves, unit: str) -> Exhibit:
    """Plot throughput in "packets per round", in "Mbit/s", or over a channel model as a "rate"."""
    label = "code rate × share decoded" if unit == "rate" else f"throughput ({unit})"
    figure, axes = curves.axes(label)
    carried = [_carried(series, unit) for series in curves.series]
    for series, (mean, low, high, _) in zip(curves.series, carried, strict=True):
        plot_intervals(axes, series, mean, low, high, joined=curves.is_numeric)
    bounds = [bound for *_, bound in carried]
    _plot_bound(axes, curves, bounds, "capacity" if unit == "rate" else "flow bound")
    from_zero(axes)
    curves.add_legend(figure)
    counting = {
        "rate": "Capacity is taken at the error rank that the code is built for.",
        "packets per round": "For a multicast, only rounds in which the source sends are counted.",
        "Mbit/s": "A whole transfer's idle time is counted.",
    }
    caption = "This is the user data that reached every sink, with 95% confidence intervals. "
    return Exhibit("throughput", "Throughput against its bound", caption + counting[unit], figure)


def mean(curves: Curves, name: str) -> Exhibit:
    """Plot one of `MEANS`, with the bound or the prediction that belongs to it."""
    column, title, unit, caption = MEANS[name]
    factor = {"ms": 1e3, "%": 100}.get(unit, 1)
    figure, axes = curves.axes(f"{title.lower()} ({unit})")
    for series in curves.series:
        style = series.mark.points(joined=curves.is_numeric)
        axes.plot(series.x, factor * series.column(column), label=series.label, **style)
    if name == "arrival":
        bounds = [factor * series.column("arrival_bound_seconds") for series in curves.series]
        _plot_bound(axes, curves, bounds, "bound for the last sink")
    is_rank = unit == "dimensions"
    if is_rank and curves.has(predicted := column.replace("measured", "predicted")):
        x = np.concatenate([series.x for series in curves.series])
        y = np.concatenate([series.column(predicted) for series in curves.series])
        axes.plot(x, y, "_", ms=13, mew=1.2, color=GUIDE, label="predicted")
    from_zero(axes)
    curves.add_legend(figure)
    is_zero = not any(row[column] for series in curves.series for row in series.rows)
    caption = f"Each mark is the mean over a point's trials. {caption}"
    return Exhibit(name, title, caption, figure, is_blank=is_rank and is_zero)


def rounds_needed(curves: Curves) -> Iterator[Exhibit]:
    """Draw a histogram for each adaptive point, one under the other."""
    # Where every transfer failed, the rounds would be only those of the sinks that were left.
    points = [
        (series, row, counts)
        for series in curves.series
        for row in series.rows
        if row["failures"] < row["trials"] and (counts := json.loads(row["rounds_needed"] or "{}"))
    ]
    if not points:
        return
    caption = (
        "Each histogram shows how many rounds a point's generations needed until every sink could "
        "decode, scaled to its tallest bar. Points that always failed are left out."
    )
    if len(points) > MOST_HISTOGRAMS:
        caption += f" These are {MOST_HISTOGRAMS} of {len(points)} points, evenly spaced."
        kept = np.linspace(0, len(points) - 1, MOST_HISTOGRAMS).round().astype(int)
        points = [points[index] for index in kept]
    keys = [key for key in (*curves.others, curves.x_key) if key]
    figure, axes = new_axes("rounds until decoding", "", (10.8, 1.5 + 0.3 * len(points)))
    axes.set_title("; ".join(map(curves.words, keys)), loc="left", fontsize=9.5, x=-0.06)
    middles, width, shares = bars([counts for _, _, counts in points])
    for line, ((series, _, counts), share) in enumerate(zip(points, shares, strict=True)):
        # The least height keeps a rare tail in sight.
        heights = np.maximum(0.85 * share / share.max(), 0.05)[share > 0]
        axes.bar(middles[share > 0], heights, 0.85 * width, -line, color=series.mark.colour)
        text = "mean {:.4g}, 99% within {:.4g}".format(*mean_and_p99(counts))
        axes.text(1.01, -line, text, transform=axes.get_yaxis_transform(), fontsize=8.5)
    labels = [short(", ".join(value_words(row[key]) for key in keys), 44) for _, row, _ in points]
    axes.set_yticks(-np.arange(len(points)), labels, va="bottom", fontsize=8.5)
    axes.set_ylim(0.9 - len(points), 1)
    frame_bars(axes, middles, width)
    yield Exhibit("rounds-needed", "Rounds until decoding", caption, figure, is_wide=True)
