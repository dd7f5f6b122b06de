"""Parses numbers, durations, sizes, speeds and lengths as people type them."""

import numbers
import re
import unicodedata
from collections.abc import Mapping
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np

from topologies.errors import quoted


def _by_name(spellings: dict[str, str]) -> dict[str, Fraction]:
    return {name: Fraction(size) for size, names in spellings.items() for name in names.split()}


_SECONDS = _by_name(
    {
        "1e-9": "ns nsec nanosecond nanoseconds",
        "1e-6": "us μs usec microsecond microseconds",
        "1e-3": "ms msec millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "min mins minute minutes",
        "3600": "h hr hour hours",
    }
)
_BYTES = {"": 1, "b": 1, "byte": 1, "bytes": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", start=1)
    for suffix, base in (("b", 1000), ("ib", 1024))
}
_KILOMETRES = _by_name(
    {
        "1e-3": "m metre metres meter meters",
        "1": "km kilometre kilometres kilometer kilometers",
        "1.609344": "mi mile miles",
    }
)
_RATE_UNIT = re.compile(
    r"(?P<prefix>[kmgt]i?|kilo|mega|giga|tera)?(?P<what>bits?|bytes?|b)?(?P<per>ps| ?/ ?s(?:ec)?)?",
    re.IGNORECASE | re.ASCII,
)
_QUANTITY = re.compile(r"([+-]?[.,]?[0-9][0-9.,_' ]*?)(e[+-]?[0-9]{1,3})? *([^\W\d_]*|%)")
# A point groups thousands only where another point or a decimal comma follows.
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([,_' ]|\.(?=...[.,]))[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)
# A duration as Python and pandas print it: "0:00:00.005000" or "0 days 00:00:00.005000".
_CLOCK = re.compile(r"(?:(\d{1,9}) days?,? )?(\d\d?):([0-5]\d):([0-5]\d(?:\.\d{1,9})?)", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def parse_duration(value: str | float | timedelta | np.timedelta64) -> float:
    """Seconds in a `timedelta`, or in a duration with a unit. Only zero may go without one.

    >>> parse_duration("2,5 ms")
    0.0025
    """
    if isinstance(value, str) and (clock := _CLOCK.fullmatch(value.strip())):
        days, hours, minutes, seconds = map(Fraction, clock.groups("0"))
        return float(((days * 24 + hours) * 60 + minutes) * 60 + seconds)
    number, unit = split_quantity(value, "a duration such as '5 ms'")
    if not unit:
        if number:
            raise ValueError(f"{quoted(value)} needs a unit, as in '{float(number):g} ms'")
        return 0.0
    return float(number * _factor(value, unit, _SECONDS, "ns, us, ms, s, min or h"))


def parse_size(value: str | int) -> int:
    """Bytes in a size: kB, MB, GB and TB count in thousands, KiB to TiB in 1,024s.

    >>> parse_size("1.5 KiB")
    1536
    """
    number, unit = split_quantity(value, "a size such as '1 MiB'")
    factor = _factor(value, unit, _BYTES, "B, kB, MB, GB, KiB, MiB or GiB")
    if factor == 1 and number.denominator != 1:
        raise ValueError(f"{quoted(value)} is not a whole number of bytes")
    return round(number * factor)


def parse_rate(value: str | float) -> float:
    """Bits per second in a speed with a unit. A small b is a bit, and a capital B a byte.

    >>> parse_rate("2.5G"), parse_rate("10 Mb/s"), parse_rate("10 MB/s")
    (2500000000.0, 10000000.0, 80000000.0)
    """
    expected = "a speed such as '100 Mbit/s'"
    digits, unit = value, ""
    if isinstance(value, str):
        text = unicodedata.normalize("NFKC", value).strip()
        if len(text) > 100 or not (parts := re.fullmatch(r"(.*[0-9]\.?) *([^0-9]*)", text)):
            raise ValueError(f"expected {expected}, got {quoted(value)}")
        digits, unit = parts[1], parts[2]
    number, _ = split_quantity(digits, expected)
    if not number:
        raise ValueError(f"expected a speed above zero, got {quoted(value)}")
    if not unit:
        raise ValueError(f"{quoted(value)} needs a unit, as in '{float(number):g} Mbit/s'")
    match = _RATE_UNIT.fullmatch(unit)
    if not match or not is_rate_unit(unit):
        raise ValueError(
            f"{quoted(value)} has an unknown unit; use bit/s, kbit/s, Mbit/s or Gbit/s"
        )
    prefix, what, per = match.groups("")
    if what == "B" and per in ("", "PS"):
        raise ValueError(
            f"{quoted(value)} may be bits or bytes; write {prefix}bit/s or {prefix}B/s"
        )
    power = "kmgt".index(prefix[0].lower()) + 1 if prefix else 0
    bits = 8 if what == "B" or what.lower().startswith("byte") else 1
    rate = float(number * bits * (1024 if len(prefix) == 2 else 1000) ** power)
    if rate < 1:
        raise ValueError(f"{quoted(value)} is less than 1 bit/s")
    return rate


def parse_length(value: str | float) -> float:
    """Kilometres in a length. A number without a unit is in kilometres."""
    number, unit = split_quantity(value, "a length such as '120 km'")
    return float(number * _factor(value, unit or "km", _KILOMETRES, "m, km or mi"))


def is_rate_unit(word: str) -> bool:
    match = _RATE_UNIT.fullmatch(word)
    # "2.5G" is a speed, but "5 m" and "5 ps" are not.
    return bool(match and (match["what"] or word in ("k", "K", "M", "G", "g", "T")))


def is_length_unit(word: str) -> bool:
    return word.casefold() in _KILOMETRES


def is_time_unit(word: str) -> bool:
    return word.casefold() in _SECONDS


def split_quantity(value: object, expected: str) -> tuple[Fraction, str]:
    """The exact, non-negative number in a value and its unit in lower case ("" if it has none)."""
    refusal = f"expected {expected}, got {quoted(value)}"
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, str):
        text = unicodedata.normalize("NFKC", value).strip().casefold()
        match = _QUANTITY.fullmatch(text.replace("−", "-").replace("’", "'")[:101])
        if not match or len(text) > 100:
            raise ValueError(refusal)
        digits, unit = _plain_digits(match[1]), match[3]
        try:
            number = Fraction(digits + (match[2] or ""))
        except ValueError:
            raise ValueError(refusal) from None
    else:
        try:
            number, unit = _exact(value)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(refusal) from None
    if number < 0:
        raise ValueError(f"{quoted(value)} is negative")
    if number > 10**30:
        raise ValueError(f"{quoted(value)} is too large")
    return number, unit


def _exact(value: object) -> tuple[Fraction, str]:
    """The number and unit of a value that is not text. A time difference is in seconds."""
    if isinstance(value, timedelta):
        return Fraction(repr(value / timedelta(seconds=1))), "s"
    # NumPy counts a time difference as an integer, so it has to be tested for first.
    if isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] == "generic":
            return Fraction(str(value).split()[0]), ""
        return Fraction(repr(float(value / np.timedelta64(1, "s")))), "s"
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise TypeError
    if isinstance(value, numbers.Integral):
        return Fraction(int(value)), ""
    # Widening float32(0.1) to 64 bits would give 0.10000000149.
    if isinstance(value, np.floating) and not value.is_integer():
        return Fraction(np.format_float_scientific(value)), ""
    return Fraction(repr(float(value))), ""


def _plain_digits(digits: str) -> str:
    if _AMBIGUOUS.fullmatch(digits):
        whole, decimal = digits.replace(",", ""), digits.replace(",", ".")
        raise ValueError(f"{digits!r} is ambiguous; write {whole} or {decimal}")
    if grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    return digits.replace(",", ".")


def _factor(
    value: object, unit: str, factors: Mapping[str, Fraction | int], known: str
) -> Fraction | int:
    if unit not in factors:
        raise ValueError(f"{quoted(value)} has an unknown unit; use {known}")
    return factors[unit]
