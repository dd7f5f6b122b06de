"""Edge lists: a link a row, with commas, semicolons, tabs, bars or spaces between the cells."""

import ast
import difflib
import re
from collections import Counter
from collections.abc import Iterable

from topologies.basics.graph import Graph
from topologies.basics.text import did_you_mean
from topologies.errors import TopologyError, quoted
from topologies.readers.cells import (
    DELIMITERS,
    TOP_ROWS,
    Line,
    Row,
    is_comment,
    split_cells,
    split_lines,
    split_rows,
)
from topologies.readers.draft import Draft, located
from topologies.readers.link_keys import meaning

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
_END_WORDS = {word for pair in _HEADERS for word in pair}
_MOST_TITLES = 5
_USUAL = ("capacity", "loss", "delay")


def parse(text: str) -> Graph:
    lines = split_lines(text)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.IGNORECASE)):
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _delimiter(lines[:TOP_ROWS])
    header = _find_header(lines[:TOP_ROWS], delimiter)
    if header:
        number, columns, ends, directed = header
        rows = list(split_rows([line for line in lines if line[0] > number], delimiter))
        above = split_rows([line for line in lines if line[0] < number], delimiter)
        _check_titles(above, [(number, columns), *rows], ends)
    else:
        rows = _without_title(list(split_rows(lines, delimiter)), delimiter)
        columns, ends, directed = ["", "", *_USUAL], (0, 1), True
    if delimiter == ";":
        _resolve_decimal_commas(rows, columns)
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


def _delimiter(lines: list[Line]) -> str:
    """The separator of the header, or else the one that splits the most rows."""
    for delimiter in DELIMITERS:
        header = _find_header(lines, delimiter)
        below = [line for line in lines if header and line[0] > header[0]]
        if any(len(cells) > 1 for _, cells in split_rows(below, delimiter)):
            return delimiter
    splits = {
        delimiter: sum(len(cells) > 1 for _, cells in split_rows(lines, delimiter))
        for delimiter in DELIMITERS
    }
    # A title may hold spaces and nothing else, so spaces must win by more than a row or two.
    best = max(DELIMITERS[:-1], key=splits.__getitem__)
    return best if splits[best] and 2 * splits[best] >= splits[" "] else " "


def _find_header(
    lines: list[Line], delimiter: str
) -> tuple[int, list[str], tuple[int, int], bool] | None:
    """The header's line and cells, the columns of the two ends, and whether links are directed."""
    for number, line in lines:
        cells = split_cells(line.lstrip("#%/ "), delimiter)
        words = [re.sub(r"[\s_-]|(?<=.)(node|id)$", "", cell.casefold()) for cell in cells]
        with located(f"line {number}"):
            known = [cell for cell in cells if not is_comment(line) and meaning(cell)]
        for (tail, head), directed in (_HEADERS | _SHORT_HEADERS if known else _HEADERS).items():
            if tail in words and head in words:
                ends = words.index(tail), words.index(head)
                # "Links from A to B" is a title, and "# from here to there" a comment.
                if delimiter != " " or sorted(ends) == [0, 1]:
                    _check_columns(number, cells)
                    return number, cells, ends, directed
        if set(known) & set(cells[:2]):
            if delimiter != " " and _END_WORDS & set(words):
                raise TopologyError(
                    f"line {number}: the header needs both a source and a target column"
                )
        elif known and delimiter != " ":
            _check_columns(number, cells)
            return number, cells, (0, 1), True
    return None


def _check_columns(number: int, cells: list[str]) -> None:
    with located(f"line {number}"):
        for cell, count in Counter(cells).items():
            if cell and count > 1:
                raise TopologyError(f"the column {quoted(cell)} appears twice")
            misspelt = difflib.get_close_matches(cell.casefold(), _USUAL, cutoff=0.8)
            if misspelt and not meaning(cell) and cell.casefold() != "relay":
                raise TopologyError(f"unknown column {quoted(cell)}{did_you_mean(cell, _USUAL)}")


def _check_titles(above: Iterable[Row], table: list[Row], ends: tuple[int, int]) -> None:
    """Rows above the header are skipped, so none of them may be a link, as after sorting."""
    header_line, columns = table[0]
    nodes = {cells[end] for _, cells in table for end in ends if end < len(cells)}
    for number, cells in above:
        if len(cells) == len(columns) and any(cells[end] in nodes for end in ends):
            raise TopologyError(
                f"line {number}: a link above the header of line {header_line}; put a header first"
            )


def _without_title(rows: list[Row], delimiter: str) -> list[Row]:
    """Drop leading rows that cannot be links: a single cell, or a sentence among spaced cells."""
    for skipped, (number, cells) in enumerate(rows[:_MOST_TITLES]):
        wordy = any(re.fullmatch(r"[^\W\d_]{4,}.*", cell) for cell in cells[2:])
        if wordy and delimiter != " ":
            raise TopologyError(
                f"line {number}: neither a link nor a known header; "
                "name the columns source, target, capacity, loss and delay"
            )
        is_node = any(cells[0] in later[:2] for _, later in rows[skipped + 1 :])
        if is_node or (len(cells) > 1 and not wordy):
            return rows[skipped:]
    return rows


def _resolve_decimal_commas(rows: list[Row], columns: list[str]) -> None:
    """A spreadsheet puts semicolons between cells where the comma is its decimal sign."""
    numeric = [index for index, name in enumerate(columns) if meaning(name)]
    places = [(row, index) for row in rows for index in numeric if index < len(row[1])]
    commas = any(re.match(r"\d*,\d", cells[index]) for (_, cells), index in places)
    points = any(re.match(r"(0\.\d|\d+\.(?!\d{3}\b)\d)", row[1][index]) for row, index in places)
    for (number, cells), index in places if commas and not points else ():
        if re.match(r"[1-9]\d{0,2}\.\d{3}(?![\d,.])", cells[index]):
            raise TopologyError(
                f"line {number}: {quoted(cells[index])} is ambiguous among decimal commas; "
                "write it without a point"
            )
        cells[index] = re.sub(r"^(\d+),(\d+)(?![\d,.])", r"\1.\2", cells[index])
