"""This study redraws the paper's rate figure, with the rates at which each scheme decoded."""

from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from codec import theory
from emulator.experiments.paper.common import Measurement, curves, on_the_channel
from emulator.report.figures import new_axes
from emulator.report.plots import plot_bounds
from emulator.results.tables import Row

SIZE = 64
# A rate is drawn if at most this share of its trials failed, as the figure's title says.
MOST_FAILING = 0.1
RANKS = {
    "sparse-graph": range(0, 61, 2),
    "sparse-graph, ensemble": range(2, 33, 2),
    "sparse-graph, ensemble, rows": range(4, 49, 4),
    "trapping": range(1, 62, 4),
    "gabidulin": range(0, 32, 2),
    "plain": range(1),
}


def _measure(name: str, rank: int, trials: int) -> list[Row]:
    weight = rank / SIZE
    bounds = {
        "error_weight": weight,
        "capacity": theory.capacity(1 / 6, weight),
        "singleton_bound": theory.singleton_bound(1 / 6, weight),
    }
    return [on_the_channel(name, SIZE, rank, rank, trials=trials) | bounds]


def measurements(quick: bool) -> Iterator[Measurement]:
    for name, ranks in RANKS.items():
        for rank in ranks[:: 4 if quick else 1]:
            yield partial(_measure, name, rank, 4 if quick else 20)


def plot(rows: list[Row]) -> Figure:
    figure, axes = new_axes("error weight ω = error rank / ℓ", "code rate", (6.6, 4.6))
    plot_bounds(axes, 1 / 6)
    for code in curves(rows, "code", "error_weight"):
        decoded = code.column("failure_rate") <= MOST_FAILING
        rates = code.column("rate")[decoded]
        axes.plot(code.x[decoded], rates, label=code.label, clip_on=False, **code.mark.points())
    axes.legend()
    axes.set_title(
        f"Rates that decoded in at least {1 - MOST_FAILING:.0%} of {rows[0]['trials']} trials\n"
        f"λ = 1/6: ℓ = {SIZE}, m = {5 * SIZE}, GF(256)"
    )
    return figure
