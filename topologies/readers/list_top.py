"""Finds where an edge list's links start, below any titles, counts or unknown header."""

import re

from topologies.basics.attributes import is_missing
from topologies.errors import TopologyError, quoted
from topologies.readers.cells import Row
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile, is_whole
from topologies.readers.headers import END_WORDS, USUAL_VALUES, Header, names_two_ends

# Without a known header, only so many rows are tried as titles: each try reads the whole list.
_MOST_TITLES = 5


def link_rows(file: GraphFile, draft: Draft) -> tuple[Header | None, list[Row]]:
    """The header, if there is one, and the rows that are links."""
    rows, _, header, _ = file.table
    if header:
        below = [row for row in rows if row[0] > header.line]
        _check_titles([row for row in rows if row[0] < header.line], header, below)
    else:
        header, below = _unknown_top(file, draft)
    if header and header.guessed and not file.columns:
        tail, head = map(quoted, header.columns[:2])
        text = f"line {header.line} was taken as a header, and links as going from {tail} to {head}"
        draft.note(text, "topology.columns")
    # Files that were joined repeat their header.
    return header, [row for row in below if not (header and row[1] == header.columns)]


def _check_titles(above: list[Row], header: Header, below: list[Row]) -> None:
    """Rows above the header are skipped, so none of them may be a link, as after sorting."""
    table = [header.columns, *(cells for _, cells in below)] if above else []
    nodes = {cells[end] for cells in table for end in header.ends if end < len(cells)}
    for number, cells in above:
        if len(cells) == len(header.columns) and any(cells[end] in nodes for end in header.ends):
            raise TopologyError(
                f"line {number}: a link above the header of line {header.line}; put a header first"
            )


def _unknown_top(file: GraphFile, draft: Draft) -> tuple[Header | None, list[Row]]:
    """Without a known header, judge each top row by whether its names occur in the rows below."""
    rows, delimiter, _, _ = file.table
    columns = file.columns or ("source", "target", *USUAL_VALUES)
    ends = columns.index("source"), columns.index("target")
    values = [index for index, name in enumerate(columns) if name and index not in ends]
    titles: list[str] = []
    for skipped, (number, cells) in enumerate(rows[:_MOST_TITLES]):
        rest = rows[skipped + 1 :]
        nodes = {row[end] for _, row in rest for end in ends if end < len(row)}
        named = [cells[end] for end in ends if end < len(cells)]
        is_isolated = bool(rest) and nodes.isdisjoint(named)
        value_cells = [cells[index] for index in values if index < len(cells)]
        words = [cell for cell in value_cells if cell[:1].isalpha() and not is_missing(cell)]
        if is_isolated and len(cells) > 1:
            is_full = len(cells) == max(len(row) for _, row in rest)
            heads_numbers = all(map(is_whole, nodes)) and not any(map(is_whole, named))
            starts_header = len(cells) == 2 and cells[0].casefold() in END_WORDS
            names_ends = starts_header or (is_full and names_two_ends(cells))
            names_ends = names_ends and not any(names_two_ends(row) for _, row in rest)
            if names_ends or (is_full and (heads_numbers or (words and file.columns))):
                return Header(number, cells, guessed=True), rest
        extra = [] if file.columns else cells[len(columns) :]
        has_text = any(re.fullmatch(r"[^\W\d_]{4,}.*", cell) for cell in (*words, *extra))
        if has_text and delimiter != " ":
            raise TopologyError(
                f"line {number}: neither a link nor a known header; name the columns source, "
                "target, capacity, loss and delay, there or in topology.columns"
            )
        if not rest or cells[0] in nodes or (len(cells) > 1 and not has_text):
            rows = rows[skipped:]
            if not file.format_given and _gives_counts(cells, rest, nodes):
                text = f"line {number} was taken as the counts of nodes and links"
                draft.note(f'{text}; with "edgelist" it is a link', "topology.format")
                rows = rest
            elif is_isolated and len(rest) > 1 and not value_cells:
                text = f"line {number} was taken as a link, though no other link meets it"
                draft.note(f"{text}; start a title or header with #")
            if titles:
                text = f"the lines above line {number} were skipped as titles"
                draft.note(f"{text}, such as {quoted(titles[0])}")
            break
        titles.append(" ".join(cells))
    return None, rows


def _gives_counts(cells: list[str], rest: list[Row], nodes: set[str]) -> bool:
    """Whether a row is "nodes links", or a matrix's "rows columns entries"."""
    if not (len(cells) in (2, 3) and all(map(is_whole, cells)) and int(cells[-1]) == len(rest)):
        return False
    count = int(cells[0])
    if len(cells) == 3:
        return cells[0] == cells[1] and len(nodes) <= count
    # Nodes without links are counted too, but then the row needs some other mark.
    narrower = all(len(row) > 2 for _, row in rest)
    strangers = nodes.isdisjoint(cells) and not any(map(is_whole, nodes))
    return len(nodes) == count > 2 or (len(nodes) < count and (narrower or strangers))
