"""Tables are written as CSV that pandas reads as it is, and that no spreadsheet executes."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulator.results.files import replacing

Row = dict[str, Any]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        try:
            float(value)
        except ValueError:
            return f"'{value}"
    return value


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a column for every key of any row. A sweep's `check` column always comes last."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = sorted(names, key=lambda name: name == "check")
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
