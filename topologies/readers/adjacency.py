"""Reads adjacency lists, with a node's neighbours on its row or, from NetworkX, on rows below."""

import re
from itertools import islice

from topologies.readers.cells import has_arrow
from topologies.readers.draft import Draft
from topologies.readers.edge_list import attribute_dictionary
from topologies.readers.graph_file import GraphFile, check_count, is_whole, whole_number

# NetworkX writes the time into its adjacency lists, and no comment into its edge lists.
_NETWORKX = re.compile(r"GMT \w{3} \w{3} +\d+ \d\d:")
_ONE_WAY = "the list gives no directions, so its links are one-way"


def is_list(file: GraphFile) -> bool:
    """Whether a table's rows are each a different node with its neighbours, and not links."""
    rows = [cells for _, cells in file.table.rows]
    if file.columns or file.table.header or len(rows) < 2 or any(map(has_arrow, rows)):
        return False
    if any(map(_NETWORKX.match, file.table.remarks)):
        return True
    if len({row[0] for row in rows}) < len(rows):
        return False
    if all(_plain_row(row)[1:] != row[1:] or row[0].endswith(":") for row in rows):
        return True
    # A first row may be a title or the counts, so it is no evidence.
    further = [cell for row in rows[1:] for cell in row[2:]] or rows[0][2:]
    nodes = {cell for row in rows for cell in row[:2]}
    if not further or any(len(set(row)) < len(row) for row in rows):
        return False
    if all(map(is_whole, nodes)):
        ragged = len(rows) > 2 and len({len(row) for row in rows}) > 1
        return ragged and nodes.issuperset(further) and nodes.issuperset(rows[0])
    return any(cell in nodes and cell[:1].isalpha() for cell in further)


def parse_list(file: GraphFile, draft: Draft) -> None:
    draft.note(_ONE_WAY, "topology.undirected")
    for cells in draft.walk(file.table.rows):
        draft.mention(_plain_row(cells)[0], {})
    for node, *neighbours in map(_plain_row, draft.walk(file.table.rows)):
        for neighbour in filter(None, neighbours):
            draft.join(node, neighbour, {}, directed=True)


def is_multiline(file: GraphFile) -> bool:
    """Whether there are rows of "neighbour {...}", which follow a row of "node degree"."""
    starts = "{" if file.words and is_whole(" ".join(file.words[0][1][1:])) else ("{}", "{'")
    return any(words[1:] and words[1].startswith(starts) for _, words in file.words)


def parse_multiline(file: GraphFile, draft: Draft) -> None:
    rows = ((number, line.split(maxsplit=1)) for number, line in file.rows)
    for node, *degree in draft.walk(rows):
        draft.mention(node, {})
        count = whole_number("".join(degree))
        neighbours = list(islice(rows, count))
        check_count("neighbours", count, len(neighbours))
        for neighbour, *rest in draft.walk(neighbours):
            attributes = attribute_dictionary(rest[0]) if rest else {}
            draft.join(node, neighbour, attributes, directed=True)
    draft.note(_ONE_WAY, "topology.undirected")


def _plain_row(cells: list[str]) -> list[str]:
    """A row without the punctuation of "a: b c" or "a: [b, c]"."""
    node, colon, first = f"{cells[0]} ".partition(": ")
    if not colon:
        return [cells[0], *cells[2:]] if cells[1:2] == [":"] else cells
    return [node, *filter(None, (cell.strip(" ,[]'") for cell in (first, *cells[1:])))]
