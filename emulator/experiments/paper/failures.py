"""This study measures failure rate against error rank, for codes of about one rate."""

from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from emulator.experiments.paper.common import Measurement, curves, on_the_channel, two_panels
from emulator.report.figures import legend_below
from emulator.report.plots import plot_failure_rates
from emulator.results.tables import Row

SIZE = 32
# Each comparison has its number of trials, and its codes with the error ranks that they are built
# for. Message passing is too slow for as many trials as the schemes get.
COMPARISONS = {
    "schemes": (1500, {"sparse-graph": 8, "trapping": 8, "gabidulin": 5}),
    "decoders": (60, {"sparse-graph, ensemble": 8, "sparse-graph, ensemble, message passing": 8}),
}
# Past its design rank a code always fails, which fewer trials show.
MAX_FAILURES = 30


def _measure(comparison: str, name: str, design_rank: int, rank: int, trials: int) -> list[Row]:
    row = on_the_channel(name, SIZE, design_rank, rank, trials=trials, max_failures=MAX_FAILURES)
    return [row | {"comparison": comparison}]


def measurements(quick: bool) -> Iterator[Measurement]:
    for comparison, (trials, codes) in COMPARISONS.items():
        for name, design_rank in codes.items():
            for rank in (5, 6, 8, 9) if quick else range(4, 11):
                count = trials // 10 if quick else trials
                yield partial(_measure, comparison, name, design_rank, rank, count)


def plot(rows: list[Row]) -> Figure:
    title = (
        f"Failure rates with 95% confidence intervals, at ℓ = {SIZE} and m = {5 * SIZE} in "
        f"GF(256). A point stops at {MAX_FAILURES} failures."
    )
    figure, panels = two_panels(title, "rank of the channel's error", "failure rate")
    for axes, comparison in zip(panels, COMPARISONS, strict=True):
        compared = [row for row in rows if row["comparison"] == comparison]
        series, trials = [], max(row["trials"] for row in compared)
        for code in curves(compared, "code", "error_rank"):
            label = "{code}: built for rank {design_rank}, rate {rate:.3f}".format(**code.rows[0])
            aside = 0.2 * (code.mark.index - (code.mark.count - 1) / 2)
            series.append(code._replace(label=label, x=code.x + aside))
        plot_failure_rates(axes, series, joined=True)
        axes.set_title(f"The {comparison}: {trials:,} trials per point")
        axes.locator_params(axis="x", integer=True)
        legend_below(axes)
    return figure
