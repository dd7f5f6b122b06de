"""Checks the link attributes that have a meaning here: capacity, loss, delay, rate and length."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from topologies.basics.units import (
    is_rate_unit,
    parse_duration,
    parse_length,
    parse_rate,
    split_quantity,
)
from topologies.errors import TopologyError, quoted
from topologies.limits import MAX_CAPACITY


def _capacity(value: Any) -> int:
    expected = f"a whole number of packets per round, from 1 to {MAX_CAPACITY:,}"
    number, unit = split_quantity(value, expected)
    if unit or number.denominator != 1 or not 1 <= number <= MAX_CAPACITY:
        raise ValueError(f"expected {expected}, got {quoted(value)}")
    return int(number)


def _loss(value: Any) -> float:
    expected = "a probability from 0 to 1, or a percentage such as '5%'"
    number, unit = split_quantity(value, expected)
    if unit == "%":
        number /= 100
    if unit not in ("", "%") or not 0 <= number <= 1:
        raise ValueError(f"expected {expected}, got {quoted(value)}")
    return float(number)


def _delay(value: Any) -> float:
    if isinstance(value, str):
        return parse_duration(value)
    seconds, _ = split_quantity(value, "seconds, or a duration such as '5 ms'")
    return float(seconds)


def _rate(value: Any) -> float:
    if isinstance(value, str):
        return parse_rate(value)
    expected = "bits per second, or a speed such as '100 Mbit/s'"
    bits, unit = split_quantity(value, expected)
    if unit:
        raise ValueError(f"expected {expected}, got {quoted(value)}")
    return parse_rate(f"{float(bits)} bit/s")


_CHECKS: dict[str, Callable[[Any], float]] = {
    "capacity": _capacity,
    "loss": _loss,
    "delay": _delay,
    "rate": _rate,
    "length": parse_length,
}
# Graphs use these two words for other things too, so a bad value is left out, not refused.
LENIENT = ("rate", "length")
# What spreadsheets, Python, NumPy and pandas print where there is no value.
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "none", "null"}


def is_missing(value: object) -> bool:
    """Whether a cell or a value stands for no value, as "n/a", NaN and `pandas.NA` do."""
    if isinstance(value, int):  # str refuses one with thousands of digits
        return False
    text = str(value).strip()
    # Only letter case tells a missing time from a NAT.
    return text == "NaT" or text.casefold() in _MISSING


def _checked(name: str, value: Any) -> tuple[str, float]:
    unit = re.sub(r"^.*[\d.]", "", value[:100]).strip() if isinstance(value, str) else ""
    meant = "rate" if name == "capacity" and is_rate_unit(unit) else name
    try:
        return meant, _CHECKS[meant](value)
    except ValueError as error:
        raise TopologyError(f"{name}: {error}") from None


# Exact parsing is slow, and most links of a graph repeat a few values.
_checked_with_cache = lru_cache(maxsize=4096, typed=True)(_checked)


def checked_value(name: str, value: Any) -> tuple[str, float]:
    """An attribute's name and its valid number. A capacity such as "1 Gbps" becomes a rate."""
    return (_checked_with_cache if isinstance(value, str | int | float) else _checked)(name, value)


def checked_attributes(attributes: Mapping[str, Any], left_out: list[str]) -> dict[str, Any]:
    """A copy of a link's attributes, with the known ones as valid numbers, or absent if missing.

    The cause of each lenient value that is dropped is added to `left_out`.
    """
    result = {
        key: value
        for key, value in attributes.items()
        if not (key in _CHECKS and is_missing(value))
    }
    for name, value in [(name, result[name]) for name in _CHECKS if name in result]:
        try:
            meant, number = checked_value(name, value)
        except TopologyError as error:
            if name not in LENIENT:
                raise
            left_out.append(str(error))
            del result[name]
            continue
        if meant != name:
            del result[name]
        result[meant] = number
    return result
