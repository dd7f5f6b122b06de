"""Finds a table's separator, and the row or comment that names its columns."""

import difflib
import re
from collections import Counter
from typing import NamedTuple

from topologies.basics.text import did_you_mean
from topologies.errors import TopologyError, quoted
from topologies.readers.cells import DELIMITERS, Line, Row, is_comment, split_cells, split_rows
from topologies.readers.link_keys import meaning

USUAL_VALUES = ("capacity", "loss", "delay")
# The two columns of a link's ends, and whether their names imply a direction.
_HEADERS = {
    ("source", "target"): True,
    ("source", "destination"): True,
    ("source", "dest"): True,
    ("origin", "destination"): True,
    ("src", "dst"): True,
    ("src", "dest"): True,
    ("from", "to"): True,
    ("tail", "head"): True,
    ("node1", "node2"): False,
    ("nodea", "nodeb"): False,
}
# These could be names of nodes, so they make a header only beside a column such as "delay".
_SHORT_HEADERS = {("u", "v"): False, ("a", "b"): False}
END_WORDS = {word for pair in _HEADERS for word in pair}
_END_NAME = re.compile(
    r"node|site|router|switch|host|vertex|city|device|source|target|start|end(?![a-z])|endpoint",
    re.IGNORECASE,
)
# A column this similar to "capacity", "loss" or "delay" is taken for a typing error.
_TYPO_SIMILARITY = 0.8
_INTRODUCTION = re.compile(r"^[#%/\s]*(?:(?:format|columns|fields)\s*:)?", re.IGNORECASE)


class Header(NamedTuple):
    """A header names an edge list's columns, of which `ends` hold a link's tail and head.

    It is `guessed` if the ends have no known names, and were taken to be the first two columns.
    """

    line: int
    columns: list[str]
    ends: tuple[int, int] = (0, 1)
    directed: bool = True
    guessed: bool = False


def find_delimiter(lines: list[Line]) -> str:
    """The separator of the header, or else the one that splits the most rows."""
    for delimiter in DELIMITERS:
        header = find_header(lines, delimiter)
        below = [line for line in lines if header and line[0] > header.line]
        if any(len(cells) > 1 for _, cells in split_rows(below, delimiter)):
            return delimiter
    splits = {
        delimiter: sum(len(cells) > 1 for _, cells in split_rows(lines, delimiter))
        for delimiter in DELIMITERS
    }
    # Spaces also split titles and names, so they win only if they split over twice as many rows.
    best = max(DELIMITERS[:-1], key=splits.__getitem__)
    if not splits[best] or 2 * splits[best] < splits[" "]:
        return " "
    return " " if best == "," and all(map(_spaced_numbers, split_rows(lines, " "))) else best


def _spaced_numbers(row: Row) -> bool:
    """Whether a row is two names and numbers, as in "a b 1 0,5", with only decimal commas."""
    cells = row[1]
    numbers = all(re.fullmatch(r"\d+(,\d+)?%?", cell) for cell in cells[2:])
    return len(cells) > 1 and "," not in cells[0] + cells[1] and numbers


def find_header(lines: list[Line], delimiter: str) -> Header | None:
    for number, line in lines:
        try:
            if header := _strict_header(number, line, delimiter):
                _check_columns(header.columns)
                return header
        except TopologyError as error:
            raise TopologyError(f"line {number}: {error}") from None
    return _loose_header(lines, delimiter)


def _strict_header(number: int, line: str, delimiter: str) -> Header | None:
    """A line that names both ends, or else a link attribute after two columns of other names."""
    cells = _names(line, delimiter)
    known = [cell for cell in cells if cells[1:] and not is_comment(line) and meaning(cell)]
    header = _known_ends(number, cells, delimiter, short=bool(known))
    if header or not known or delimiter == " ":
        return header
    if set(known).isdisjoint(cells[:2]):
        return Header(number, cells, guessed=True)
    # "TO,BW" may well be a link.
    if END_WORDS & set(_words(cells)) and any(m.strict for m in filter(None, map(meaning, known))):
        raise TopologyError("the header needs both a source and a target column")
    return None


def names_two_ends(cells: list[str]) -> bool:
    """Whether a row's first two cells read like "Site A" and "Site Z"."""
    return len(cells) > 1 and all(_END_NAME.search(cell) for cell in cells[:2])


def _names(line: str, delimiter: str) -> list[str]:
    cells = split_cells(_INTRODUCTION.sub("", line) if is_comment(line) else line, delimiter)
    names: list[str] = []
    for cell in cells:
        if delimiter == " " and len(names) > 2 and re.fullmatch(r"\(.+\)|\[.+\]", cell):
            names[-1] += f" {cell}"  # a unit
        else:
            names.append(cell.strip("<>") if is_comment(line) else cell)
    return names


def _words(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s_-]|(?<=.)(node|id)$", "", cell.casefold()) for cell in cells]


def _known_ends(number: int, cells: list[str], delimiter: str, *, short: bool) -> Header | None:
    words = _words(cells)
    for (tail, head), directed in (_HEADERS | _SHORT_HEADERS if short else _HEADERS).items():
        if tail in words and head in words:
            ends = words.index(tail), words.index(head)
            # "Links from A to B" is a title, and "# from here to there" a comment.
            if delimiter != " " or sorted(ends) == [0, 1]:
                return Header(number, cells, ends, directed)
    return None


def _loose_header(lines: list[Line], delimiter: str) -> Header | None:
    """A comment or spaced row at the top, such as "# a b delay", that is as wide as the table."""
    rows = list(split_rows(lines, delimiter))
    for number, line in lines:
        spaced = delimiter == " " or (is_comment(line) and delimiter not in line)
        cells = _names(line, " " if spaced else delimiter)
        widths = [len(row) for below, row in rows if below > number]
        # Between spaces, "# ring without delay" has the shape of a header too.
        ends = names_two_ends(cells) or all(len(cell) <= 2 for cell in cells[:2])
        ends = ends or not spaced or END_WORDS.issuperset(_words(cells[:2]))
        if ends and len(cells) == max(widths, default=0):
            # SNAP's "FromNodeId" has two endings to lose.
            if header := _known_ends(number, _words(cells), " ", short=False):
                return header._replace(columns=cells)
            try:
                known = [index for index, cell in enumerate(cells) if meaning(cell)]
            except TopologyError:
                known = []
            if known and known[0] > 1:
                return Header(number, cells, guessed=tuple(cells[:2]) not in _SHORT_HEADERS)
        if not is_comment(line):
            break
    return None


def _check_columns(cells: list[str]) -> None:
    for cell, count in Counter(cells).items():
        if cell and count > 1:
            raise TopologyError(f"the column {quoted(cell)} appears twice")
        misspelt = difflib.get_close_matches(cell.casefold(), USUAL_VALUES, cutoff=_TYPO_SIMILARITY)
        if misspelt and not meaning(cell) and cell.casefold() != "relay":
            raise TopologyError(f"unknown column {quoted(cell)}{did_you_mean(cell, USUAL_VALUES)}")
