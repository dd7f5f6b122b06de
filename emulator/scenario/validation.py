"""Validation turns plain tables into a `Scenario`, or into one short error."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from emulator.errors import ScenarioError
from emulator.scenario.settings import Scenario
from emulator.scenario.values import Table, choice
from topologies.basics.text import did_you_mean
from topologies.errors import quoted

_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "tuple_type": "a list",
    "string_type": "text in quotes",
    "path_type": "a file name in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def validate(tables: Mapping[str, Any], file: str | None, folder: Path) -> Scenario:
    """Check the tables. Relative paths start at `folder`, and errors name `file`."""
    try:
        scenario = Scenario.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key also causes other errors, such as that of the key it should have been.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        key = ".".join(str(part)[:60] for part in first["loc"])
        raise ScenarioError(key, _cause(first), file) from None
    scenario._file, scenario._folder = file, folder
    return scenario


def _table_at(path: tuple[int | str, ...]) -> type[Table] | None:
    """Find the kind of table that lies at this path of keys and list positions."""
    table: type[Table] | None = Scenario
    for part in path:
        if isinstance(part, str):
            if table is None or part not in table.model_fields:
                return None
            table = _table_in(table.model_fields[part].annotation)
    return table


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def _all_keys(table: type[Table] = Scenario, prefix: str = "") -> Iterator[str]:
    for name, field in table.model_fields.items():
        yield prefix + name
        if inner := _table_in(field.annotation):
            yield from _all_keys(inner, f"{prefix}{name}.")


def _cause(details: ErrorDetails) -> str:
    kind, path, value = details["type"], details["loc"], details["input"]
    if kind == "extra_forbidden":
        name, table = str(path[-1]), _table_at(path[:-1])
        known = list(table.model_fields) if table else []
        elsewhere = next((key for key in _all_keys() if key.split(".")[-1] == name), None)
        hint = f"; did you mean {elsewhere!r}?" if elsewhere else did_you_mean(name, known)
        return "unknown key" + (hint or f"; the keys here are {', '.join(known)}")
    if kind == "value_error":
        return str(details["ctx"]["error"])
    if kind == "missing":
        return "is required"
    if kind == "literal_error":
        if path == ("format",):
            return f"this release reads format 1, not {quoted(value)}; upgrade ncemu"
        expected = str(details["ctx"]["expected"])
        hint = did_you_mean(str(choice(value)), expected.split("'")[1::2])
        return f"expected {expected}, got {quoted(value)}{hint}"
    if kind == "too_long":
        return f"has more entries than the limit of {details['ctx']['max_length']:,}"
    if kind == "too_short":
        return "is empty"
    if kind == "tuple_type" and isinstance(value, Mapping):
        return f"expected a list of tables; write [[{'.'.join(map(str, path))}]]"
    if kind in _EXPECTED:
        return f"expected {_EXPECTED[kind]}, got {quoted(value)}"
    return f"{details['msg'].replace('Input should', 'must')}, not {quoted(value)}"
