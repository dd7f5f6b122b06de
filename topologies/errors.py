"""Defines the package's one exception, its notices, and helpers for their wording."""

from collections.abc import Sequence
from dataclasses import dataclass


class TopologyError(ValueError):
    """A graph, a file or an argument cannot be used, and the message says why.

    `key` names the argument at fault, such as "source" or "hops", where there is one.
    """

    def __init__(self, message: str, *, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True)
class Notice:
    """A notice says what was assumed, ignored or left out, and which scenario key changes that."""

    key: str
    text: str

    def __str__(self) -> str:
        return f"{self.key}: {self.text}"


def some_of(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


def quoted(value: object) -> str:
    """Show a user's value in a message: escaped, and short however long it is."""
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of more than 30 digits"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
