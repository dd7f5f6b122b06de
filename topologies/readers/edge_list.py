"""Edge lists: a link a row, with commas, semicolons, tabs, bars or spaces between the cells."""

import ast
import csv
import difflib
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from topologies.attributes import CHECKS
from topologies.errors import TopologyError, quoted
from topologies.graph import Graph, clean_name
from topologies.limits import MAX_LINKS, check_size, check_tokens
from topologies.readers.draft import Draft, located, meaning
from topologies.text import did_you_mean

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
# Also good names for nodes, so they make a header only beside a column such as "delay".
_SHORT_HEADERS = {("u", "v"): False, ("a", "b"): False}
_DELIMITERS = "\t;,| "
_SAMPLE = 30
_LONGEST_LINE = 10_000
_COMMENT = ("#", "%", "//")
_SPACED = re.compile(r"""\{.*\}|"[^"]*"|#.*|\S+""")

_Row = tuple[int, list[str]]


def parse(text: str) -> Graph:
    lines = _lines(text)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.IGNORECASE)):
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _delimiter(lines[:_SAMPLE])
    header = _find_header(lines[:_SAMPLE], delimiter)
    if header:
        number, columns, ends, directed = header
        rows = list(_rows([line for line in lines if line[0] > number], delimiter))
    else:
        rows = _without_title(list(_rows(lines, delimiter)))
        columns, ends, directed = ["", "", *CHECKS], (0, 1), True
    draft = Draft()
    for number, cells in rows:
        with located(f"line {number}"):
            if not (header and cells == columns):  # files that were joined repeat their header
                _add_row(draft, cells, columns, ends, directed=directed)
    return draft.graph()


def _add_row(
    draft: Draft, cells: list[str], columns: list[str], ends: tuple[int, int], *, directed: bool
) -> None:
    if len(cells) <= max(ends) or not all(cells[end] for end in ends):
        raise TopologyError(f"expected two node names, got {quoted(' '.join(cells).strip())}")
    if len(cells) > len(columns):
        raise TopologyError(
            f"{len(cells)} cells, but only {len(columns)} columns; "
            "put quotes around a name or a number that holds the separator"
        )
    pairs = enumerate(zip(columns, cells, strict=False))
    attributes = {
        name: cell for index, (name, cell) in pairs if name and cell and index not in ends
    }
    if len(cells) == 3 and cells[2].startswith("{") and not columns[0]:
        attributes = _dictionary(cells[2])
    for name, cell in attributes.items():
        # Gephi marks each link in a column "Type".
        if name.casefold() == "type" and cell.casefold() in ("directed", "undirected"):
            directed = cell.casefold() == "directed"
    for end in ends:
        draft.mention(cells[end], {})
    draft.link(cells[ends[0]], cells[ends[1]], attributes, directed=directed)


def _dictionary(cell: str) -> dict[str, str]:
    """The attributes as NetworkX's `write_edgelist` leaves them: {'capacity': 2}."""
    try:
        return {str(key): str(value) for key, value in ast.literal_eval(cell).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise TopologyError(f"cannot read the attributes {quoted(cell)}") from None


def _lines(text: str) -> list[tuple[int, str]]:
    check_tokens(text.count("\n"))
    lines = []
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > _LONGEST_LINE:
            raise TopologyError(f"line {number}: longer than {_LONGEST_LINE:,} characters")
        if line.strip(_DELIMITERS + '"\xa0'):
            lines.append((number, line))
    links = sum(not _is_comment(line) for _, line in lines)
    if links > MAX_LINKS + _SAMPLE:
        check_size(0, links)
    check_tokens(sum(text.count(delimiter) for delimiter in _DELIMITERS.strip(" ")))
    return lines


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [cell.strip('"') for cell in _SPACED.findall(line) if not cell.startswith("#")]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [clean_name(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(lines: list[tuple[int, str]], delimiter: str) -> Iterator[_Row]:
    for number, line in lines:
        if not _is_comment(line) and (cells := _cells(line, delimiter)):
            yield number, cells


def _delimiter(lines: list[tuple[int, str]]) -> str:
    """The separator of the header, or else the one that splits the most rows."""
    for delimiter in _DELIMITERS:
        header = _find_header(lines, delimiter)
        below = [line for line in lines if header and line[0] > header[0]]
        if any(len(cells) > 1 for _, cells in _rows(below, delimiter)):
            return delimiter
    splits = {
        delimiter: sum(len(cells) > 1 for _, cells in _rows(lines, delimiter))
        for delimiter in _DELIMITERS
    }
    # A title may hold spaces and nothing else, so spaces must win by more than a row or two.
    best = max(_DELIMITERS[:-1], key=splits.__getitem__)
    return best if splits[best] and 2 * splits[best] >= splits[" "] else " "


def _find_header(
    lines: list[tuple[int, str]], delimiter: str
) -> tuple[int, list[str], tuple[int, int], bool] | None:
    """The header's line and cells, the columns of the two ends, and whether links are directed."""
    for number, line in lines:
        cells = _cells(line.lstrip("#%/ "), delimiter)
        words = [re.sub(r"[\s_-]|(?<=.)(node|id)$", "", cell.casefold()) for cell in cells]
        with located(f"line {number}"):
            known = [cell for cell in cells if not _is_comment(line) and meaning(cell)]
        for (tail, head), directed in (_HEADERS | _SHORT_HEADERS if known else _HEADERS).items():
            if tail in words and head in words:
                ends = words.index(tail), words.index(head)
                # "Links from A to B" is a title, and "# from here to there" a comment.
                if delimiter != " " or sorted(ends) == [0, 1]:
                    _check_columns(number, cells)
                    return number, cells, ends, directed
        if known and len(cells) > 2 and delimiter != " " and not set(known) & set(cells[:2]):
            _check_columns(number, cells)
            return number, cells, (0, 1), True
    return None


def _check_columns(number: int, cells: list[str]) -> None:
    with located(f"line {number}"):
        for cell, count in Counter(cells).items():
            if cell and count > 1:
                raise TopologyError(f"the column {quoted(cell)} appears twice")
            if not meaning(cell) and difflib.get_close_matches(cell.casefold(), CHECKS, cutoff=0.8):
                raise TopologyError(f"unknown column {quoted(cell)}{did_you_mean(cell, CHECKS)}")


def _without_title(rows: list[_Row]) -> list[_Row]:
    """Drop leading rows that cannot be links: a single cell, or words where numbers belong."""
    for skipped, (_, cells) in enumerate(islice(rows, 5)):
        values = cells[2:]
        if len(cells) > 1 and not any(re.fullmatch(r"[^\W\d_]{3,}.*", cell) for cell in values):
            return rows[skipped:]
    return rows
