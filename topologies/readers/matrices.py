"""Reads adjacency matrices: as a table, with or without names, and as MatrixMarket files.

SciPy's reader reserves memory for the sizes that a file announces, however large they are.
"""

import re
from collections.abc import Iterator

from topologies.basics.attributes import is_missing
from topologies.errors import TopologyError, quoted
from topologies.readers.cells import Row
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile, check_count, fields, keyword, whole_number

# A spreadsheet may have a title and a subtitle above its matrix.
_MOST_TITLES = 2
_BANNER = re.compile(r"\S++\s++matrix\s++(\S++)\s++(\S++)\s++(\S++)", re.IGNORECASE)


def is_table(file: GraphFile) -> bool:
    """Whether a table is a square of numbers that would make no sense as a list of links."""
    header = file.table.header
    if (header and not header.guessed) or not (square := _square(file.table.rows)):
        return False
    _, rows, is_certain = square
    try:
        values = [[cell_value(cell) for cell in cells] for _, cells in rows]
    except TopologyError:
        return is_certain
    if is_certain:
        return True
    zero_diagonal = not any(row[index] for index, row in enumerate(values))
    binary = all(value in (0, 1) for row in values for value in row)
    return len(values) > 2 and (zero_diagonal or (binary and not all(row[2] for row in values)))


def parse_table(file: GraphFile, draft: Draft) -> None:
    square = _square(file.table.rows)
    if square is None:
        raise TopologyError("is no square matrix with the same names for its rows and columns")
    names, rows, _ = square
    key, values = file.value_key(), []
    for cells, name in zip(draft.walk(rows), names, strict=True):
        draft.declare(name, {})
        values.append([cell_value(cell) for cell in cells])
    directed = values != [list(column) for column in zip(*values, strict=True)]
    for tail, cells in enumerate(draft.walk(rows)):
        for head in range(0 if directed else tail, len(names)):
            if values[tail][head]:
                draft.link(names[tail], names[head], weight(key, cells[head]), directed=directed)


def parse_market(file: GraphFile, draft: Draft) -> None:
    draft.place, banner = f"line {file.lines[0][0]}", file.lines[0][1]
    words = fields(_BANNER, banner, "a banner such as '%%MatrixMarket matrix array real general'")
    layout = keyword(words[0], "coordinate", "array")
    field = keyword(words[1], "real", "double", "integer", "unsigned-integer", "pattern", "complex")
    symmetry = keyword(words[2], "general", "symmetric", "skew-symmetric", "hermitian")
    if field == "complex" or not file.words:
        raise TopologyError("expected a matrix of real numbers")
    (number, sizes), *rows = file.words
    draft.place = f"line {number}"
    size, *others = map(whole_number, sizes)
    if others[:1] != [size] or len(others) != 1 + (layout == "coordinate"):
        raise TopologyError(f"expected the sizes of a square matrix, got {' '.join(sizes[:3])}")
    key, directed = file.value_key(), symmetry == "general"
    for node in range(1, size + 1):
        draft.declare(node, {})
    if layout == "array":
        rows = list(_dense_entries(size, rows, symmetry))
    else:
        check_count("entries", others[1], len(rows))
    for cells in draft.walk(rows):
        if len(cells) != (2 if field == "pattern" else 3):
            raise TopologyError(f"expected a {field} entry, got {quoted(' '.join(cells))}")
        tail, head = map(whole_number, cells[:2])
        # Fortran writes 2.5D+00.
        value = re.sub(r"(?<=[\d.])[dD]", "e", cells[2]) if cells[2:] else ""
        if value and not cell_value(value):
            if layout == "coordinate":
                draft.note("an entry that is zero or not finite is no link")
        elif not directed and tail != head and draft.has_link(head, tail, directed=True):
            draft.note("of an entry and its mirror image, the first counts")
        else:
            if draft.has_link(tail, head, directed=True):
                draft.note("a repeated entry was taken as a parallel link")
            draft.link(tail, head, weight(key, value) if value else {}, directed=directed)


def weight(key: str, cell: str) -> dict[str, str]:
    """A link's one value as its attributes. A weight of 1 only says that the link is there."""
    return {key: cell} if key and (key != "weight" or cell_value(cell) != 1) else {}


def _dense_entries(size: int, rows: list[Row], symmetry: str) -> Iterator[Row]:
    """The values go down the columns; with a symmetry, those of the lower triangle only."""
    below = int(symmetry == "skew-symmetric")
    count = size * size if symmetry == "general" else (size - below) * (size - below + 1) // 2
    check_count("entries", count, len(rows))
    places = (
        (row, column)
        for column in range(1, size + 1)
        for row in range(1 if symmetry == "general" else column + below, size + 1)
    )
    for (row, column), (number, cells) in zip(places, rows, strict=True):
        if cells != ["0"]:
            yield number, [str(row), str(column), *cells]


def _square(rows: list[Row]) -> tuple[list[str], list[Row], bool] | None:
    """The names, the rows of values, and whether the names alone show that it is a matrix."""
    for skipped in range(min(_MOST_TITLES + 1, len(rows) - 1)):
        (_, top), *rest = table = rows[skipped:]
        names, size = [cells[0] for _, cells in rest], len(rest)
        widths = {len(cells) for _, cells in rest}
        heads = top[-size:]
        column = {name: index for index, name in enumerate(heads, start=1)}
        # The first row and column of a symmetric matrix agree too, but its corner is a number.
        corner = top[0] if len(top) > size else None
        named = corner == "" or (size > 2 and not (corner and corner[0].isdigit()))
        if named and sorted(heads) == sorted(names) and max(len(top), *widths) == size + 1:
            # A spreadsheet leaves out the empty cells at a row's end.
            padded = ((at, [*cells, *[""] * size]) for at, cells in rest)
            ordered = [(at, [row[column[name]] for name in names]) for at, row in padded]
            return names, ordered, corner == "" or not names[0].isdigit()
        if widths == {size + 1} == {len(top)}:
            return [str(node) for node in range(size + 1)], table, False
        if widths == {size} == {len(top)} and len(set(top)) == size:
            return top, rest, False
        if len(top) in widths - {1}:
            break
    return None


def cell_value(cell: str) -> float:
    """A cell's number, or 0 where it stands for no link."""
    if cell == "0" or is_missing(cell) or cell.casefold() in ("inf", "infinity", "∞", "false"):
        return 0
    try:
        return 1 if cell.casefold() == "true" else float(cell.replace(",", "."))
    except ValueError:
        raise TopologyError(f"expected a number, got {quoted(cell)}") from None
