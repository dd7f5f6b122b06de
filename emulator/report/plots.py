"""The figures of runs, sweeps and the paper have these plots in common."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from codec import theory
from emulator.report.figures import log_scale
from emulator.report.marks import GUIDE, Mark
from emulator.results.tables import Row

Reals = NDArray[np.float64]
_MOST_BARS = 80


class Series(NamedTuple):
    """A series holds the rows of a sweep that form one curve, and where each lies along x."""

    label: str
    mark: Mark
    x: Reals
    rows: Sequence[Row]

    def column(self, name: str) -> Reals:
        """Give a column's values. An empty cell becomes NaN, which is not drawn."""
        return np.array([row[name] for row in self.rows], float)


def plot_bounds(axes: Axes, header_share: float) -> None:
    error_shares = np.linspace(0, 1, 201)
    for bound, label, line in (
        (theory.capacity, "capacity", "-"),
        (theory.singleton_bound, "Singleton bound", ":"),
    ):
        rates = [bound(header_share, share) for share in error_shares]
        axes.plot(error_shares, rates, line, color=GUIDE, label=label, clip_on=False)
    axes.set(xlim=(0, 1), ylim=(0, None))


def plot_intervals(
    axes: Axes, curve: Series, values: ArrayLike, low: ArrayLike, high: ArrayLike, *, joined: bool
) -> None:
    axes.vlines(curve.x, low, high, color=curve.mark.colour, linewidth=0.9, alpha=0.7)
    axes.plot(curve.x, values, label=curve.label, **curve.mark.points(joined=joined))


def plot_failure_rates(axes: Axes, series: Sequence[Series], *, joined: bool) -> None:
    """Plot failure rates on a log scale, above a band for the points where no trial failed.

    Such a point's upper limit tells only how many trials it had, so its mark lies in the band.
    """
    seen = [
        row["failure_rate"] or row["failure_rate_high"] for curve in series for row in curve.rows
    ]
    decades = max(1, int(np.ceil(-np.log10(min(seen) / 1.5))))
    floor, band = 10.0**-decades, 10 ** (0.09 * decades)
    log_scale(axes, "y")
    for curve in series:
        rate, low, high = (curve.column(f"failure_rate{end}") for end in ("", "_low", "_high"))
        low = np.where(rate > 0, np.maximum(low, floor), floor / band)
        plot_intervals(axes, curve, np.where(rate > 0, rate, np.nan), low, high, joined=joined)
        axes.plot(curve.x[rate == 0], low[rate == 0], **curve.mark.points())
    axes.axhspan(floor / band**2, floor, color="#f0f0f0", zorder=0)
    ticks = 10.0 ** -np.arange(decades + 1)
    axes.set_yticks([*ticks, floor / band], [*(f"{tick:g}" for tick in ticks), "none"])
    axes.set_yticks(np.outer(ticks[1:], range(2, 10)).ravel(), minor=True)
    axes.set_ylim(floor / band**2, band**0.6)


def bars(histograms: Sequence[Mapping[str, int]]) -> tuple[Reals, float, list[Reals]]:
    """Choose common bars for some histograms: their middles, their width, and each one's shares."""
    values = [np.array(list(histogram), float) for histogram in histograms]
    every = np.unique(np.concatenate(values))
    step = float(np.diff(every).min(initial=1 if (every % 1 == 0).all() else every[0] / 8))
    merged = int((every[-1] - every[0]) / step // _MOST_BARS) + 1
    places = [np.rint((numbers - every[0]) / step).astype(int) // merged for numbers in values]
    count = 1 + max(int(where.max()) for where in places)
    shares = [
        np.bincount(where, list(histogram.values()), count) / sum(histogram.values())
        for where, histogram in zip(places, histograms, strict=True)
    ]
    return every[0] + step * (merged * np.arange(count) + (merged - 1) / 2), step * merged, shares


def frame_bars(axes: Axes, middles: Reals, width: float) -> None:
    axes.set_xlim(middles[0] - 2 * width, middles[-1] + 2 * width)
    axes.locator_params(axis="x", integer=bool(width >= 1))
