"""Gives a reader a file's text as lines, words or a table, and the checks that formats share."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from topologies.basics.text import did_you_mean
from topologies.errors import TopologyError, quoted
from topologies.limits import MAX_TOKENS, check_tokens
from topologies.readers.cells import TOP_ROWS, Line, Row, is_comment, split_lines, split_rows
from topologies.readers.headers import Header, find_delimiter, find_header


class Table(NamedTuple):
    """A table has the `rows` that are not comments, and the comments above as `remarks`."""

    rows: list[Row]
    delimiter: str
    header: Header | None
    remarks: list[str]


@dataclass(frozen=True)
class GraphFile:
    """This is the input of every reader. `name` is in lower case, without a suffix such as .gz."""

    text: str
    name: str
    columns: tuple[str, ...] | None = None
    format_given: bool = False

    @cached_property
    def lines(self) -> list[Line]:
        """The numbered lines, trimmed, that are not blank."""
        check_tokens(self.text.count("\n"))
        check_tokens(len(self.text.split(maxsplit=MAX_TOKENS)))
        trimmed = enumerate(map(str.strip, self.text.split("\n")), start=1)
        return [(number, line) for number, line in trimmed if line]

    @cached_property
    def rows(self) -> list[Line]:
        """The lines that are not comments."""
        return [(number, line) for number, line in self.lines if not is_comment(line)]

    @cached_property
    def words(self) -> list[Row]:
        """The rows, split at white space."""
        return [(number, line.split()) for number, line in self.rows]

    @property
    def counts(self) -> list[int]:
        """The two whole numbers of a first row that has nothing else, or an empty list."""
        top = self.words[0][1] if self.words else []
        return list(map(int, top)) if len(top) == 2 and all(map(is_whole, top)) else []

    @cached_property
    def table(self) -> Table:
        lines = split_lines(self.text)
        declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.IGNORECASE) if lines else None
        lines = lines[1:] if declared else lines
        first = next((at for at, (_, line) in enumerate(lines) if not is_comment(line)), len(lines))
        # A long preamble must not hide the rows.
        top = lines[:first][:TOP_ROWS] + lines[TOP_ROWS:first][-1:] + lines[first:][:TOP_ROWS]
        delimiter = declared[1] if declared else find_delimiter(top)
        remarks = [line.lstrip("#%/ \t") for _, line in lines[:first][:TOP_ROWS]]
        rows = list(split_rows(lines, delimiter))
        return Table(rows, delimiter, find_header(top, delimiter), remarks)

    def value_key(self, usual: str = "weight") -> str:
        """The meaning of the one number that some formats give a link; "" if it is ignored."""
        if self.columns is None:
            return usual
        if len(self.columns) != 3 or self.columns[:2] != ("source", "target"):
            raise TopologyError(
                "a link has one value in this format, so give source, target and one more column",
                key="columns",
            )
        return self.columns[2]


def sections(rows: Iterable[Row], heading: str) -> list[tuple[int, tuple[list[str], list[Row]]]]:
    """Each numbered row that matches `heading`, with the rows below it."""
    found: list[tuple[int, tuple[list[str], list[Row]]]] = []
    below: list[Row] = []
    for number, words in rows:
        if re.match(heading, " ".join(words)):
            found.append((number, (words, below := [])))
        else:
            below.append((number, words))
    return found


def fields(pattern: re.Pattern[str], line: str, expected: str) -> tuple[str, ...]:
    """The groups of a line that has to match a pattern."""
    if not (match := pattern.fullmatch(line)):
        raise TopologyError(f"expected {expected}, got {quoted(line)}")
    return match.groups("")


def keyword(word: object, *choices: str) -> str:
    """Return a format's keyword in lower case, and refuse a misspelt one."""
    if (folded := str(word).strip().casefold()) not in choices:
        hint = did_you_mean(folded, choices) or f"; expected one of {', '.join(choices)}"
        raise TopologyError(f"unknown word {quoted(word)}{hint}")
    return folded


def is_directed(word: object) -> bool:
    """The value of a flag called "directed"."""
    if (folded := str(word).strip().casefold()) not in ("true", "false", "1", "0"):
        raise TopologyError(f"directed: expected true or false, got {quoted(word)}")
    return folded in ("true", "1")


def whole_number(word: str) -> int:
    if not is_whole(word):
        raise TopologyError(f"expected a whole number, got {quoted(word)}")
    return int(word)


def is_whole(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 19


def check_count(what: str, announced: int, found: int) -> None:
    """Refuse a wrong count, or a file that was cut short would be read as a smaller graph."""
    if announced != found:
        raise TopologyError(f"announces {announced:,} {what}, but has {found:,}")
