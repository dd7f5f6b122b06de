"""The three link attributes that have a meaning here: capacity, loss and delay."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from topologies.basics.units import parse_duration, split_quantity
from topologies.errors import TopologyError, quoted
from topologies.limits import MAX_CAPACITY


def _capacity(value: Any) -> int:
    expected = f"a whole number of packets a round, from 1 to {MAX_CAPACITY:,}"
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


CHECKS: dict[str, Callable[[Any], float]] = {"capacity": _capacity, "loss": _loss, "delay": _delay}


@lru_cache(maxsize=4096, typed=True)
def _remembered(name: str, value: str | float) -> float:
    # Exact parsing is slow, and most links of a graph repeat a few values.
    return CHECKS[name](value)


def checked_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with capacity, loss and delay as valid numbers, or absent where they were None."""
    result = dict(attributes)
    for name, check in CHECKS.items():
        if result.get(name) is None:
            result.pop(name, None)
            continue
        value = result[name]
        try:
            plain = isinstance(value, str | int | float)
            result[name] = _remembered(name, value) if plain else check(value)
        except ValueError as error:
            raise TopologyError(f"{name}: {error}") from None
    return result
