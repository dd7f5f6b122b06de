"""Interprets the names and units of link attributes, in a file or in the argument `columns`."""

import contextlib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from topologies.basics.attributes import LENIENT, checked_value, is_missing
from topologies.basics.graph import clean_name
from topologies.basics.text import unknown_choice
from topologies.basics.units import is_length_unit, is_rate_unit, is_time_unit, split_quantity
from topologies.errors import TopologyError, quoted, some_of

# A bad value under one of these keys is an error. Longer names come first.
_STRICT = {
    "latency": "delay",
    "loss rate": "loss",
    "packet loss": "loss",
    "capacity": "capacity",
    "loss": "loss",
    "delay": "delay",
}
# Other tools use these keys for other things too, so a bad value is only left out. Where a link
# has several for one attribute, the first here counts.
_LOOSE = {
    "linkspeedraw": "rate",
    **dict.fromkeys(("rate", "bandwidth", "bw", "datarate", "data rate", "bitrate"), "rate"),
    **dict.fromkeys(("bit rate", "speed", "link speed"), "rate"),
    **dict.fromkeys(("length", "distance", "dist"), "length"),
    **dict.fromkeys(("packetloss", "lossrate"), "loss"),
}
_PLAIN_UNITS = {"capacity": ("packets", "packets/round"), "loss": ("probability",)}
# Nobody expects an effect from names, notes and drawing styles, so these keys get no notice.
_DESCRIPTIVE = re.compile(
    r"id|key|name|type|dir|notes?|comment|description|url|tooltip|pos|lp|style|penwidth|arrow\w*"
    r"|\w*label|\w*colou?r|font\w*|(head|tail|src_|dst_)port|link(type|note|speed|speedunits)"
    r"|networkx_key|index",
    re.IGNORECASE,
)
# No link has a million Mbit/s, and few networks have none of a million bit/s.
_SURELY_BITS = 1_000_000
COLUMNS = (
    *("source", "target", "ignore", "capacity", "loss", "loss_percent"),
    *("delay", "delay_s", "delay_ms", "delay_us"),
    *("rate", "rate_bps", "rate_kbps", "rate_mbps", "rate_gbps"),
    *("length", "length_m", "length_km", "length_mi"),
)
# Whoever names a column has chosen its documented unit. An ignored column has no name.
_AS_KEYS = {"ignore": "", "delay": "delay_ms", "length": "length_km"}


class Meaning(NamedTuple):
    """A key means this link attribute, in the unit that it names ("" if none).

    Under a `strict` key a bad value is an error. Among other keys, the lowest `rank` counts.
    """

    name: str
    unit: str
    strict: bool = False
    rank: int = 0


@lru_cache(maxsize=256)
def meaning(key: str) -> Meaning | None:
    """What a column or key stands for: "Delay (us)" gives both the attribute and its unit."""
    plain = unicodedata.normalize("NFKC", clean_name(key))
    # Case tells Mb from MB, unless the whole key is in capitals.
    plain = plain.casefold() if plain.isupper() else plain
    cased = re.sub(r"[\s_()\[\]-]+", " ", plain.replace("%", " %")).strip()
    for rank, (word, name) in enumerate((_STRICT | _LOOSE).items()):
        start, rest = cased[: len(word)], cased[len(word) :]
        if start.casefold() != word or rest[:1] not in ("", " ", "/"):
            continue
        written = re.sub(r"(?i)^in ", "", rest.strip(" /"))
        unit, strict = written.casefold(), word in _STRICT
        if name in ("capacity", "rate") and is_rate_unit(written):
            return Meaning("rate", written, rank=rank)
        if not unit or unit in _PLAIN_UNITS.get(name, ()):
            return Meaning(name, "bit/s" if word == "linkspeedraw" else "", strict, rank)
        if (name == "delay" and is_time_unit(unit)) or (name == "length" and is_length_unit(unit)):
            return Meaning(name, unit, strict, rank)
        if name == "loss" and unit in ("%", "percent", "pct"):
            return Meaning(name, "%", strict, rank)
        if strict and ("(" in plain or "[" in plain):
            hint = "; capacity counts packets per round, or has a unit such as Mbit/s"
            raise TopologyError(f"{quoted(key)} has an unknown unit{hint * (name == 'capacity')}")
    return None


def column_keys(columns: Sequence[str]) -> tuple[str, ...]:
    """The header that a user's column names stand for."""
    if isinstance(columns, str) or not isinstance(columns, Sequence):
        raise TopologyError(f"expected a list of columns, got {quoted(columns)}", key="columns")
    names = [str(name).strip().casefold() for name in columns]
    given = set()
    for name in names:
        if name not in COLUMNS:
            raise unknown_choice("column", name, COLUMNS, key="columns")
        attribute = known.name if (known := meaning(name)) else name
        if attribute in given and name != "ignore":
            raise TopologyError(f"two columns give the {attribute}", key="columns")
        given.add(attribute)
    if not given >= {"source", "target"}:
        raise TopologyError("the columns must include source and target", key="columns")
    return tuple(_AS_KEYS.get(name, name) for name in names)


class LinkKeys:
    """This converts the attributes of one file's links, and says what it assumed or left out."""

    def __init__(self) -> None:
        self._loose: dict[str, list[tuple[dict[str, Any], str]]] = defaultdict(list)
        self._assumed: dict[str, str] = {}
        self._unused: dict[str, None] = {}

    def convert(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        """Convert a link's attributes. `finish` adds any whose unit depends on the whole column."""
        result: dict[str, Any] = {}
        for key, value in attributes.items():
            known, text = meaning(key), str(value).strip()
            if known is None or not (known.strict or key in LENIENT):
                result[key] = value
            if is_missing(text):
                continue
            if known is None:
                self._unused[key] = None
            elif not known.strict:
                self._loose[key].append((result, text))
            elif known.name in result:
                raise TopologyError(
                    f"{known.name} is given twice, the second time as {quoted(key)}"
                )
            else:
                unit = known.unit or self._assume(key, text, "ms" * (known.name == "delay"))
                result.update([checked_value(known.name, _with_unit(text, unit))])
        return result

    def finish(self) -> Iterator[str]:
        """Complete the links, and yield a line on each kind of thing assumed or left out."""
        unreadable = []
        columns = [(known, key) for key in self._loose if (known := meaning(key))]
        for known, key in sorted(columns, key=lambda column: (not column[0].unit, column[0].rank)):
            cells = [(link, text) for link, text in self._loose[key] if known.name not in link]
            if not cells:
                self._unused[key] = None
            usual = _usual_unit(known.name, [text for _, text in cells])
            for link, text in cells:
                try:
                    link.update([checked_value(known.name, _with_unit(text, known.unit or usual))])
                except TopologyError:
                    unreadable.append(f"{quoted(key)} = {quoted(text)}")
                else:
                    self._assume(key, text, "" if known.unit else usual)
        if self._assumed:
            units = [f"{unit} for {quoted(key)}" for key, unit in self._assumed.items()]
            yield f"numbers have no unit, so ncemu assumed {some_of(units)}"
        if unreadable:
            count = len(unreadable)
            yield f"link values that cannot be used are left out: {count:,}, as {unreadable[0]}"
        if unused := [quoted(key) for key in self._unused if not _DESCRIPTIVE.fullmatch(key)]:
            yield f"these link attributes have no effect: {some_of(unused)}"

    def _assume(self, key: str, text: str, unit: str) -> str:
        if unit and _is_bare(text) and text.strip("0.,"):
            self._assumed[key] = unit
        return unit


def _is_bare(text: str) -> bool:
    """Whether a value ends without a unit, and is no time such as 0:00:01."""
    return (text[-1].isdecimal() or text[-1] == ".") and ":" not in text


def _with_unit(text: str, unit: str) -> str:
    return f"{text} {unit}" if unit and _is_bare(text) else text


def _usual_unit(name: str, texts: Sequence[str]) -> str:
    if name != "rate":
        return "km" if name == "length" else ""
    for text in filter(_is_bare, set(texts)):
        with contextlib.suppress(ValueError):
            if split_quantity(text, "a number")[0] >= _SURELY_BITS:
                return "bit/s"
    return "Mbit/s"
