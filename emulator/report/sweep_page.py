"""The report of a sweep."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from numbers import Real
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from emulator.report.figures import (
    Exhibit,
    log_scale,
    new_axes,
    plot_failure_rates,
    series_style,
    short,
    styled,
)
from emulator.report.page import Page, publish
from emulator.results.tables import Row
from emulator.results.wording import counted, point_rows, reasons
from emulator.scenario.settings import Scenario

MOST_CURVES = 12


class _Curves:
    """The key with the most values runs along x, numbers counting double; others name curves."""

    def __init__(self, rows: Sequence[Row], varied: Sequence[str]) -> None:
        def values(key: str) -> list[object]:
            return list(dict.fromkeys(row[key] for row in rows))

        def is_numeric(key: str) -> bool:
            return all(
                isinstance(value, Real) and not isinstance(value, bool) for value in values(key)
            )

        self.x_key = max(
            varied, key=lambda key: len(values(key)) * (1 + is_numeric(key)), default=""
        )
        self.is_numeric = bool(varied) and is_numeric(self.x_key)
        self._ticks = values(self.x_key) if varied else [""]
        self._others = [key for key in varied if key != self.x_key]
        self.by_label: dict[str, list[Row]] = defaultdict(list)
        for row in sorted(rows, key=lambda row: row[self.x_key]) if self.is_numeric else rows:
            if row["trials"]:
                self.by_label[", ".join(_without_syntax(row[key]) for key in self._others)].append(
                    row
                )

    def __iter__(self) -> Iterator[tuple[int, str, NDArray[np.float64], list[Row]]]:
        shown = list(self.by_label.items())[:MOST_CURVES]
        for index, (label, rows) in enumerate(shown):
            if self.is_numeric:
                x = np.array([row[self.x_key] for row in rows], float)
            else:
                shift = 0.5 * (index - (len(shown) - 1) / 2) / len(shown)
                x = np.array([self._ticks.index(row.get(self.x_key, "")) + shift for row in rows])
            yield index, short(label, 40), x, rows

    def axes(self, y: str) -> tuple[Figure, Axes]:
        figure, axes = new_axes(self.x_key, y, (5.4, 3.5 if self.is_numeric else 4.3))
        if not self.is_numeric:
            labels = [short(_without_syntax(tick), 34) for tick in self._ticks]
            axes.set_xticks(range(len(labels)), labels, rotation=35, ha="right", fontsize=8)
            axes.set_xlim(-0.5, len(labels) - 0.5)
        else:
            ticks = np.array(self._ticks, float)
            if ticks.min() > 0 and ticks.max() > 50 * ticks.min():
                log_scale(axes, "x")
            if len(ticks) <= 10 and (axes.get_xscale() == "log" or (ticks % 1 == 0).all()):
                axes.set_xticks(ticks)
        return figure, axes

    def add_legend(self, figure: Figure) -> None:
        if self._others:
            longest = max(map(len, self.by_label))
            columns = max(1, min(4, 72 // (longest + 5)))
            lines = -(-min(MOST_CURVES, len(self.by_label)) // columns)
            figure.set_figheight(figure.get_figheight() + 0.19 * (lines + 1))
            figure.legend(
                loc="outside lower center", ncols=columns, title=short(", ".join(self._others), 60)
            )


def _without_syntax(value: object) -> str:
    """{"kind": "line", "hops": 3} as: line, 3."""
    text = str(value)
    return re.sub(r'"\w+": |[{}"\[\]]', "", text) if text.startswith(("{", "[")) else text


def _failures(curves: _Curves) -> Exhibit:
    figure, axes = curves.axes("failure rate")
    log_scale(axes, "y")
    for index, label, x, rows in curves:
        plot_failure_rates(axes, x, rows, label, index, joined=curves.is_numeric)
    axes.set_ylim(min(0.08, axes.get_ylim()[0]), 1.3)
    curves.add_legend(figure)
    caption = (
        "The share of first attempts that some sink could not decode, with 95% intervals. "
        "A hollow triangle is the upper limit where none failed."
    )
    return Exhibit("failure-rate", "Failure rate", caption, figure)


def _throughput(curves: _Curves, is_network: bool) -> Exhibit:
    figure, axes = curves.axes("packets a round" if is_network else "rate × share decoded")
    for index, label, x, rows in curves:
        if is_network:
            names = [f"packets_per_round{end}" for end in ("", "_low", "_high")]
            mean, low, high = np.array([[row[name] for row in rows] for name in names], float)
        else:
            names = [f"failure_rate{end}" for end in ("", "_high", "_low")]
            mean, low, high = np.array(
                [[r["rate"] * (1 - r[name]) for r in rows] for name in names]
            )
        axes.errorbar(
            x,
            mean,
            np.abs([mean - low, high - mean]),
            label=label,
            capsize=2,
            linestyle="-" if curves.is_numeric else "",
            fillstyle="none",
            **series_style(index),
        )
    axes.set_ylim(bottom=0)
    curves.add_legend(figure)
    return Exhibit(
        "throughput", "Throughput", "User data that reached every sink, with 95% intervals.", figure
    )


def _means(
    curves: _Curves, name: str, unit: str, measured: str, predicted: str | None, scale: float
) -> Figure:
    figure, axes = curves.axes(f"{name} ({unit})")
    for index, label, x, rows in curves:
        style = series_style(index)
        values = np.array([row[measured] for row in rows], float)
        axes.plot(x, scale * values, linestyle="", label=label, fillstyle="none", **style)
        if predicted:
            shape = "--" if curves.is_numeric else "_"
            axes.plot(x, [row[predicted] for row in rows], shape, color=style["color"], lw=1, ms=12)
    top = max(1, 1.08 * axes.get_ylim()[1])
    axes.set_ylim(-0.03 * top, top)
    curves.add_legend(figure)
    return figure


def publish_sweep(
    scenario: Scenario, rows: list[Row], report: Path | None, figures: Path | None
) -> None:
    varied = list(scenario.sweep.vary)
    curves, is_network = _Curves(rows, varied), any(row["flow_bound"] is not None for row in rows)
    trials, wrong = (sum(row[name] for row in rows) for name in ("trials", "wrong"))
    summary = [
        "A trial is the first attempt at one generation over "
        f"{'the emulated network' if is_network else 'a channel model'}, "
        "with no retry. It is a failure if any sink declares one, and wrong if a sink accepts "
        "other "
        f"bytes than were sent: {wrong:,} were wrong. Intervals are Clopper-Pearson.",
        *reasons(rows, varied)[:10],
    ]
    if len(curves.by_label) > MOST_CURVES:
        summary.append(f"The charts show the first {MOST_CURVES} of {len(curves.by_label)} curves.")
    with styled():
        exhibits = []
        if trials:
            ranks = _means(
                curves, "error rank", "dimensions", "error_rank_measured", "error_rank_predicted", 1
            )
            caption = "The mean at the worst sink. Marks are measured, and lines predicted."
            exhibits = [
                _failures(curves),
                _throughput(curves, is_network),
                Exhibit("error-rank", "Error rank", caption, ranks),
            ]
        if trials and is_network:
            latency = _means(curves, "latency", "ms", "latency_seconds", None, 1e3)
            exhibits.append(
                Exhibit("latency", "Latency", "The mean time until the last sink decodes.", latency)
            )
        headline = f"{counted(trials, 'trial')} at {counted(len(rows), 'point')}"
        publish(
            Page("sweep", headline, summary, point_rows(rows, varied), exhibits),
            scenario,
            report,
            figures,
        )
