"""Reads the Trivial Graph Format: lines of nodes, then "#", then lines of links, with labels."""

from topologies.errors import TopologyError, quoted
from topologies.readers.cells import Row
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile


def is_tgf(file: GraphFile) -> bool:
    """An edge list may have a lone "#" too, but then its second names are nodes, not labels."""
    nodes, links = _halves(file)
    ids = {words[0] for _, words in nodes}
    labels = {words[1] for _, words in nodes if words[1:] and words[1] != words[0]}
    known = all(len(words) > 1 and ids.issuperset(words[:2]) for _, words in links)
    return bool(links) and len(ids) == len(nodes) and known and ids.isdisjoint(labels)


def parse(file: GraphFile, draft: Draft) -> None:
    nodes, links = _halves(file)
    for node, *label in draft.walk(nodes):
        draft.declare(node, {"label": " ".join(label)})
    for tail, *rest in draft.walk(links):
        if not rest:
            raise TopologyError(f"expected two nodes, got {quoted(tail)}")
        attributes = {"label": " ".join(rest[1:])} if rest[1:] else {}
        draft.link(tail, rest[0], attributes, directed=True)


def _halves(file: GraphFile) -> tuple[list[Row], list[Row]]:
    first = file.words[0][0] if file.words else 0
    middle = next((number for number, line in file.lines if line == "#" and number > first), None)
    if middle is None:
        return file.words, []
    nodes = [row for row in file.words if row[0] < middle]
    return nodes, file.words[len(nodes) :]
