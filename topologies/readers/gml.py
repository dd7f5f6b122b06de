"""GML, as loosely as real files use it.

NetworkX's reader refuses repeated labels, undeclared parallel links and text that is not ASCII,
all of which are common in the Internet Topology Zoo.
"""

import html
import re
from typing import Any, NamedTuple

from topologies.basics.graph import Graph
from topologies.errors import TopologyError
from topologies.limits import check_nesting, check_size
from topologies.readers.draft import Draft, located
from topologies.readers.graph_file import GraphFile
from topologies.readers.tokens import Tokens

_TOKEN = r'(?P<skip>#[^\n]*)|(?P<sign>[\[\]])|"(?P<string>[^"]*+)"|(?P<word>[^\s\[\]"]+)'
# html.unescape alone would also rewrite "R&reg" and the like, which have no semicolon.
_ENTITY = re.compile(r"&#?\w{1,12};")


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def parse(file: GraphFile) -> Graph:
    graphs = _blocks(_entries(Tokens(file.text, _TOKEN), 0), "graph")
    if len(graphs) != 1:
        raise TopologyError(f"expected one 'graph [ ... ]' block, found {len(graphs)}")
    body = graphs[0][1]
    directed = str(_fields(body).get("directed", "0")).casefold() in ("1", "true")
    draft = Draft()
    for line, block in _blocks(body, "node"):
        fields = _fields(block)
        if "label" not in fields and "name" in fields:
            fields["label"] = fields["name"]
        if "pos" in fields:  # NetworkX writes a pair as the same key twice
            fields["pos"] = " ".join(str(value) for key, value, _ in block if key == "pos")
        for _, graphics in _blocks(block, "graphics"):
            drawn = _fields(graphics)
            if "x" in drawn and "y" in drawn and "x" not in fields:
                fields.update(x=drawn["x"], y_down=drawn["y"])
        with located(f"line {line}"):
            draft.declare(fields.pop("id", fields.get("label")), fields)
    for line, block in _blocks(body, "edge"):
        fields = _fields(block)
        tail, head = fields.pop("source", None), fields.pop("target", None)
        with located(f"line {line}"):
            draft.link(tail, head, fields, directed=directed)
    return draft.graph()


def _entries(tokens: Tokens, depth: int) -> list[_Entry]:
    check_nesting(depth)
    entries = []
    nodes = links = 0
    while not (tokens.accept("]") if depth else tokens.kind == "end"):
        if tokens.kind != "word":
            tokens.refuse("a key or ']'" if depth else "a key")
        line, key = tokens.line, tokens.take()
        if tokens.accept("["):
            entries.append(_Entry(key, _entries(tokens, depth + 1), line))
            nodes += key.casefold() == "node"
            links += key.casefold() == "edge"
            check_size(nodes, links)
        elif tokens.kind in ("word", "string"):
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), tokens.take())
            entries.append(_Entry(key, value, line))
        else:
            tokens.refuse(f"a value for {key[:40]!r}")
    return entries


def _blocks(entries: list[_Entry], name: str) -> list[tuple[int, list[_Entry]]]:
    return [
        (line, value)
        for key, value, line in entries
        if key.casefold() == name and isinstance(value, list)
    ]


def _fields(entries: list[_Entry]) -> dict[str, Any]:
    """A block's plain values. The keys of the format itself are put in lower case."""
    own = ("id", "label", "name", "source", "target", "directed")
    return {
        key.casefold() if key.casefold() in own else key: value
        for key, value, _ in entries
        if isinstance(value, str)
    }
