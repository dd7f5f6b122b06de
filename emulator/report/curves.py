"""A sweep's rows become curves: one varied key runs along x, and the others name a curve."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulator.report.figures import log_scale, new_axes, short
from emulator.report.marks import SHAPES, Mark, marked
from emulator.report.plots import Reals, Series
from emulator.report.words import key_words, value_words
from emulator.results.tables import Row

MOST_CURVES = len(SHAPES)
# The values of these keys are compared at each x, so they run along x only if no other key can.
_RIVALS = ("code.scheme", "transfer.mode", "gossip.strategy")


def _scheme(row: Row) -> str | None:
    """The row's scheme, if the sweep varies it."""
    name = row.get("code.scheme") or json.loads(row.get("code", "{}")).get("scheme")
    return str(name).strip().lower() if name else None


class Curves:
    """The key with the most values runs along x. Numbers count double, as lines can join them."""

    def __init__(self, rows: Sequence[Row], varied: Sequence[str]) -> None:
        values = {key: list(dict.fromkeys(row[key] for row in rows)) for key in varied}
        self._numeric = {
            key
            for key, distinct in values.items()
            if all(isinstance(value, Real) and not isinstance(value, bool) for value in distinct)
        }

        def suits_x(key: str) -> tuple[bool, int]:
            count = len(values[key])
            return count > 1 and key not in _RIVALS, count * (1 + (key in self._numeric))

        self.x_key = max(varied, key=suits_x, default="")
        self.is_numeric = self.x_key in self._numeric
        self._ticks = values.get(self.x_key, [""])
        self.others = [key for key in varied if key != self.x_key]
        groups: dict[tuple[str, str | None], list[Row]] = defaultdict(list)
        for row in rows:
            if row["trials"]:
                label = ", ".join(value_words(row[key]) for key in self.others)
                groups[label, _scheme(row)].append(row)
        self.count = len(groups)
        shown, variants = list(groups.items())[:MOST_CURVES], Counter[str]()
        marks = marked(dict.fromkeys(label for (label, _), _ in shown))
        has_rivals = len({scheme for _, scheme in groups}) > 1
        self.series = []
        for (label, scheme), points in shown:
            mark = marks[label]
            if scheme and has_rivals:
                mark = mark.of_scheme(scheme, variants[scheme])
                variants[scheme] += 1
            if self.is_numeric:
                points.sort(key=lambda row: row[self.x_key])
            self.series.append(Series(short(label, 40), mark, self._shifted(points, mark), points))

    def has(self, column: str) -> bool:
        return any(row[column] is not None for series in self.series for row in series.rows)

    def words(self, key: str) -> str:
        return key_words(key, is_numeric=key in self._numeric)

    def places(self, rows: Sequence[Row]) -> Reals:
        values = [row.get(self.x_key, "") for row in rows]
        return np.array(values if self.is_numeric else list(map(self._ticks.index, values)), float)

    @property
    def _is_logarithmic(self) -> bool:
        # Field sizes are powers of two, so even a few of them suit a logarithmic axis.
        span = 8 if self.x_key == "code.field" else 50
        return self.is_numeric and 0 < span * min(self._ticks) < max(self._ticks)

    def _shifted(self, rows: Sequence[Row], mark: Mark) -> Reals:
        """Shift the curves side by side at each x, so that their intervals do not overlap."""
        x, side = self.places(rows), (mark.index - (mark.count - 1) / 2) / mark.count
        if not self.is_numeric:
            return x + 0.6 * side
        ticks = np.array(sorted(self._ticks), float)
        ticks = np.log(ticks) if self._is_logarithmic else ticks
        room = min(0.012 * mark.count * np.ptp(ticks), 0.5 * np.diff(ticks).min(initial=np.inf))
        return np.asarray(x * np.exp(room * side) if self._is_logarithmic else x + room * side)

    def axes(self, y: str) -> tuple[Figure, Axes]:
        names = [short(value_words(tick), 34) for tick in self._ticks]
        is_slanted = not self.is_numeric and len(names) * max(map(len, names)) > 56
        figure, axes = new_axes(self.words(self.x_key), y, (5.4, 4.3 if is_slanted else 3.5))
        if not self.is_numeric:
            slant = {"rotation": 35, "ha": "right"} if is_slanted else {}
            axes.set_xticks(range(len(names)), names, fontsize=8, minor=False, **slant)
            axes.set_xlim(-0.5, len(names) - 0.5)
            return figure, axes
        is_whole = all(tick % 1 == 0 for tick in self._ticks)
        if self._is_logarithmic:
            log_scale(axes, "x")
        if len(names) <= 10 and (self._is_logarithmic or is_whole):
            axes.set_xticks(self._ticks)
            axes.set_xticks([], minor=True)
        elif is_whole and not self._is_logarithmic:
            axes.locator_params(axis="x", integer=True)
        return figure, axes

    def add_legend(self, figure: Figure) -> None:
        handles, labels = figure.axes[0].get_legend_handles_labels()
        # Where the scheme runs along x, curves of several schemes share a label.
        entries = dict(reversed(list(zip(labels, handles, strict=True))))
        if not (labels := list(dict.fromkeys(labels))):
            return
        columns = max(1, min(5, 72 // (max(map(len, labels)) + 8)))
        figure.set_figheight(figure.get_figheight() + 0.19 * (-(-len(labels) // columns) + 1))
        figure.legend(
            [entries[label] for label in labels],
            labels,
            loc="outside lower center",
            ncols=columns,
            title=short("; ".join(map(self.words, self.others)), 70),
        )
