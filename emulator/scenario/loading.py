"""This module finds, reads and checks scenario files."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from emulator.errors import ScenarioError, in_file
from emulator.scenario.changes import changed, point_count
from emulator.scenario.effects import check_effects
from emulator.scenario.settings import Scenario
from emulator.scenario.validation import validate
from topologies import TopologyError
from topologies.basics.text import did_you_mean, read_text
from topologies.errors import quoted
from topologies.limits import MAX_NESTING

ScenarioLike: TypeAlias = Scenario | Mapping[str, Any] | str | os.PathLike[str]

MAX_SCENARIO_BYTES = 1 << 20
_MANY_POINTS = 500
# The parser's time grows with the square of a key's depth.
_DEEP_KEY = re.compile(rf"""^[ \t\[]*(?:[\w"' \t-]++\.){{{MAX_NESTING}}}""", re.MULTILINE)
# Each pattern finds a usual mistake in a line that is not valid TOML.
_HINTS = {
    r"[“”‘’]": "use straight quotes",
    r"=\s*-?\d+,\d": "use a decimal point",
    r'"[^"]*\\[^"]*"': "put a path with backslashes in single quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"=\s*(\d[\d.]*\s*[^\W\d_]|[^\W\d_]|\d+\s*%)": "text and values with units go in quotes",
    r"^[^=\[#]+$": "a line that is no setting starts with #",
}


def shipped_scenarios() -> dict[str, Path]:
    """List the shipped scenarios. A wheel has them inside the package, and a clone beside it."""
    package = Path(__file__).parent.parent
    folder = package / "shipped" if (package / "shipped").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_scenario(scenario: ScenarioLike, settings: Mapping[str, Any] | None = None) -> Scenario:
    """Load and check a scenario from a path, a shipped name, tables, or a `Scenario`.

    `settings` changes it by dotted keys, as `--set` does. Raises `ScenarioError`.

    >>> load_scenario("butterfly-jammed", {"links.loss": "5%"}).links.loss
    0.05
    """
    return load_aloud(scenario, settings, lambda text: None)


def load_aloud(
    scenario: ScenarioLike, settings: Mapping[str, Any] | None, note: Callable[[str], None]
) -> Scenario:
    """Load a scenario, and tell `note` first if checking all points of its sweep takes seconds."""
    if isinstance(scenario, Mapping):
        scenario = validate(scenario, None, Path())
    elif not isinstance(scenario, Scenario):
        path = find_scenario(os.fspath(scenario))
        scenario = validate(_read(path, os.fspath(scenario)), os.fspath(scenario), path.parent)
    with in_file(scenario._file):
        scenario = changed(scenario, settings or {}, Path())
        if (count := point_count(scenario)) >= _MANY_POINTS:
            note(f"checking {count:,} points")
        check_effects(scenario)
    return scenario


def find_scenario(name: str) -> Path:
    shipped = shipped_scenarios()
    short = name.removesuffix(".toml")
    if short in shipped and not Path(name).is_file():
        return shipped[short]
    if not os.path.lexists(name):
        hint = (
            did_you_mean(Path(short).name, shipped) or "; `ncemu scenarios` lists the shipped ones"
        )
        raise ScenarioError(None, f"no such file or shipped scenario{hint}", name)
    return Path(name)


def _read(path: Path, name: str) -> dict[str, Any]:
    try:
        text = read_text(path, max_bytes=MAX_SCENARIO_BYTES)
    except TopologyError as error:
        raise ScenarioError(None, str(error)) from None
    too_deep = ScenarioError(None, f"nested deeper than the limit of {MAX_NESTING} levels", name)
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        # Text pasted from a web page brings no-break spaces, which TOML does not count as blanks.
        tables = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ScenarioError(*_syntax_error(str(error), text), name) from None
    level: list[Any] = [tables]
    for _ in range(MAX_NESTING):
        holders = [item.values() if isinstance(item, dict) else item for item in level]
        level = [item for holder in holders for item in holder if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return tables


def _syntax_error(message: str, text: str) -> tuple[str, str]:
    lines = text.split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    if place is None:
        return "", f"is not valid TOML: {message[:100]}"
    number = int(place[1] or len(lines))
    line = lines[number - 1].strip()
    hint = next(
        (f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line[:200])), ""
    )
    return (
        f"line {number}",
        f"{quoted(line)} is not valid TOML ({message[: place.start()][:100]}){hint}",
    )
