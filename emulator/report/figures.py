"""All figures share one style, and are saved in the same formats."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulator.results.files import replacing

FORMATS = ("svg", "pdf", "png")
SIZE = 5.4, 3.6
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
    """An exhibit is a figure, with the stem of its files and its title and caption on a page."""

    name: str
    title: str
    caption: str
    figure: Figure
    is_wide: bool = False
    #: Whether the figure shows only zeros. It is then exported, but left off the page.
    is_blank: bool = False


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # A browser has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_axes(x: str, y: str, size: tuple[float, float] = SIZE) -> tuple[Figure, Axes]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.add_subplot(xlabel=x, ylabel=y)


def from_zero(axes: Axes) -> None:
    """Let the y axis start at 0, with room for the marks at both ends."""
    top = 1.04 * axes.get_ylim()[1] if axes.dataLim.y1 > 0 else 1
    axes.set_ylim(-0.04 * top, top)


def legend_above(axes: Axes, columns: int = 4) -> None:
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1, columnspacing=1.2
    )


def legend_below(axes: Axes) -> None:
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16))


def short(text: object, most: int = 28) -> str:
    """Shorten a label, and hide a leading underscore, for which a legend would skip it."""
    line = " ".join(str(text).split())
    line = line if len(line) <= most else line[: most - 1] + "…"
    return f" {line}" if line.startswith("_") else line


def log_scale(axes: Axes, which: str) -> None:
    """Make an axis logarithmic, with plain numbers as labels."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if value >= 1000 else f"{value:g}")
    axis.set_minor_formatter(lambda value, _: "")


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
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    figure.savefig(text, format="svg", metadata=no_metadata)
    return text.getvalue()[text.getvalue().index("<svg") :]
