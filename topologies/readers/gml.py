"""Reads GML, as loosely as real files use it.

NetworkX's reader refuses repeated labels, undeclared parallel links and text that is not ASCII,
all of which are common in the Internet Topology Zoo.
"""

import html
import re
from typing import NamedTuple

from topologies.errors import TopologyError
from topologies.limits import check_nesting, check_size
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile, is_directed
from topologies.readers.tokens import Tokens

_TOKEN = r'(?P<skip>#[^\n]*)|(?P<sign>[\[\]])|"(?P<string>[^"]*+)"|(?P<word>[^\s\[\]"]+)'
# html.unescape alone would also rewrite "R&reg" and the like, which have no semicolon.
_ENTITY = re.compile(r"&#?\w{1,12};")
_KEYWORDS = ("id", "label", "name", "source", "target", "directed")


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def parse(file: GraphFile, draft: Draft) -> None:
    graphs = _blocks(_entries(Tokens(file.text, _TOKEN), 0), "graph")
    if len(graphs) != 1:
        raise TopologyError(f"expected one 'graph [ ... ]' block, found {len(graphs)}")
    body = graphs[0][1]
    directed = is_directed(_fields(body).get("directed", "0"))
    for block in draft.walk(_blocks(body, "node")):
        fields = _fields(block)
        if "label" not in fields and "name" in fields:
            fields["label"] = fields["name"]
        if "pos" in fields:  # NetworkX writes a pair as the same key twice
            fields["pos"] = " ".join(str(value) for key, value, _ in block if key == "pos")
        for _, graphics in _blocks(block, "graphics"):
            drawn = _fields(graphics)
            if "x" in drawn and "y" in drawn and "x" not in fields:
                fields.update(x=drawn["x"], y_down=drawn["y"])
        draft.declare(fields.pop("id", fields.get("label")), fields)
    for block in draft.walk(_blocks(body, "edge")):
        if sum(entry.key in ("source", "target") for entry in block) > 2:
            raise TopologyError("a link has more than one source or target")
        fields = _fields(block)
        tail, head = fields.pop("source", None), fields.pop("target", None)
        draft.link(tail, head, fields, directed=directed)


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
    named = (entry for entry in entries if entry.key.casefold() == name)
    return [(line, value) for _, value, line in named if isinstance(value, list)]


def _fields(entries: list[_Entry]) -> dict[str, str]:
    """A block's plain values. The keys of the format itself are put in lower case."""
    plain = ((key, value) for key, value, _ in entries if isinstance(value, str))
    return {key.casefold() if key.casefold() in _KEYWORDS else key: value for key, value in plain}
