"""These annotations read the values of settings in the ways that people write them."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from topologies.basics.graph import clean_name
from topologies.basics.units import parse_duration, parse_rate, parse_size, split_quantity
from topologies.errors import quoted
from topologies.limits import MAX_NODES

T = TypeVar("T")
MAX_SECONDS = 7 * 24 * 3600
MAX_PAYLOAD_BYTES = 1 << 40


def plain_key(key: object) -> str:
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


class Table(BaseModel):
    """A table is a frozen group of settings, whose keys may be in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _plain_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        plain = {}
        for key, value in table.items():
            if plain_key(key) in plain:
                raise ValueError(f"{quoted(plain_key(key))} is given twice")
            plain[plain_key(key)] = value
        return plain

    def only_one_of(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"needs exactly one of {', '.join(keys)}{found}")


def plain_value(value: Any) -> Any:
    """Convert a NumPy or pandas value to a Python one. A float32 keeps the digits it shows."""
    if isinstance(value, np.floating):
        return float(str(value))
    if isinstance(value, np.generic):
        return value.item()
    return [plain_value(item) for item in value] if hasattr(value, "tolist") else value


def choice(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _is_word(value: Any, word: str) -> bool:
    """The type is checked first, since an array would answer `==` with another array."""
    return isinstance(value, str) and choice(value) == word


def _whole(value: Any, low: int, high: int, auto: bool = False) -> Any:
    if auto and _is_word(value, "auto"):
        return "auto"
    expected = f"a whole number from {low:,} to {high:,}" + (', or "auto"' if auto else "")
    number, unit = split_quantity(value, expected)
    if unit or number.denominator != 1 or not low <= number <= high:
        raise ValueError(f"expected {expected}, got {quoted(value)}")
    return int(number)


def whole(low: int, high: int, *, auto: bool = False) -> Any:
    """Annotate a bounded whole number, which may also be "auto"."""
    number = Annotated[int, WithJsonSchema({"type": "integer", "minimum": low, "maximum": high})]
    accepted = number | Literal["auto"] if auto else number
    return BeforeValidator(
        lambda value: _whole(value, low, high, auto), json_schema_input_type=accepted
    )


def _number(value: Any) -> float:
    number, unit = split_quantity(value, "a number")
    if unit not in ("", "%"):
        raise ValueError(f"expected a number, got {quoted(value)}")
    return float(number / 100 if unit else number)


def probability(value: Any) -> float:
    if not 0 <= (number := _number(value)) <= 1:
        raise ValueError(f"expected a probability from 0 to 1, or '5%', got {quoted(value)}")
    return number


def _duration(value: Any) -> float:
    if (seconds := parse_duration(value)) > MAX_SECONDS:
        raise ValueError(f"{quoted(value)} is longer than the limit of a week")
    return seconds


def or_word(word: str, table: type[Table] | None = None) -> tuple[Any, ...]:
    """Annotate a duration that may also be this word, or this kind of table."""

    def read(value: Any) -> Any:
        if table is not None and isinstance(value, Mapping | table):
            return table.model_validate(value)
        return word if _is_word(value, word) else _duration(value)

    def write(value: Any) -> Any:
        if isinstance(value, Table):
            return value.model_dump()
        return value if value == word else f"{value!r} s"

    kinds = [{"type": "string"}, {"const": 0}, *[{"type": "object"}] * (table is not None)]
    schema = WithJsonSchema({"anyOf": kinds, "examples": [word, "5 ms"]})
    return BeforeValidator(read), PlainSerializer(write), schema


class Automatic(int):
    """This size was given as "auto". Its value holds wherever nothing chooses a better one."""


def or_automatic(low: int, high: int, usual: int) -> tuple[Any, ...]:
    """Annotate a whole number that is `Automatic` if it is given as "auto"."""

    def read(value: Any) -> int:
        is_auto = isinstance(value, Automatic) or _is_word(value, "auto")
        return Automatic(usual) if is_auto else int(_whole(value, low, high, auto=True))

    accepted = whole(low, high, auto=True).json_schema_input_type
    return (
        PlainValidator(read, json_schema_input_type=accepted),
        PlainSerializer(lambda value: "auto" if isinstance(value, Automatic) else value),
    )


def _count_or_share(value: Any) -> int | float:
    """A whole number is a count of nodes. A percentage or a fraction is a share of them."""
    expected = f'a count from 0 to {MAX_NODES:,}, or a share such as "5%"'
    number, unit = split_quantity(value, expected)
    if not unit and number.denominator == 1 and 0 <= number <= MAX_NODES:
        return int(number)
    if unit in ("", "%") and 0 <= (share := _number(value)) <= 1:
        return share
    raise ValueError(f"expected {expected}, got {quoted(value)}")


def _share_as_text(value: Any) -> Any:
    return f"{100 * value:.12g}%" if isinstance(value, float) else value


def count_of(wanted: float, total: int) -> int:
    """Turn a count or a share into a number of nodes. A share above 0 is at least one node."""
    return wanted if isinstance(wanted, int) else max(round(wanted * total), int(wanted > 0))


def _size(value: Any) -> int:
    if (size := parse_size(value)) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"{quoted(value)} is more than the limit of 1 TiB")
    return size


def _node(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral | tuple):
        raise ValueError(f"expected a node's name or id, got {quoted(value)}")
    return clean_name(value) if isinstance(value, tuple) else str(value)


def _nodes(value: Any) -> Any:
    if isinstance(value := plain_value(value), list | tuple):
        return tuple(map(_node, value))
    if _is_word(value, "all"):
        return "all"
    try:
        return _count_or_share(value)
    except ValueError:
        expected = 'a list of nodes such as ["a"], a count, a share such as "5%", or "all"'
        raise ValueError(f"expected {expected}, got {quoted(value)}") from None


def _sinks(value: Any) -> Any:
    if _is_word(value, "all"):
        return "all"
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise ValueError(f'expected a list of nodes, or "all", got {quoted(value)}')
    return tuple(map(_node, value))


def _columns(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _whole(value, 1, MAX_NODES)
    if not all(isinstance(name, str) for name in value):
        raise ValueError(f'expected names, as in ["source", "target"], got {quoted(value)}')
    return tuple(value)


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f'expected two nodes, as in ["a", "b"], got {quoted(value)}')
    return value


def _file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("is not a valid file name")
    found = folder / (Path.home() / path.relative_to("~") if path.parts[:1] == ("~",) else path)
    as_on_windows = folder / str(path).replace("\\", "/")
    return (as_on_windows if as_on_windows.exists() and not found.exists() else found).absolute()


def _either(*kinds: str) -> WithJsonSchema:
    return WithJsonSchema({"type": list(kinds)})


Choice = Annotated[T, BeforeValidator(choice)]
Number = Annotated[float, BeforeValidator(_number)]
Probability = Annotated[float, BeforeValidator(probability), _either("number", "string")]
Duration = Annotated[
    float,
    BeforeValidator(_duration),
    PlainSerializer(lambda seconds: f"{seconds!r} s"),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"const": 0}], "examples": ["5 ms"]}),
]
Rate = Annotated[
    float,
    BeforeValidator(parse_rate),
    PlainSerializer(lambda rate: f"{rate!r} bit/s"),
    WithJsonSchema({"type": "string", "examples": ["100 Mbit/s"]}),
]
Size = Annotated[int, BeforeValidator(_size), _either("integer", "string")]
NodeName = Annotated[str, BeforeValidator(_node), _either("string", "integer")]
NodeChoice = Annotated[
    tuple[str, ...] | int | float | Literal["all"],
    BeforeValidator(_nodes),
    PlainSerializer(_share_as_text),
    _either("array", "number", "string"),
]
CountOrShare = Annotated[
    int | float,
    BeforeValidator(_count_or_share),
    PlainSerializer(_share_as_text),
    _either("number", "string"),
]
Sinks = Annotated[
    tuple[str, ...] | Literal["all"],
    BeforeValidator(_sinks),
    WithJsonSchema({"anyOf": [{"type": "array"}, {"const": "all"}]}),
]
Columns = Annotated[int | tuple[str, ...], BeforeValidator(_columns), _either("integer", "array")]
NodePair = Annotated[tuple[NodeName, NodeName], BeforeValidator(_pair)]
File = Annotated[Path, AfterValidator(_file)]
