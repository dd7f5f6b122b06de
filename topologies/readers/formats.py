"""Lists the formats that ncemu reads or refuses by name, and recognises a file's format."""

import re
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

from topologies.basics.text import unknown_choice
from topologies.errors import TopologyError
from topologies.readers import (
    adjacency,
    dot,
    edge_list,
    gexf,
    gml,
    graphml,
    internet,
    matrices,
    node_link,
    pajek,
    sndlib,
    tgf,
)
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile


class Format(NamedTuple):
    """A format is recognised by its suffix, by a `mark` near the top, or by its rows' `shape`."""

    parse: Callable[[GraphFile, Draft], None]
    suffixes: tuple[str, ...] = ()
    mark: str | None = None
    shape: Callable[[GraphFile], bool] | None = None
    has_columns: bool = False


_XML = r"\A\s*+(?:<[?!][^>]*+>\s*+)*+<(?:\w+:)?"
# Blank lines and comments.
_TOP = r"\A(?:\s*+[#%][^\n]*+)*+\s*+"
_PAJEK = rf"{_TOP}\*(network|vertices)\b|^[ \t]*\*vertices[ \t]+\d"
# Marks and shapes are tried in this order.
READERS = {
    "gexf": Format(gexf.parse, (".gexf",), _XML + r"gexf\b", has_columns=True),
    "sndlib": Format(
        sndlib.parse, mark=rf"{_XML}network\b|{_TOP}(\?SNDlib native|(NODES|META) *\( *$)"
    ),
    "matrixmarket": Format(matrices.parse_market, mark=r"\A\s*%%?MatrixMarket", has_columns=True),
    "pajek": Format(pajek.parse, mark=_PAJEK, has_columns=True),
    "brite": Format(internet.parse_brite, (".brite",), _TOP + r"Topology: *\( *\d+ Nodes"),
    "rocketfuel": Format(
        internet.parse_rocketfuel,
        (".cch", ".intra"),
        r"^\d+[ \t]+@\S*+[^\n>]*->|^(?=[^\n]*[a-z],\+[a-z])\S++ \S++ [\d.]+ *$",
        has_columns=True,
    ),
    "graphml": Format(graphml.parse, (".graphml",), r"\A\s*<"),
    "json": Format(node_link.parse, (".json",), r'\A\s*(\{\s*"|\[\s*\{)'),
    "gml": Format(gml.parse, (".gml",), r'(^|")[ \t]*graph\s*\[\s*[a-z]\w*\s+[^=\s]'),
    "dot": Format(dot.parse, (".dot", ".gv"), r"^[ \t]*(strict\s+)?(di)?graph\b[^{]{0,200}\{"),
    "inet": Format(internet.parse_inet, shape=internet.is_inet, has_columns=True),
    "tgf": Format(tgf.parse, (".tgf",), shape=tgf.is_tgf),
    "multiline-adjlist": Format(adjacency.parse_multiline, shape=adjacency.is_multiline),
    "matrix": Format(matrices.parse_table, shape=matrices.is_table, has_columns=True),
    "caida": Format(internet.parse_caida, shape=internet.is_caida),
    "adjlist": Format(adjacency.parse_list, shape=adjacency.is_list),
    "edgelist": Format(edge_list.parse, has_columns=True),
}
FORMATS = tuple(sorted(READERS))

_LIST = "an edge list with the header source,target"
# The mark of each format that is refused, and advice on converting it.
_REFUSED = {
    "an OMNeT++ NED file": (
        r"^[ \t]*((network|module)\s+\w+[^{\n]*\s*\{|submodules:\s*$|package [\w.]+;)",
        f"write its connections as {_LIST}",
    ),
    "a DIMACS file": (
        r"^p[ \t]+(edges?|col|sp|max|min|asn|tw)[ \t]+\d+[ \t]+\d+[ \t]*$",
        f"write its 'a' or 'e' lines as {_LIST}",
    ),
    "a REPETITA file": (
        r"\A\s*NODES \d+\s+label\b",
        "keep the lines below 'label src dest ...', without their first word, "
        "under the header 'src dest weight bw delay', with units as in bw_kbps",
    ),
    "a containerlab file": (
        r"^topology:\s*$|^\s*- +endpoints:",
        "convert it to DOT with 'containerlab graph --dot'",
    ),
    "a Mininet script": (
        r"^(from|import) mininet\b|\.addLink\(",
        f"write the pairs of its topo.links() as {_LIST}",
    ),
    "an ns-2 script": (
        r"^\s*(set ns \[new |\$ns (du|sim)plex-link )",
        f"write its links as {_LIST}",
    ),
    "a LEDA file": (_TOP + r"LEDA\.GRAPH", "convert it to GraphML"),
    "a UCINET DL file": (r"\A\s*dl[\s,]+n\s*=", "convert it to GraphML or Pajek"),
    "a graph6 or sparse6 file": (r"\A>>(di)?(graph|sparse)6<<", "convert it to GraphML"),
    "a Mermaid chart": (r"\A\s*(graph|flowchart) (TD|TB|BT|LR|RL)\b", f"write it as {_LIST}"),
    "a GDF file": (r"\A\s*nodedef>", "convert it to GEXF or GraphML"),
    "a file of settings, such as YAML or TOML": (
        rf"{_TOP}(---\s*\n\w+:|\[[\w.]+\]\s*\n\w+ *=|\w+ += )|^(nodes|links|edges):\s*\n\s+\S",
        f"write its links as {_LIST}",
    ),
}
_TABLES = (".csv", ".tsv")
# Marks are sought in so many characters: some of their patterns are slow on a long text.
_TOP_CHARACTERS = 4096


def named_format(name: str) -> str:
    spellings = {known.replace("-", ""): known for known in FORMATS}
    if (found := spellings.get(re.sub(r"[\s_.-]", "", str(name).casefold()))) is None:
        raise unknown_choice("format", name, FORMATS, key="format")
    return found


def recognise(file: GraphFile) -> tuple[str, bool]:
    """A file's format, and whether that is a guess because its rows could also be links."""
    # A long preamble of comments must not hide a mark.
    _, preamble, body = re.split(f"({_TOP})", file.text, maxsplit=1)
    top = f"{preamble[:_TOP_CHARACTERS]}\n{body[:_TOP_CHARACTERS]}".lstrip()
    suffix = PurePath(file.name).suffix
    for name, known in READERS.items():
        if suffix in known.suffixes:
            return name, False
    if suffix not in _TABLES:
        for name, known in READERS.items():
            if known.mark and re.search(known.mark, top, re.IGNORECASE | re.MULTILINE):
                return name, False
        for kind, (mark, advice) in _REFUSED.items():
            if re.search(mark, top, re.IGNORECASE | re.MULTILINE):
                raise TopologyError(f"is {kind}, which ncemu does not read; {advice}")
        if not file.columns and _is_metis(file):
            advice = "put each node's number before its row, and save the rows as an .adjlist file"
            raise TopologyError(f"is a METIS file, which ncemu does not read; {advice}")
    if suffix == ".adjlist":
        return "multiline-adjlist" if adjacency.is_multiline(file) else "adjlist", False
    for name, known in READERS.items():
        if known.shape and known.shape(file):
            return name, name in ("matrix", "adjlist")
    return "edgelist", False


def _is_metis(file: GraphFile) -> bool:
    """Whether two counts are followed by each node's neighbours, with every link listed twice."""
    if len(file.words) < 4 or not file.counts:
        return False
    rows = [words for _, words in file.words[1:]]
    links = {(str(node), other) for node, row in enumerate(rows, start=1) for other in row}
    return [len(rows), len(links) / 2] == file.counts and all(link[::-1] in links for link in links)
