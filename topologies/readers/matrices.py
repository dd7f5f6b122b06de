"""Adjacency matrices: as a table, with or without names, and as MatrixMarket files.

SciPy's reader reserves memory for the sizes that a file announces, however large they are.
"""

from collections.abc import Iterator

from topologies.basics.graph import Graph
from topologies.errors import TopologyError, quoted
from topologies.limits import check_size
from topologies.readers.cells import Row
from topologies.readers.draft import Draft, located
from topologies.readers.graph_file import GraphFile, check_count, whole_number
from topologies.readers.link_keys import is_missing

_MOST_TITLES = 2


def is_table(file: GraphFile) -> bool:
    """Whether a table is a square of numbers that would make no sense as a list of links."""
    header = file.table.header
    if (header and not header.guessed) or not (square := _square(file.table.rows)):
        return False
    _, rows, evident = square
    try:
        values = [[cell_value(cell) for cell in cells] for _, cells in rows]
    except TopologyError:
        return evident
    if evident:
        return True
    hollow = not any(row[index] for index, row in enumerate(values))
    binary = all(value in (0, 1) for row in values for value in row)
    return len(values) > 2 and (hollow or (binary and not all(row[2] for row in values)))


def parse_table(file: GraphFile) -> Graph:
    square = _square(file.table.rows)
    if square is None:
        raise TopologyError("is no square matrix with the same names for its rows and columns")
    names, rows, _ = square
    draft, key = Draft(values_key="topology.columns"), file.value_key()
    values = []
    for name, (number, cells) in zip(names, rows, strict=True):
        with located(f"line {number}"):
            draft.declare(name, {})
            values.append([cell_value(cell) for cell in cells])
    directed = values != [list(column) for column in zip(*values, strict=True)]
    for tail, (number, cells) in enumerate(rows):
        with located(f"line {number}"):
            for head in range(0 if directed else tail, len(names)):
                if values[tail][head]:
                    attributes = weight(key, cells[head])
                    draft.link(names[tail], names[head], attributes, directed=directed)
    return draft.graph()


def parse_market(file: GraphFile) -> Graph:
    banner = file.lines[0][1].casefold().split()
    if len(banner) != 5 or banner[1:3] not in (["matrix", "coordinate"], ["matrix", "array"]):
        raise TopologyError("expected a first line such as '%%MatrixMarket matrix coordinate ...'")
    if banner[3] == "complex" or not file.words:
        raise TopologyError("expected a matrix of real numbers")
    (number, sizes), *rows = file.words
    with located(f"line {number}"):
        size, *others = map(whole_number, sizes)
        if others[:1] != [size] or len(others) != 1 + (banner[2] == "coordinate"):
            raise TopologyError(f"expected the sizes of a square matrix, got {' '.join(sizes[:3])}")
    check_size(size, 0)
    draft, key = Draft(values_key="topology.columns"), file.value_key()
    for node in range(1, size + 1):
        draft.declare(node, {})
    directed = banner[4] == "general"
    if banner[2] == "array":
        rows = list(_dense_entries(size, rows, banner[4]))
    else:
        check_count("entries", others[1], len(rows))
    for number, cells in rows:
        with located(f"line {number}"):
            if len(cells) != (2 if banner[3] == "pattern" else 3):
                raise TopologyError(f"expected a {banner[3]} entry, got {quoted(' '.join(cells))}")
            if len(cells) == 2 or cell_value(cells[2]):
                attributes = weight(key, cells[2]) if cells[2:] else {}
                draft.link(cells[0], cells[1], attributes, directed=directed)
    return draft.graph()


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
