"""`ncemu replay` runs one trial of a sweep again."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from emulator.errors import ScenarioError, in_file
from emulator.experiments.counts import cell_of
from emulator.experiments.points import Point, points_of
from emulator.experiments.trials import Experiment, SinkOutcome, Trial
from emulator.protocols.transfer import Progress
from emulator.results.files import check_target
from emulator.results.path_conflicts import check_apart
from emulator.results.run import RESULT_FORMAT
from emulator.results.tables import Row
from emulator.scenario.changes import point_count
from emulator.scenario.settings import Scenario
from emulator.transports.capture import capturing
from topologies.errors import quoted


@dataclass(frozen=True)
class Replayed:
    """A replayed trial keeps each sink's outcome, of which a sweep keeps only the worst."""

    point: Point
    index: int
    receptions: list[SinkOutcome]
    transfer: Row | None

    def to_dict(self) -> dict[str, Any]:
        point, trial = self.point, Trial.of(self.receptions, self.transfer)
        sinks = {
            name: {
                "decoded": report.decoded,
                "wrong": is_wrong,
                "reason": None if report.decoded else report.reason,
                "error_rank": report.error_rank,
                "injected_rank": report.injected_rank,
                "latency_seconds": latency,
            }
            for name, (report, is_wrong, latency) in zip(point.sinks, self.receptions, strict=True)
        }
        return {
            "format": RESULT_FORMAT,
            "settings": point.key,
            "values": {key: cell_of(value) for key, value in point.values.items()},
            "trial": self.index,
            "failed": trial.failed,
            "wrong": trial.wrong,
            "code": asdict(point.code) if point.code else None,
            "rounds": point.rounds,
            "sinks": sinks,
            "transfer": self.transfer,
            "notices": point.notices,
        }


def find_point(scenario: Scenario, key: str | None, progress: Progress) -> Point:
    """Find the point whose hash starts with `key`, which a sweep of one point may omit."""
    wanted, found = (key or "").strip().lower(), {}
    with in_file(scenario._file):
        for done, point in enumerate(points_of(scenario), start=1):
            if point.key == wanted and point.experiment:
                return point
            if point.key.startswith(wanted):
                found[point.key] = point
            progress(done, point_count(scenario))
        if len(found) != 1:
            none = f"no point has the settings {quoted(key)}"
            advice = "give a value of the results' settings column, and the sweep's --set options"
            problem = f"{len(found)} points match" if found else none
            raise ScenarioError("--point", f"{problem}; {advice}")
    return found.popitem()[1]


def _first_failure(experiment: Experiment, trials: int, progress: Progress) -> int:
    for index in range(trials):
        outcome = Trial.of(*experiment.run(index))
        if outcome.failed or outcome.wrong:
            return index
        progress(index + 1, trials)
    raise ScenarioError("--trial", f"is needed, since none of the {trials:,} trials fails")


def replay_trial(
    scenario: Scenario, point: Point, index: int | None, capture: Path | None, progress: Progress
) -> Replayed:
    """Run a trial again. Without an index, that is the point's first failure."""
    with in_file(scenario._file), ExitStack() as stack:
        if point.experiment is None:
            raise ScenarioError("--point", f"was not built: {point.reason}")
        watchers = []
        if capture is not None:
            if point.plan is None:
                raise ScenarioError("--capture", "has no links to record on a [channel]")
            check_apart(list(point.inputs), [("--capture", capture)])
            check_target(capture, "--capture", (".pcap",))
            watchers.append(stack.enter_context(capturing(point.plan, capture)))
        if index is None:
            index = _first_failure(point.experiment, scenario.sweep.trials, progress)
        return Replayed(point, index, *point.experiment.run(index, watchers))
