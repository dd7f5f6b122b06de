"""Editors complete and check scenario files with this JSON Schema."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from codec.schemes import SCHEMES
from emulator.coding.relays import RELAYS
from emulator.network.attacks import ATTACKS
from emulator.scenario import settings
from emulator.scenario.modes import mode_names
from emulator.scenario.values import Table
from topologies.generators.kinds import GENERATORS


def _docstrings(table: type) -> dict[str, str]:
    """Read the text under each key. Pydantic could, but would do so at every start."""
    found = {}
    for owner in (kind for kind in table.__mro__ if issubclass(kind, Table)):
        (definition,) = ast.parse(inspect.getsource(owner)).body
        assert isinstance(definition, ast.ClassDef)
        for pair in pairwise(definition.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[key] = text
    return found


def _subclasses(table: type[Table]) -> Iterator[type[Table]]:
    for kind in table.__subclasses__():
        yield kind
        yield from _subclasses(kind)


def json_schema() -> dict[str, Any]:
    schema = settings.Scenario.model_json_schema()
    tables = schema["$defs"]
    classes = {kind.__name__: kind for kind in _subclasses(Table)}
    for name, table in {"Scenario": schema, **tables}.items():
        texts = _docstrings(classes[name])
        for key, entry in table["properties"].items():
            entry |= {"description": texts[key]} if key in texts else {}
            # Editors would offer these as text, and a stored duration has lost its unit.
            entry.pop("default", None)
    for table, key, names in (
        ("Topology", "kind", GENERATORS),
        ("CodeSettings", "scheme", SCHEMES),
        ("Relays", "kind", RELAYS),
        ("Adversary", "attack", ATTACKS),
        ("TransferSettings", "mode", mode_names()),
    ):
        tables[table]["properties"][key]["enum"] = list(names)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "description": "An ncemu scenario.",
        "anyOf": [{"required": ["topology"]}, {"required": ["channel"]}],
    }
