"""Failure rate against error rank, for codes of about one rate."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from emulator.experiments.paper.common import Measurement, column, grouped, on_the_channel
from emulator.report.figures import log_scale, new_axes, plot_failure_rates
from emulator.results.tables import Row

SIZE = 32
# Each code's design rank, and its trials: the slower decoders get fewer.
CONTENDERS = {
    "sparse-graph": (8, 2000),
    "sparse-graph, ensemble, message passing": (8, 60),
    "trapping": (8, 3000),
    "gabidulin": (5, 200),
}


def _measure(name: str, design_rank: int, rank: int, trials: int) -> list[Row]:
    return [on_the_channel(name, SIZE, design_rank, rank, trials)]


def measurements(quick: bool) -> Iterator[Measurement]:
    for name, (design_rank, trials) in CONTENDERS.items():
        for rank in (5, 6, 8, 9) if quick else range(4, 11):
            yield partial(_measure, name, design_rank, rank, trials // 10 if quick else trials)


def plot(rows: list[Row]) -> Figure:
    figure, axes = new_axes("rank of the error", "failure rate", (7.2, 5))
    log_scale(axes, "y")
    for index, (name, own) in enumerate(grouped(rows, "code").items()):
        label = f"{name}: s = {own[0]['design_rank']}, rate {own[0]['rate']:.3f}"
        ranks = np.array(column(own, "error_rank")) + 0.08 * (index - 1.5)
        plot_failure_rates(axes, ranks, own, label, index, joined=True)
    figure.legend(loc="outside lower center")
    axes.set_title(
        f"ℓ = {SIZE}, m = {5 * SIZE}, GF(256), with 95% intervals\nHollow triangles: upper limits "
        "where no trial failed"
    )
    return figure
