"""Reads Pajek's .net files, and the first network of its project files.

NetworkX's reader drops nodes that share a label, takes a label for an id, and reads no lists.
"""

import re

from topologies.errors import TopologyError, quoted
from topologies.limits import check_size
from topologies.readers.cells import Row
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile, check_count, keyword, sections, whole_number
from topologies.readers.matrices import cell_value, weight

_WORD = re.compile(r'"([^"]*)"|[%#](?:\s.*|$)|(\[[\d\s,*-]++\]|\S+)')
_TIMES = re.compile(r"\[[\d\s,*-]++\]")
_NUMBER = re.compile(r"[-+]?(\.?\d|(nan|inf|None)$)")
# Pajek's own words, which say how to draw a node or a link.
_DRAWING = re.compile(
    r"[abclpqrsw]|[ahk][12]|ap|[bil]c|l[apr]|l?phi|fos|font|url|(s_)?size|[xy]_fact|sh"
    r"|ellipse|box|diamond|triangle|cross|empty|square|house|(wo)?man",
    re.IGNORECASE,
)
_TITLES = ("*network", "*description")
_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
# A project file goes on with values for the nodes, and perhaps with other networks.
_AFTER_THE_NETWORK = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_UNREAD = "words that ncemu does not understand are ignored"
_RELATIONS = "the links of all relations are read as one network"


def parse(file: GraphFile, draft: Draft) -> None:
    key, first_mode = file.value_key(), 0
    # Titles above the first section are treated like those below "*Network".
    lines = [(1, ["*network"]), *((number, _words(line)) for number, line in file.rows)]
    for (word, *words), rows in draft.walk(sections(lines, r"\*")):
        name = keyword(word, *_TITLES, "*vertices", *_LINKS, *_AFTER_THE_NETWORK)
        if name in _AFTER_THE_NETWORK:
            draft.note("this part of the project and all after it are ignored")
            break
        if name in ("*network", "*vertices") and draft.nodes:
            raise TopologyError("a second network; a file must hold one")
        if name in _LINKS and words and words != [str(len(rows))]:
            draft.note(_RELATIONS if words[0].startswith(":") else _UNREAD)
        if name == "*vertices":
            count, first_mode = map(whole_number, [*(words or [""]), "0"][:2])
            _add_nodes(draft, count, rows)
        elif name == "*matrix":
            _add_matrix(draft, key, first_mode, rows)
        elif name in _LINKS:
            _add_links(draft, key, name, rows)
        else:
            for _ in draft.walk(rows):
                draft.note("text outside the sections of nodes and links is ignored")


def _words(line: str) -> list[str]:
    """A line's words without its comment. Times such as [1-5, 7] are one word."""
    return [word[2] or word[1] for word in _WORD.finditer(line) if word.lastindex]


def _without_times(draft: Draft, words: list[str]) -> list[str]:
    kept = [word for word in words if not _TIMES.fullmatch(word)]
    if kept != words:
        draft.note("the graph changes with time, but every node and link counts")
    return kept


def _add_nodes(draft: Draft, count: int, rows: list[Row]) -> None:
    """Nodes count from 1 and need no line. If each has one, NetworkX may write other ids."""
    check_size(count, 0)
    usual = range(1, count + 1)
    listed: dict[int, dict[str, str]] = {}
    for first, *words in draft.walk(rows):
        node, words[1:] = whole_number(first), _without_times(draft, words[1:])
        if node not in usual and len(rows) != count:
            raise TopologyError(f"expected a node from 1 to {count}, got {quoted(first)}")
        if words and words[0].startswith('"'):
            raise TopologyError("a quotation mark is never closed")
        attributes = dict(zip(("label", "x", "y_down"), words, strict=False))
        if listed.setdefault(node, attributes) != attributes:
            raise TopologyError(f"two nodes have the id {quoted(first)}")
        if words[1:] and not (_NUMBER.match(words[1]) or _DRAWING.fullmatch(words[1])):
            draft.note(_UNREAD)
    for node in sorted(listed) if len(listed) == count else sorted({*usual, *listed}):
        draft.declare(node, listed.get(node, {}))


def _add_matrix(draft: Draft, key: str, first_mode: int, rows: list[Row]) -> None:
    """A two-mode matrix has a row for each node of the first mode, and a column for each other."""
    tails = heads = list(draft.nodes)
    found, position = sum(len(cells) for _, cells in rows), 0
    if two_mode := 0 < first_mode < len(tails) and found != len(tails) ** 2:
        tails, heads = tails[:first_mode], heads[first_mode:]
    check_count("matrix entries", len(tails) * len(heads), found)
    for cells in draft.walk(rows):
        row, column = divmod(position, len(heads))
        position += len(cells)
        # A row may wrap over several lines, but the next row starts on a new one.
        if column + len(cells) > len(heads):
            raise TopologyError(f"row {row + 1} does not end after {len(heads)} entries")
        for index, cell in enumerate(cells, start=column):
            if cell_value(cell):
                draft.link(tails[row], heads[index], weight(key, cell), directed=not two_mode)


def _add_links(draft: Draft, key: str, section: str, rows: list[Row]) -> None:
    is_list, directed = section.endswith("list"), section.startswith("*arcs")
    for words in draft.walk(rows):
        if words[1:] and words[0].endswith(":"):
            draft.note(_RELATIONS)
            words = words[1:]
        ends, rest = (words, []) if is_list else (words[:2], _without_times(draft, words[2:]))
        if is_list and any(end.startswith("-") for end in ends):
            draft.note("minus signs before the nodes of a list are ignored")
            ends = [end.removeprefix("-") for end in ends]
        tail, *heads = map(whole_number, ends)
        if not heads and not is_list:
            raise TopologyError(f"expected two nodes, got {quoted(words[0])}")
        attributes = weight(key, rest.pop(0)) if rest and _NUMBER.match(rest[0]) else {}
        pairs = dict(zip(rest[::2], rest[1::2], strict=False))
        attributes |= {name: pairs[name] for name in pairs if not _DRAWING.fullmatch(name)}
        if len(rest) % 2:
            draft.note(_UNREAD)
        for head in heads:
            draft.link(tail, head, attributes, directed=directed)
