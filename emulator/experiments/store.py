"""A sweep reads its results file back, even if a crash tore it or a spreadsheet saved it."""

import csv
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from emulator.errors import ScenarioError
from emulator.experiments.counts import COLUMNS, SWEEP_FORMAT, Counts, half_width
from emulator.experiments.trials import BOUND_COLUMNS, GOSSIP_COLUMNS, SPEED_COLUMNS, STREAM_COLUMNS
from topologies import TopologyError
from topologies.basics.text import read_text
from topologies.errors import quoted

MAX_RESULT_BYTES = 64 << 20
# A user may put a title and remarks above the header.
MAX_LINES_ABOVE = 20
# The first files of this format lack these columns.
_LATER_COLUMNS = COLUMNS[COLUMNS.index("flow_bound") : COLUMNS.index("format")]
_ADVICE = "the file is untouched; mend it, or name another --output"


class StoredRow(NamedTuple):
    """This is a row as it was read. `notes` are its cells in the columns that the user added."""

    counts: Counts
    cells: dict[str, str]
    notes: dict[str, str]


def read_rows(path: Path, varied: Sequence[str]) -> dict[str, StoredRow]:
    """Read a file's rows, by the hash of their settings."""
    if not path.exists():
        return {}
    try:
        text = read_text(path, max_bytes=MAX_RESULT_BYTES)
    except TopologyError as error:
        raise ScenarioError("--output", f"{error}; {_ADVICE}") from None
    if ",".join([*varied, *COLUMNS]).startswith(text.strip()):
        return {}  # empty, or torn within its first line
    try:
        return _parse(text)
    except (ValueError, csv.Error) as error:
        raise ScenarioError(None, f"{error}; {_ADVICE}", str(path)) from None


def _table(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Find the header, and the rows below it with their line numbers, whatever the separator."""
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for cells in reader:
            names = [cell.strip() for cell in cells]
            names = [name.lower() if name.lower() in COLUMNS else name for name in names]
            if {"trials", "settings"} <= set(names):
                rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
                return names, [(line, row) for line, row in rows if any(row)]
            if reader.line_num > MAX_LINES_ABOVE:
                break
    raise ValueError("is not a results file of ncemu sweep")


def _parse(text: str) -> dict[str, StoredRow]:
    header, rows = _table(text)
    if missing := [name for name in COLUMNS if name not in (*header, *_LATER_COLUMNS)]:
        raise ValueError(f"the column {missing[0]} is missing")
    added = [name for name in header[header.index("trials") :] if name and name not in COLUMNS]
    stored: dict[str, StoredRow] = {}
    for line, row in rows:
        cells = {name: cell for name, cell in zip(header, row, strict=False) if name}
        is_cut = len(row) < len(header) or not text.endswith("\n")
        if line == rows[-1][0] and is_cut and len(cells.get("check", "")) < len(Counts().check("")):
            break  # a torn last line: its point runs again
        try:
            counts = _counts(cells)
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
        key = cells["settings"].lower()
        if key not in stored or counts.trials > stored[key].counts.trials:
            stored[key] = StoredRow(counts, cells, {name: cells.get(name, "") for name in added})
    return stored


def _histogram(text: str) -> dict[str, int]:
    try:
        return {f"{float(rounds):.12g}": int(count) for rounds, count in json.loads(text).items()}
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        raise ValueError(f"rounds_needed is {quoted(text)}, not counts by rounds") from None


def _counts(cells: dict[str, str]) -> Counts:
    """Recover a point's totals from the means in its row."""

    def number(name: str) -> float:
        text = cells.get(name, "")
        try:
            value = float(text.replace(",", ".") or 0)
        except ValueError:
            value = math.nan
        if not 0 <= value < 1e18:
            raise ValueError(f"{name} is {quoted(text)}, not a plain number")
        return value

    if number("format") != SWEEP_FORMAT:
        raise ValueError(
            f"format is {quoted(cells.get('format', ''))}, and this release reads {SWEEP_FORMAT}"
        )
    trials, failures, wrong = (int(number(name)) for name in ("trials", "failures", "wrong"))
    counts = Counts(
        trials,
        failures,
        wrong,
        int(number("first_failure")) if cells.get("first_failure") else None,
        round(number("error_rank_measured") * trials),
        round(number("injected_rank_measured") * trials),
        number("latency_seconds") * (trials - failures),
        number("seconds"),
    )
    if trials and (histogram := cells.get("rounds_needed")):  # as only whole transfers have
        counts.rounds_needed.update(_histogram(histogram))
        mean, high = number("packets_per_round"), number("packets_per_round_high")
        spread = (high - mean) / half_width(trials) if trials > 1 else 0
        counts.packets_squared = trials * mean**2 + (trials - 1) * spread**2
        counts.sums = {name: trials * number(name) for name in (*SPEED_COLUMNS, *BOUND_COLUMNS)}
        for name in (*STREAM_COLUMNS, *GOSSIP_COLUMNS):
            counts.sums[name] = trials * number(name) if cells.get(name) else math.nan
    if counts.check(cells.get("settings", "").lower()) != cells.get("check", "").lower():
        raise ValueError("trials, failures, wrong or settings differ from what was written")
    return counts
