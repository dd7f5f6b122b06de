"""This module reads a link's trace, in Mahimahi's format or as rows of a time and a rate."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.network.trace import Trace
from emulator.scenario.values import MAX_SECONDS
from topologies.basics.text import decode, read_bytes
from topologies.basics.units import is_time_unit, parse_duration, parse_rate, split_quantity
from topologies.readers.cells import is_comment

MAX_BYTES, MAX_CHANCES, MAX_ROWS, MAX_LINE = 32 << 20, 4_000_000, 500_000, 1000
MAX_RATE = 1e13
_CHANCE_BITS = 8 * 1500
_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]{1,20})?")
_STARTS_WITH_A_NUMBER = re.compile(r"""[\s"',;|]*[-+−]?[.,]?\d""")
# Between spaces, a unit belongs to the word before it.
_SPACED_CELL = re.compile(r"\S+(?:\s+[(\[]\S+)?"), re.compile(r"\S+(?:\s+[^\W\d]\S*)?")
_RATE_UNIT = re.compile(
    r"(?<![a-z])([kmgt]?i?(?:bits?|bytes?|b))(?:ps|[ _]?(?:/|per|_)[ _]?s)", re.I
)
_TIME_NAME = re.compile("time|offset|elapsed", re.I)
_RATE_NAME = re.compile("rate|speed|bandwidth|throughput|capacity", re.I)

Reals = NDArray[np.float64]
Row = tuple[int, list[str]]


def read_trace(path: Path, packet_bits: int) -> Trace:
    """Read a trace, or raise `ValueError` with the cause and any line that is at fault."""
    text = decode(read_bytes(path, MAX_BYTES))[0]
    if text.count("\n") > MAX_CHANCES:
        raise ValueError(f"has more lines than the limit of {MAX_CHANCES:,}")
    if re.fullmatch(r"(?:[0-9]{1,15}+\n)++", text):  # as Mahimahi writes it, which is read fastest
        times = np.array(text.split(), float)
        times, bits = _chances(_in_order(times, lambda index: index + 1) / 1000)
    else:
        times, bits = _curve(*_table(text))
    if not times[-1]:
        raise ValueError("takes no time; its last line must be later than 0")
    if times[-1] > MAX_SECONDS:
        raise ValueError("is longer than the limit of a week; check the unit of its times")
    if bits[-1] < times[-1]:
        raise ValueError("carries less than 1 bit/s on average")
    return Trace(times, bits / packet_bits)


def _table(text: str) -> tuple[list[str], list[Row]]:
    """The header, which is the last line of words above the numbers, and the numbered rows."""
    lines = [
        (number, line.strip())
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t\xa0,;|"')
    ]
    numeric = (i for i, (_, line) in enumerate(lines) if _STARTS_WITH_A_NUMBER.match(line))
    if (first := next(numeric, None)) is None:
        raise ValueError("has no line that starts with a time")
    if len(lines) > MAX_ROWS:
        raise ValueError(f"has more rows than the limit of {MAX_ROWS:,} for a table")
    unquoted = re.sub(r'"[^"]*"|#.*', "", lines[first][1][:MAX_LINE])
    delimiter = next((mark for mark in ";\t|," if mark in unquoted), None)

    def cells(number: int, line: str, is_data: bool) -> list[str]:
        if len(line) > MAX_LINE:
            raise _at_line(number, f"is longer than the limit of {MAX_LINE:,} characters")
        line = re.split(r"\s#", line)[0] if is_data else line.lstrip("#%/ ")
        if delimiter is None:
            return [cell.strip("\"'") for cell in _SPACED_CELL[is_data].findall(line)]
        found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return [bare for cell in found if (bare := cell.strip().strip("'"))]

    rows = [
        (number, cells(number, line, True))
        for number, line in lines[first:]
        if not is_comment(line)
    ]
    for number, line in reversed(lines[:first]):
        names = cells(number, line, False)
        if not is_comment(line) and any(map(_STARTS_WITH_A_NUMBER.match, names[1:])) and delimiter:
            if len(names) == len(rows[0][1]):
                raise _at_line(number, "has numbers, but does not start with a time")
        elif any(map(_names_a_column, names)) and (
            len(names) == len(rows[0][1]) or (delimiter and len(names) > 1 and not is_comment(line))
        ):
            return names, rows
    return [], rows


def _names_a_column(name: str) -> bool:
    return bool(_time_unit(name) or _RATE_UNIT.search(name) or _TIME_NAME.search(name))


def _names_a_rate(name: str) -> bool:
    return bool(_RATE_UNIT.search(name) or _RATE_NAME.search(name))


def _curve(header: list[str], rows: list[Row]) -> tuple[Reals, Reals]:
    """The times of the curve's corners, and the bits that could have been sent by each."""
    width = len(header or rows[0][1])
    if wrong := next((row for row in rows if len(row[1]) != width), None):
        raise _at_line(wrong[0], f"should have {width} values, but has {len(wrong[1])}")
    names = header or [""] * width
    rates = [i for i, name in enumerate(names) if _names_a_rate(name)]
    clocks = [i for i, name in enumerate(names) if i not in rates and _names_a_column(name)]
    if len(rates) > 1 or (width > 2 and not (len(rates) == len(clocks) == 1)):
        raise ValueError(
            "needs one column of times and one of rates, as under 'time (s), rate (Mbit/s)'"
        )
    clock = clocks[0] if clocks else int(width == 2 and rates == [0])
    unit = _time_unit(names[clock]) or ("ms" if width == 1 else "s")
    if width == 1 and parse_duration(f"1 {unit}") != 0.001:
        raise ValueError("has no column of rates, and Mahimahi's format is in milliseconds")
    times = _in_order(_column(rows, clock, unit, parse_duration), lambda index: rows[index][0])
    if width == 1:
        return _chances(times)
    column = rates[0] if rates else 1 - clock
    given = _RATE_UNIT.search(names[column])
    speeds = _column(rows, column, f"{given[1]}/s" if given else "", _rate)
    if speeds.max() > MAX_RATE:
        raise _at_line(rows[speeds.argmax()][0], "is faster than the limit of 10 Tbit/s")
    lengths = np.diff(times)
    lengths = np.append(lengths, lengths[lengths > 0][-1] if lengths.any() else 1.0)
    return np.append(0.0, lengths.cumsum()), np.append(0.0, (lengths * speeds).cumsum())


def _chances(times: Reals) -> tuple[Reals, Reals]:
    """The curve of a Mahimahi trace, in which each time is a chance to send 1,500 bytes."""
    moments, counts = np.unique(times, return_counts=True)
    after = counts.cumsum()
    sent = np.column_stack([after - counts, after]).ravel()
    return np.append(0.0, moments.repeat(2)), np.append(0.0, sent) * _CHANCE_BITS


def _column(rows: list[Row], column: int, unit: str, parse: Callable[[str], float]) -> Reals:
    """Parse a column. A cell without a unit has the column's `unit`."""
    values, factor = [], parse(f"1 {unit}") if unit else 0.0
    for number, cells in rows:
        cell = cells[column]
        try:
            if factor and _NUMBER.fullmatch(cell):
                values.append(float(cell) * factor)
            else:
                lacks_unit = cell[-1].isdigit() and ":" not in cell
                values.append(parse(f"{cell} {unit}".strip() if lacks_unit else cell))
        except ValueError as error:
            raise _at_line(number, str(error)) from None
    return np.array(values)


def _rate(cell: str) -> float:
    digits = re.sub(r"[^\d.]*$", "", cell) or cell
    return parse_rate(cell) if split_quantity(digits, "a rate such as '5 Mbit/s'")[0] else 0.0


def _time_unit(name: str) -> str:
    words = re.findall(r"[^\W\d_]+", _RATE_UNIT.sub("", name))
    return next(filter(is_time_unit, reversed(words)), "")


def _in_order(times: Reals, line_of: Callable[[int], int]) -> Reals:
    if len(early := (np.diff(times) < 0).nonzero()[0]):
        raise _at_line(line_of(early[0] + 1), "its time is before that of the line above")
    return times


def _at_line(number: int, cause: str) -> ValueError:
    return ValueError(f"line {number:,}: {cause}")
