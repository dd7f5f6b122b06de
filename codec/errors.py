"""Defines the codec's two exceptions, and the checks of arguments that raise `SettingError`."""

from collections.abc import Collection


class DecodeError(Exception):
    """The received packets do not determine the data: a declared failure."""


class SettingError(ValueError):
    """No field or code exists with the given settings. `argument` names the one to change."""

    def __init__(self, argument: str, cause: str) -> None:
        super().__init__(argument, cause)
        self.argument = argument
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.argument}: {self.cause}"


def whole_number(argument: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int if it is one from `low` to `high`, or refuse it by name."""
    as_index = getattr(value, "__index__", None)
    if as_index is None or isinstance(value, bool) or not low <= as_index() <= high:
        raise SettingError(
            argument, f"must be a whole number from {low:,} to {high:,}, not {value!r}"
        )
    return int(as_index())


def one_of(argument: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise SettingError(argument, f"must be one of {', '.join(choices)}, not {value!r}")


def flag(argument: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise SettingError(argument, f"must be True or False, not {value!r}")
    return value
