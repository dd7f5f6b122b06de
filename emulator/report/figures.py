"""The style that all figures share, and saving them."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from codec import theory
from emulator.results.files import replacing

# The Okabe-Ito colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^P"
FORMATS = ("svg", "pdf", "png")
_STYLE: Any = {
    "text.parse_math": False,  # a node may be called $x$
    "svg.fonttype": "none",
    "svg.hashsalt": "ncemu",
    "pdf.fonttype": 42,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.markersize": 4.5,
}


@dataclass(frozen=True)
class Exhibit:
    """A figure, the stem of its files, and the words that go with it on a page."""

    name: str
    title: str
    caption: str
    figure: Figure
    is_wide: bool = False


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # A browser has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_axes(x: str, y: str, size: tuple[float, float] = (5.4, 3.6)) -> tuple[Figure, Axes]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.add_subplot(xlabel=x, ylabel=y)


def series_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def line_style(index: int) -> dict[str, Any]:
    """Later lines are thinner, so that those which coincide all show."""
    return {"color": COLOURS[index % len(COLOURS)], "linewidth": 2.8 / (1 + index) ** 0.9}


def plot_histogram(axes: Axes, counts: Mapping[str, int]) -> None:
    rounds, weights = np.array([(float(key), count) for key, count in counts.items()]).T
    step = np.diff(np.sort(rounds)).min(initial=1 if (rounds % 1 == 0).all() else rounds.min() / 8)
    axes.bar(rounds, weights / weights.sum(), 0.85 * step, color=COLOURS[0])
    axes.set_xlim(rounds.min() - 2 * step, rounds.max() + 2 * step)
    axes.locator_params(axis="x", integer=bool(step >= 1))


def short(text: object, most: int = 28) -> str:
    """Fit for a label. A leading underscore would make a legend skip it."""
    line = " ".join(str(text).split())
    line = line if len(line) <= most else line[: most - 1] + "…"
    return f" {line}" if line.startswith("_") else line


def log_scale(axes: Axes, which: str) -> None:
    """With plain labels, since the usual ones are written as mathematics."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(lambda value, _: "")


def plot_bounds(axes: Axes, header_share: float) -> None:
    weights = np.linspace(0, 1, 201)
    for bound, label, line in (
        (theory.capacity, "capacity", "-"),
        (theory.singleton_bound, "Singleton bound", ":"),
    ):
        rates = [bound(header_share, weight) for weight in weights]
        axes.plot(weights, rates, line, color="#444444", label=label, clip_on=False)
    axes.set(xlim=(0, 1), ylim=(0, None))


def plot_failure_rates(
    axes: Axes, x: Any, rows: Any, label: str, index: int, *, joined: bool
) -> None:
    """Rates with their intervals. Where nothing failed, a triangle marks the upper limit."""
    style = series_style(index)
    rate, low, high = (
        np.array([row[f"failure_rate{end}"] for row in rows]) for end in ("", "_low", "_high")
    )
    seen = np.where(rate > 0, rate, np.nan)
    axes.errorbar(
        x,
        seen,
        [rate - low, high - rate],
        label=label,
        capsize=2,
        ls="-" if joined else "",
        **style,
    )
    none = rate == 0
    axes.plot(np.asarray(x)[none], high[none], "v", color=style["color"], fillstyle="none", ms=6)


def save(figure: Figure, path: Path) -> None:
    kind = path.suffix[1:].lower()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=150, metadata=undated)


def export(figure: Figure, folder: Path, name: str) -> None:
    for kind in FORMATS:
        save(figure, folder / f"{name}.{kind}")


def inline_svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    return text.getvalue()[text.getvalue().index("<svg") :]
