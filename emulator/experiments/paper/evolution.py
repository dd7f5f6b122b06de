"""This study compares the dimensions of the decoder's messages with density evolution."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from matplotlib.figure import Figure

from codec import Field, theory
from codec.sparse_graph import DegreeDistribution, LabelledGraph, TannerGraph, message_passing
from emulator.experiments.paper.common import PAYLOAD_PER_HEADER, Measurement, curves, two_panels
from emulator.randomness import stream
from emulator.report.marks import GUIDE
from emulator.report.plots import plot_intervals
from emulator.results.tables import Row

# The error weight is 1/K, and check degrees follow the paper's distribution up to the cut-off.
K, CUTOFF, ROUNDS = 4, 12, 8
FIELDS = 256, 2
DEGREES = DegreeDistribution.capacity_achieving(K, CUTOFF)


def _draw(field: Field, size: int, draw: int) -> list[tuple[float, float, float]]:
    """Decode on one graph, taken as it is drawn.

    Each round gives the mean dimension over the error rank, the share of messages whose dimension
    is above zero, and the share of variables that are solved.
    """
    rng, rank = stream("evolution", field.order, size, draw), size // K
    graph = TannerGraph.draw(PAYLOAD_PER_HEADER * size - rank, DEGREES, rng.bytes(16))
    labelled = LabelledGraph.draw(field, graph, size, rng.bytes(16))
    errors = field.random_full_rank(rng, rank, size)
    # By symmetry the zero codeword stands for all, as in the paper's proof.
    received = field.matmul(field.random(rng, graph.variables, rank), errors)
    history = [
        (state.dimensions.mean() / rank, (state.dimensions > 0).mean(), state.solved_share)
        for state in islice(message_passing(labelled, received, errors), ROUNDS + 1)
    ]
    return history + history[-1:] * (ROUNDS + 1 - len(history))


def _measure(order: int, size: int, draws: int) -> list[Row]:
    rank = size // K
    measured = np.array([_draw(Field(order), size, draw) for draw in range(draws)])
    exact = theory.integer_evolution(DEGREES, q=order, length=size, error_rank=rank, rounds=ROUNDS)
    limit = theory.scalar_evolution(DEGREES, k=K, rounds=ROUNDS)
    return [
        {
            "field": order,
            "N": (1 + PAYLOAD_PER_HEADER) * size,
            "draws": draws,
            "round": number,
            "dimension": measured[:, number, 0].mean(),
            "dimension_standard_error": measured[:, number, 0].std(ddof=1) / np.sqrt(draws),
            "dimension_exact_evolution": exact[number] @ np.arange(rank + 1) / rank,
            "share_above_zero": measured[:, number, 1].mean(),
            "share_above_zero_exact_evolution": 1 - exact[number, 0],
            "scalar_evolution": limit[number],
            "share_solved": measured[:, number, 2].mean(),
        }
        for number in range(ROUNDS + 1)
    ]


def measurements(quick: bool) -> Iterator[Measurement]:
    for order in FIELDS:
        for size, draws in {8: 6, 32: 3}.items() if quick else {8: 40, 24: 12, 96: 4}.items():
            yield partial(_measure, order, size, draws)


def plot(rows: list[Row]) -> Figure:
    title = (
        f"Message passing at λ = 1/6, k = {K} and cut-off {CUTOFF}. Bars are ±2 standard errors."
    )
    labels = "round of message passing", "mean dimension of a message / error rank"
    figure, panels = two_panels(title, *labels)
    for axes, order in zip(panels, FIELDS, strict=True):
        for curve in curves([row for row in rows if row["field"] == order], "N", "round"):
            mean, error = curve.column("dimension"), 2 * curve.column("dimension_standard_error")
            measured = curve._replace(label=f"measured at packet length N = {curve.label}")
            plot_intervals(axes, measured, mean, mean - error, mean + error, joined=False)
            exact = curve.column("dimension_exact_evolution")
            axes.plot(curve.x, exact, "--", lw=1, color=curve.mark.colour)
        axes.plot([], [], "--", lw=1, color=GUIDE, label="density evolution at that N")
        limit = curve.column("scalar_evolution")
        axes.plot(curve.x, limit, color=GUIDE, lw=1, label="density evolution as N → ∞")
        axes.set_title(f"GF({order})")
        axes.legend()
    return figure
