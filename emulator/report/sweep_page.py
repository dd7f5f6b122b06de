"""The report of a sweep has its summary, its figures, and a row for each point."""

from collections.abc import Iterator
from pathlib import Path

from emulator.report import sweep_figures
from emulator.report.curves import MOST_CURVES, Curves
from emulator.report.figures import Exhibit, styled
from emulator.report.page import Page, publish
from emulator.results.tables import Row
from emulator.results.wording import counted, point_rows, reasons
from emulator.scenario.settings import Scenario


def _what_a_trial_is(row: Row) -> str:
    if row["rounds_needed"] is None and row["flow_bound"] is None:
        return "A trial sends one generation over a channel model."
    if row["rounds_needed"] is None:
        return "A planned trial is the first attempt at one generation, with no retry."
    if row["reached"] is not None:
        return "A gossip trial is a whole broadcast, always on the same mesh."
    if row["error_rank_measured"] is None:
        return "A protocol's trial is a whole transfer."
    return "An adaptive trial is a whole transfer, with its repair packets and retries."


def _exhibits(scenario: Scenario, curves: Curves) -> Iterator[Exhibit]:
    """Draw the figures for which the rows hold values. Gossip and streams are judged by time."""
    is_stream = curves.has("delay_mean_seconds")
    has_throughput = not is_stream and (curves.has("flow_bound") or not curves.has("reached"))
    if has_throughput:
        has_rates = scenario.links.has_rates or "links.rate" in scenario.sweep.vary
        unit = "Mbit/s" if has_rates else "packets per round"
        yield sweep_figures.throughput(curves, unit if curves.has("packets_per_round") else "rate")
        yield sweep_figures.failures(curves)
    for name, (column, *_) in sweep_figures.MEANS.items():
        if curves.has(column) and (name.startswith("delay") or not is_stream):
            yield sweep_figures.mean(curves, name)
    if has_throughput:
        yield from sweep_figures.rounds_needed(curves)
    else:
        yield sweep_figures.failures(curves)


def publish_sweep(
    scenario: Scenario, rows: list[Row], report: Path | None, figures: Path | None
) -> None:
    varied = list(scenario.sweep.vary)
    curves = Curves(rows, varied)
    kinds = dict.fromkeys(_what_a_trial_is(row) for row in rows if row["trials"])
    trials, wrong = (sum(row[name] for row in rows) for name in ("trials", "wrong"))
    summary = [
        f"A point is one combination of the varied settings. {' '.join(kinds)} A trial fails if "
        "any sink is left without its data, and is wrong if a sink accepts other bytes than were "
        f"sent. This sweep had {counted(wrong, 'wrong trial')}.",
        *reasons(rows, varied)[:10],
    ]
    if curves.count > MOST_CURVES:
        summary.append(f"The charts show the first {MOST_CURVES} of {curves.count} curves.")
    with styled():
        exhibits = list(_exhibits(scenario, curves)) if trials else []
        summary += [
            f"The {exhibit.title.lower()} was 0 at every point shown."
            for exhibit in exhibits
            if exhibit.is_blank
        ]
        headline = f"{counted(trials, 'trial')} at {counted(len(rows), 'point')}"
        page = Page("sweep", headline, summary, point_rows(rows, varied), exhibits)
        publish(page, scenario, report, figures)
