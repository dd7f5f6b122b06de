"""Sweeps from Python."""

import math
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypedDict, Unpack

from emulator.errors import in_file
from emulator.experiments.counts import Counts, row_of
from emulator.experiments.points import Point, points_of
from emulator.experiments.pools import open_pool
from emulator.experiments.scheduling import Work, run_all
from emulator.experiments.store import Store
from emulator.results.files import PathLike, check_report_targets, check_target, with_paths
from emulator.results.tables import Row
from emulator.scenario.loading import ScenarioLike, load_scenario
from emulator.scenario.settings import Scenario, Sweep
from emulator.threads import Stopped, blocking, in_thread
from emulator.transports.job import Progress

SAVE_SECONDS = 1.0


@dataclass(frozen=True)
class SweepOptions:
    output: Path | None = None
    report: Path | None = None
    figures: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None


def _as_stored(point: Point, store: Store, limits: Sweep) -> Point:
    """A finished row of an earlier trial model stands. One that needs more trials starts anew."""
    key = point.earlier_key
    if key is None or store.counts(point.key).trials or store.counts(key).share_done(limits) < 1:
        return point
    return replace(point, key=key, experiment=None)


def run_sweep(
    scenario: Scenario, options: SweepOptions, stop: threading.Event, note: Callable[[str], None]
) -> list[Row]:
    limits, store = scenario.sweep, None
    pool = open_pool(options.workers, options.scheduler)
    check_report_targets(options.report, options.figures)
    if options.output is not None:
        check_target(options.output, "--output", (".csv",))
        store = Store(options.output, list(limits.vary))
    points = []
    with in_file(scenario._file):
        for point in points_of(scenario):
            if stop.is_set():
                raise Stopped
            points.append(_as_stored(point, store, limits) if store else point)
    # Points whose settings differ in nothing that has an effect share their trials.
    counts = {point.key: store.counts(point.key) if store else Counts() for point in points}
    experiments = {point.key: point.experiment for point in points if point.experiment}
    works = [Work(experiment, counts[key], limits) for key, experiment in experiments.items()]
    saved = -math.inf

    def rows() -> list[Row]:
        return [row_of(point, counts[point.key]) for point in points]

    def between() -> None:
        if stop.is_set():
            raise Stopped
        if options.progress is not None:
            done = sum(work.share_done for work in works)
            options.progress(round(done * limits.trials), len(works) * limits.trials)
        if time.monotonic() - saved > SAVE_SECONDS:
            save()

    def save() -> None:
        nonlocal saved
        if store is not None:
            store.save(rows())
        saved = time.monotonic()

    with pool as opened:
        try:
            between()
            if store is not None and store.moved:
                note(f"{store.moved} rows of other settings moved to {store.other_path}")
            run_all(works, opened, between)
        except Exception:  # not Ctrl-C, which can come while a trial is half counted
            save()
            raise
    save()
    if options.report or options.figures:
        from emulator.report.sweep_page import publish_sweep

        publish_sweep(scenario, rows(), options.report, options.figures)
    return rows()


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
    """`sweep`, without blocking the caller's event loop. Cancelling it saves what is done."""
    return await in_thread(partial(_work, scenario, options))
