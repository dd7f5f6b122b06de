"""Dotted keys change a scenario, both for `--set` and for the points of a sweep."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from emulator.errors import ScenarioError
from emulator.scenario.settings import ORIGINS, PLACEMENTS, Scenario
from emulator.scenario.validation import validate
from emulator.scenario.values import plain_key
from topologies.errors import quoted

MAX_POINTS = 10_000
# Within each of these tables, setting one of the keys removes the others.
_ALTERNATIVES = {
    "topology": ORIGINS,
    "payload": ("size", "file"),
    "adversaries": PLACEMENTS,
    "failures": ("node", "link"),
    "links": ("capacity", "rate", "trace"),
    "overrides": ("capacity", "rate", "trace"),
}
_LISTS = ("adversaries", "failures", "overrides")


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is read as TOML, or else as text that needs no quotes."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise ScenarioError(
            "--set", f"expected KEY=VALUE, such as links.loss=0.1, got {quoted(text)}"
        )
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        value = value.strip()
    if value.startswith("[") and value.endswith("]"):  # a shell ate the quotes
        return key.strip(), [item.strip() for item in value[1:-1].split(",")]
    return key.strip(), value


def key_path(key: str) -> list[str]:
    parts = re.sub(r"\[(\d+)\]", r".\1", key.replace('"', "")).split(".")
    if [plain_key(part) for part in parts[:2]] == ["sweep", "vary"] and len(parts) > 2:
        parts = [*parts[:2], ".".join(parts[2:])]
    return [plain_key(part) for part in parts]


def changed(scenario: Scenario, changes: Mapping[str, Any], folder: Path) -> Scenario:
    """Return the scenario with these keys set. Relative paths in the values start at `folder`."""
    if not changes:
        return scenario
    tables = scenario.model_dump(exclude_unset=True, exclude={"topology": {"graph"}})
    if scenario.topology is not None and scenario.topology.graph is not None:
        tables["topology"]["graph"] = scenario.topology.graph
    # Whole tables go first, so that a key inside one is not overwritten by it.
    for key in sorted(changes, key=lambda key: len(key_path(key))):
        try:
            tables = _assign(tables, key_path(key), changes[key], "")
        except LookupError as error:
            raise ScenarioError(key, error.args[0], scenario._file) from None
    result = validate(tables, scenario._file, folder)
    result._folder = scenario._folder
    return result


def _assign(holder: Any, path: list[str], value: Any, name: str) -> Any:
    """Copy `holder`, the table or list under the key `name`, and put the value at `path` in it."""
    if not path:
        return value
    key, rest = path[0], path[1:]
    if name in _LISTS and not isinstance(holder, Mapping):
        entries = list(holder or ())
        if not key.isdecimal():  # with no position, the key goes into every entry
            return [_assign(entry, path, value, name) for entry in entries or [{}]]
        if int(key) > len(entries):
            raise LookupError(f"{name} has {len(entries)} entries, and they count from 0")
        entries += [{}] * (int(key) == len(entries))
        entries[int(key)] = _assign(entries[int(key)], rest, value, name)
        return entries
    if holder is not None and not isinstance(holder, Mapping):
        raise LookupError(f"{name} is not a table")
    table = dict(holder or {})
    if key in _ALTERNATIVES.get(name, ()):
        for other in _ALTERNATIVES[name]:
            table.pop(other, None)
    table[key] = _assign(table.get(key), rest, value, key)
    return table


def point_count(scenario: Scenario) -> int:
    if (count := prod(map(len, scenario.sweep.vary.values()))) > MAX_POINTS:
        raise ScenarioError("sweep.vary", f"makes more points than the limit of {MAX_POINTS:,}")
    return count


def grid(scenario: Scenario) -> Iterator[tuple[dict[str, Any], Scenario]]:
    """Yield the varied values and the scenario of each point. The last key varies fastest."""
    point_count(scenario)
    vary = scenario.sweep.vary
    # With all the values in each point, time and memory would grow with the square of their number.
    alone = scenario.sweep.model_copy(update={"vary": {}})
    scenario = scenario.model_copy(update={"sweep": alone})
    for values in product(*vary.values()):
        point = dict(zip(vary, values, strict=True))
        try:
            yield point, changed(scenario, point, scenario._folder)
        except ScenarioError as error:
            raise ScenarioError("sweep.vary", f"{error.key}: {error.cause}") from None
