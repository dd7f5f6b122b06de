"""The command and Python both run a sweep from start to end through this module."""

import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypedDict, Unpack

from emulator.errors import ScenarioError, in_file
from emulator.experiments.counts import Counts, row_of
from emulator.experiments.points import Point, notices_of, points_of
from emulator.experiments.pools import open_pool
from emulator.experiments.saving import ResultsFile, other_of
from emulator.experiments.scheduling import Work, run_all
from emulator.protocols.transfer import Progress
from emulator.results.files import PathLike, check_report_targets, check_target, with_paths
from emulator.results.path_conflicts import Named, check_apart, inputs_of, locked, named, sparing
from emulator.results.tables import Row
from emulator.scenario.changes import point_count
from emulator.scenario.loading import ScenarioLike, load_scenario
from emulator.scenario.settings import Scenario, Sweep
from emulator.threads import Stopped, blocking, in_thread


@dataclass(frozen=True)
class SweepOptions:
    """The options say where a sweep runs, what it writes, and whom it tells of its progress."""

    output: Path | None = None
    report: Path | None = None
    figures: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None
    #: This is called with the number of points that are planned so far, and their total.
    planning: Progress | None = None

    @property
    def tables(self) -> list[Path]:
        return [] if self.output is None else [self.output, other_of(self.output)]

    def check(self, inputs: Named) -> None:
        """Refuse what cannot be written before any trial is run."""
        if self.output is not None:
            check_target(self.output, "--output", (".csv",))
        files = [("--output", path) for path in self.tables] + named({"--report": self.report})
        check_apart(inputs, files, named({"--figures": self.figures}))
        check_report_targets(self.report, self.figures)


def _as_stored(point: Point, file: ResultsFile, limits: Sweep) -> Point:
    """Keep a finished row from an earlier release. One that needs more trials starts anew."""
    key = point.earlier_key
    if key is None or file.counts(point.key).trials or file.counts(key).share_done(limits) < 1:
        return point
    return replace(point, key=key, experiment=None)


def _planned(scenario: Scenario, options: SweepOptions, stop: threading.Event) -> list[Point]:
    points = []
    with in_file(scenario._file):
        total = point_count(scenario)
        for point in points_of(scenario):
            if stop.is_set():
                raise Stopped
            points.append(point)
            if options.planning is not None:
                options.planning(len(points), total)
            elif options.progress is not None:
                options.progress(0, total * scenario.sweep.trials)
    return points


def run_sweep(
    scenario: Scenario, options: SweepOptions, stop: threading.Event, note: Callable[[str], None]
) -> list[Row]:
    limits, inputs, output = scenario.sweep, inputs_of(scenario), options.output
    pool = open_pool(options.workers, options.scheduler)
    options.check(inputs)
    with ExitStack() as stack:
        for path in options.tables:
            refusal = ScenarioError("--output", f"another sweep is writing {path}")
            stack.enter_context(locked(path, refusal))
        file = None if output is None else ResultsFile(output, list(limits.vary), note)
        points = _planned(scenario, options, stop)
        inputs += {path for point in points for path in point.inputs}
        options.check(inputs)  # again, since a file's name may be varied
        for notice in notices_of(points):
            note(f"notice: {notice}")
        points = [_as_stored(point, file, limits) for point in points] if file else points
        # Points whose settings differ in nothing that has an effect share their trials.
        counts = {point.key: file.counts(point.key) if file else Counts() for point in points}
        experiments = {point.key: point.experiment for point in points if point.experiment}
        works = [Work(experiment, counts[key], limits) for key, experiment in experiments.items()]

        def rows_now() -> list[Row]:
            return [row_of(point, counts[point.key]) for point in points]

        def between(done: float) -> None:
            if stop.is_set():
                raise Stopped
            if options.progress is not None:
                options.progress(round(done * limits.trials), len(works) * limits.trials)
            if file:
                file.save_if_due(rows_now)

        with pool as opened:
            try:
                run_all(works, opened, between)
            except Exception:  # not Ctrl-C, which can come while a trial is half counted
                if file:
                    file.save_at_last(rows_now(), stop)
                raise
        rows = rows_now()
        if file:
            file.save_at_last(rows, stop)
    if options.report or options.figures:
        from emulator.report.sweep_page import publish_sweep

        with sparing(inputs):
            publish_sweep(scenario, rows, options.report, options.figures)
    return rows


class _SweepKeywords(TypedDict, total=False):
    settings: Mapping[str, Any]
    output: PathLike
    report: PathLike
    figures: PathLike
    workers: int
    scheduler: str
    progress: Progress


def _work(scenario: ScenarioLike, keywords: Mapping[str, Any], stop: threading.Event) -> list[Row]:
    given = with_paths(keywords)
    loaded = load_scenario(scenario, given.pop("settings", None))
    return run_sweep(
        loaded, SweepOptions(**given), stop, lambda text: warnings.warn(text, stacklevel=1)
    )


def sweep(scenario: ScenarioLike, **options: Unpack[_SweepKeywords]) -> list[Row]:
    """Run a scenario's `[sweep]`, and return a row for each point: `pandas.DataFrame(rows)`.

    The keywords are the options of `ncemu sweep`: `settings` (dotted keys, as `--set`), `output`,
    `workers`, `scheduler`, `report` and `figures`; and `progress(done, total)`. With `output`, the
    same call resumes. It also works where an event loop is running, as in a notebook.

    >>> rows = sweep("butterfly-jammed", settings={"sweep.trials": 5})
    >>> rows[0]["trials"], rows[0]["wrong"]
    (5, 0)
    """
    return blocking(partial(_work, scenario, options))


async def sweep_async(scenario: ScenarioLike, **options: Unpack[_SweepKeywords]) -> list[Row]:
    """Run `sweep` without blocking the event loop. Cancelling it saves what is done."""
    return await in_thread(partial(_work, scenario, options))
