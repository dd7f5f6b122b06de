"""Reads edge lists: one link in each row, split by commas, semicolons, tabs, bars or spaces."""

import ast
import re

from topologies.basics.attributes import is_missing
from topologies.errors import TopologyError, quoted
from topologies.limits import check_size
from topologies.readers.cells import ARROWS, WRAPPED_VALUE, Row, has_arrow, is_error
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile
from topologies.readers.headers import USUAL_VALUES, Header
from topologies.readers.internet import note_uncounted_inet
from topologies.readers.link_keys import meaning
from topologies.readers.list_top import link_rows

# SNAP's "Undirected graph: ..." and KONECT's "sym", among others.
_SAYS_UNDIRECTED = re.compile(
    r"(?i:((\w+ ?[:=]|an?|this is an) *)?undirected\b)|sym (un|pos)?weigh"
)
# Values that Python, NumPy and pandas print, but that are no literals.
_UNQUOTED = re.compile(r"(?<=': )(-?inf|nan|<NA>|NaT|np\.\w+)(?=, '|}$)")


def parse(file: GraphFile, draft: Draft) -> None:
    in_file, rows = link_rows(file, draft)
    header = in_file or Header(0, ["", "", *USUAL_VALUES])
    if file.columns:
        ends = file.columns.index("source"), file.columns.index("target")
        header = header._replace(columns=list(file.columns), ends=ends)
        _check_width(rows, header.columns)
    elif not in_file:
        check_size(len({name for _, cells in rows for name in cells[:2]}), len(rows))
        header = header._replace(columns=_usual_columns(rows, draft))
        if not file.format_given:
            note_uncounted_inet(file, draft)
    if any(map(_SAYS_UNDIRECTED.match, file.table.remarks)) and not _has_both_ways(rows, header):
        header = header._replace(directed=False)
    if file.table.delimiter == ";":
        _resolve_decimal_commas(rows, header.columns)
    try:
        for cells in draft.walk(rows):
            _add_row(draft, cells, header, bare=not (in_file or file.columns))
    except TopologyError as error:
        if in_file or file.columns:
            raise
        hint = "with no header, see topology.columns, or topology.format if it is no edge list"
        raise TopologyError(f"{error}; {hint}") from None


def attribute_dictionary(cell: str) -> dict[str, str]:
    """Parse attributes as NetworkX's `write_edgelist` writes them: {'capacity': 2}."""
    plain = _UNQUOTED.sub(r"'\1'", WRAPPED_VALUE.sub(r"\1", cell))
    try:
        return {str(key): str(value) for key, value in ast.literal_eval(plain).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise TopologyError(f"cannot read the attributes {quoted(cell)}") from None


def _check_width(rows: list[Row], columns: list[str]) -> None:
    plain = ((number, cells[has_arrow(cells) :]) for number, cells in rows)
    number, cells = max(plain, key=lambda row: len(row[1]), default=(0, columns))
    # The last columns may be empty in every row only if nothing is expected of them.
    if len(cells) > len(columns) or any(columns[len(cells) :]):
        message = f"{len(columns)} columns are named, but the widest row has {len(cells)} cells"
        raise TopologyError(f"line {number}: {message}", key="columns")


def _usual_columns(rows: list[Row], draft: Draft) -> list[str]:
    """The columns to assume for a list without a header."""
    plain = (cells[has_arrow(cells) :] for _, cells in rows)
    valued = [cells for cells in plain if len(cells) > 2 and not cells[2].startswith("{")]
    width = max(map(len, valued), default=2)
    if width == 3 and any(re.fullmatch(r"\d*\.\d*[1-9]\d*(e-\d+)?", row[2]) for row in valued):
        return ["", "", "weight"]  # fractions are no capacities
    if valued:
        taken = ", ".join(("source", "target", *USUAL_VALUES)[:width])
        text = f"the list has no header, so its columns were taken as {taken}"
        draft.note(text, "topology.columns")
    return ["", "", *USUAL_VALUES]


def _has_both_ways(rows: list[Row], header: Header) -> bool:
    """Whether a list spells out each link's way back, which must not then count twice."""
    tail, head = header.ends
    pairs = {(cells[tail], cells[head]) for _, cells in rows if len(cells) > max(tail, head)}
    return all(pair[::-1] in pairs for pair in pairs)


def _add_row(draft: Draft, cells: list[str], header: Header, *, bare: bool) -> None:
    _, columns, ends, directed, _ = header
    if not header.line and has_arrow(cells):
        directed, cells = ARROWS[cells[1]], [cells[0], *(cell.rstrip(";") for cell in cells[2:])]
    if len(cells) <= max(ends) or not all(cells[end] for end in ends):
        raise TopologyError(f"expected two node names, got {quoted(' '.join(cells).strip())}")
    if len(cells) > len(columns):
        raise TopologyError(
            f"{len(cells)} cells, but only {len(columns)} columns; "
            "put quotes around a name or a number that holds the separator"
        )
    values = (index for index in range(len(cells)) if index not in ends)
    attributes = {columns[at]: cells[at] for at in values if columns[at] and cells[at]}
    if bare and len(cells) == 3 and cells[2].startswith("{"):
        attributes = attribute_dictionary(cells[2])
    for name, cell in attributes.items():
        # Gephi marks each link in a column "Type".
        if name.casefold() == "type" and cell.casefold() in ("directed", "undirected"):
            directed = cell.casefold() == "directed"
        elif name.casefold() == "type" and re.match("(?i)un-?dir|mutual", cell):
            draft.note(f"the type {quoted(cell)} has no effect; did you mean 'Undirected'?")
    tail, head = (cells[end] for end in ends)
    for name in (tail, head):
        if is_missing(name) or is_error(name) or name.casefold() in ("inf", "-inf"):
            draft.note(
                f"{quoted(name)} was taken as a node's name, but may stand for a missing one"
            )
    draft.join(tail, head, attributes, directed=directed)


def _resolve_decimal_commas(rows: list[Row], columns: list[str]) -> None:
    """Turn decimal commas into points. A spreadsheet that uses them puts semicolons in rows."""
    numeric = {at: known.strict for at, name in enumerate(columns) if (known := meaning(name))}
    places = [(row, index) for row in rows for index in numeric if index < len(row[1])]
    texts = [(cells[index], numeric[index]) for (_, cells), index in places]
    # Other tools' columns may hold anything, so they have no say on capacity, loss and delay.
    commas = {
        strict: _has_decimal_commas([text for text, sure in texts if sure or not strict])
        for strict in (True, False)
    }
    for (number, cells), index in places:
        if not commas[numeric[index]]:
            continue
        if not re.match(r"[1-9]\d{0,2}\.\d{3}(?![\d,.])", cells[index]):
            cells[index] = re.sub(r"^(\d+),(\d+)(?![\d,.])", r"\1.\2", cells[index])
        elif numeric[index]:
            raise TopologyError(
                f"line {number}: {quoted(cells[index])} is ambiguous among decimal commas; "
                "write it without a point"
            )
        else:
            cells[index] += " (ambiguous)"  # left out, with a notice that shows this


def _has_decimal_commas(texts: list[str]) -> bool:
    points = any(re.match(r"(0\.\d|\d+\.(?!\d{3}\b)\d)", text) for text in texts)
    return not points and any(re.match(r"\d*,\d", text) for text in texts)
