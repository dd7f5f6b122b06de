"""How a sweep sizes its chunks of trials, and how often it saves."""

import csv
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import pytest

from emulator.experiments import saving
from emulator.experiments.counts import Counts, row_of
from emulator.experiments.points import Point
from emulator.experiments.pools import Pool
from emulator.experiments.scheduling import Work, run_all
from emulator.experiments.trials import Chunk, Trial
from emulator.scenario.settings import Sweep

TRIAL_SECONDS = 0.001


def chunks_of(limits, fails):
    """The sizes of the chunks that one worker gets, and the trials that count."""
    sizes, counts = [], Counts()

    def submit(function, version, packed, start, count):
        sizes.append(count)
        trials = [
            Trial(fails(index), False, 0, 0, 0, None) for index in range(start, start + count)
        ]
        future = Future()
        future.set_result(Chunk(trials, count * TRIAL_SECONDS))
        return future

    run_all([Work(None, counts, limits)], Pool(submit, lambda: 1), lambda done: None)
    return sizes, counts.trials


def test_fast_trials_go_in_few_chunks_of_which_none_holds_up_ctrl_c():
    sizes, counted = chunks_of(Sweep(trials=5000), lambda index: False)
    assert sum(sizes) == counted == 5000
    assert len(sizes) < 60
    assert max(sizes) * TRIAL_SECONDS < 0.5


@pytest.mark.parametrize("first_failure", [2, 9, 40])
def test_a_point_that_stops_at_an_early_failure_wastes_few_trials(first_failure):
    sizes, counted = chunks_of(Sweep(trials=5000, max_failures=1), first_failure.__eq__)
    assert counted == first_failure + 1
    assert sum(sizes) <= 2 * counted


@pytest.mark.parametrize(("cost", "least", "most"), [(0.001, 50, 100), (2, 2, 3)])
def test_a_sweep_saves_often_but_spends_little_of_its_time_on_that(monkeypatch, cost, least, most):
    clock, saves = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(saving, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(saving, "write_table", lambda path, rows: saves.append(rows))

    def rows():
        clock.now += cost
        return [row_of(Point({}, "p1"), Counts())]

    file = saving.ResultsFile(Path("r.csv"), [], pytest.fail)
    while clock.now < 100:
        file.save_if_due(rows)
        clock.now += 0.1
    assert least <= len(saves) <= most


def test_a_file_that_a_virus_scanner_reads_for_a_moment_is_replaced_without_a_word(monkeypatch):
    replace, refusals = Path.replace, iter(range(2))

    def as_on_windows(draft, path):
        if next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied", str(draft))
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    saving.write_table(Path("r.csv"), [{"trials": 3}])
    assert list(csv.reader(Path("r.csv").read_text().splitlines())) == [["trials"], ["3"]]
