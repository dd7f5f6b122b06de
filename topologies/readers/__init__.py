"""Graph files. A new format is a module with a `parse` function, and a line in `_BY_SUFFIX`."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from topologies.basics.graph import Graph, case_notices, normalise
from topologies.basics.text import read_text
from topologies.errors import TopologyError
from topologies.limits import MAX_FILE_BYTES
from topologies.readers import dot, edge_list, gml, graphml, node_link

__all__ = ["read_graph"]

_BY_SUFFIX: dict[str, Callable[[str], Graph]] = {
    ".graphml": graphml.parse,
    ".gml": gml.parse,
    ".dot": dot.parse,
    ".gv": dot.parse,
    ".json": node_link.parse,
    ".csv": edge_list.parse,
    ".tsv": edge_list.parse,
}
_BY_CONTENT = (
    (re.compile(r"\A\s*<"), graphml.parse),
    (re.compile(r'\A\s*\{\s*"'), node_link.parse),
    (re.compile(r'(^|")[ \t]*graph\s*\[\s*[a-z]\w*\s+[^=\s]', re.I | re.M), gml.parse),
    (re.compile(r"^[ \t]*(strict\s+)?(di)?graph\b[^{]{0,200}\{", re.I | re.M), dot.parse),
)


def read_graph(path: str | os.PathLike[str]) -> Graph:
    """Read GraphML, GML, DOT, node-link JSON or an edge list into a normalised multigraph.

    The suffix decides the format, or else the content does. A delay without a unit is in
    milliseconds in a file, and in seconds in the graph that is returned.
    """
    text = read_text(path, max_bytes=MAX_FILE_BYTES)
    try:
        if not text.strip():
            raise TopologyError("is empty")
        parse = _BY_SUFFIX.get(Path(path).suffix.lower()) or _recognise(text[:4096])
        graph = normalise(parse(text))
        graph.graph["notices"] += tuple(case_notices(graph, "topology.file"))
        return graph
    except TopologyError as error:
        raise TopologyError(f"{path}: {error}") from None


def _recognise(start: str) -> Callable[[str], Graph]:
    return next((parse for mark, parse in _BY_CONTENT if mark.search(start)), edge_list.parse)
