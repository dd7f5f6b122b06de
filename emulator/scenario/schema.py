"""The JSON Schema of scenario files, for editors."""

from typing import Any

from codec.schemes import SCHEMES
from emulator.network.attacks import ATTACKS
from emulator.network.relays import RELAYS
from emulator.scenario.settings import Scenario
from topologies.generators import GENERATORS


def json_schema() -> dict[str, Any]:
    schema = Scenario.model_json_schema()
    tables = schema["$defs"]
    for table in (schema, *tables.values()):
        for key in table["properties"].values():
            # Editors would offer these as text, and a stored duration has lost its unit.
            key.pop("default", None)
    for table, key, names in (
        ("Topology", "kind", GENERATORS),
        ("CodeSettings", "scheme", SCHEMES),
        ("Relays", "kind", RELAYS),
        ("Adversary", "attack", ATTACKS),
    ):
        tables[table]["properties"][key]["enum"] = list(names)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "description": "An ncemu scenario.",
        "anyOf": [{"required": ["topology"]}, {"required": ["channel"]}],
    }
