"""Running one trial of a sweep again."""

from emulator.errors import ScenarioError, in_file
from emulator.experiments.points import Point, points_of
from emulator.experiments.trials import Reception, Trial
from emulator.scenario.settings import Scenario
from topologies.errors import quoted


def replay_trial(
    scenario: Scenario, key: str | None, index: int | None
) -> tuple[Point, int, list[Reception]]:
    """Without a key the sweep must have one point. Without an index, its first failure is found."""
    with in_file(scenario._file):
        points = list(points_of(scenario))
        wanted = (key or "").strip().lower()
        found = {point.key: point for point in points if point.key.startswith(wanted)}
        if len(found) != 1:
            problem = (
                f"{len(found)} points match"
                if found
                else f"no point has the settings {quoted(key)}"
            )
            raise ScenarioError(
                "--point",
                f"{problem}; give a value of the results' settings column, and the sweep's --set "
                "options",
            )
        (point,) = found.values()
        if point.experiment is None:
            raise ScenarioError("--point", f"was not built: {point.reason}")
        for trial in range(scenario.sweep.trials) if index is None else [index]:
            receptions, _ = point.experiment.run(trial)
            outcome = Trial.of(receptions)
            if index is not None or outcome.failed or outcome.wrong:
                return point, trial, receptions
        raise ScenarioError(
            "--trial", f"is needed, since none of the {scenario.sweep.trials:,} trials fails"
        )
