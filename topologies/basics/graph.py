"""Normalises graphs into multigraphs with unique node names, and looks nodes up by name."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import networkx as nx
import numpy as np

from topologies.basics.attributes import checked_attributes, is_missing
from topologies.basics.text import did_you_mean
from topologies.errors import Notice, TopologyError, quoted, some_of
from topologies.limits import MAX_MESH_LINKS, check_size

if TYPE_CHECKING:
    # MultiDiGraph is a subclass, so this covers both.
    Graph: TypeAlias = nx.MultiGraph[str]
    DirectedGraph: TypeAlias = nx.MultiDiGraph[str]
else:
    Graph, DirectedGraph = nx.MultiGraph, nx.MultiDiGraph

NOTICES = "ncemu_notices"
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
_INVISIBLE = re.compile("[\u200b\ufeff\ud800-\udfff]")


def normalise(graph: nx.Graph[Any]) -> Graph:
    """Copy any NetworkX graph into a multigraph with text names and checked link attributes.

    A node is named by its `label`, or else by its id. Nodes that share a label become
    "label#id". A renamed node keeps its id in the attribute `original_id`. A `delay` that is a
    number is in seconds, a `rate` in bits per second, and a `length` in kilometres.
    """
    if not isinstance(graph, nx.Graph):
        raise TopologyError(f"expected a NetworkX graph, got {type(graph).__name__}")
    check_size(graph.number_of_nodes(), graph.number_of_edges(), most=MAX_MESH_LINKS)
    result: Graph = nx.MultiDiGraph() if graph.is_directed() else nx.MultiGraph()
    names = _unique_names(graph)
    for node, attributes in graph.nodes(data=True):
        result.add_nodes_from([(names[node], attributes)])
        if names[node] != clean_name(node):
            result.nodes[names[node]].setdefault("original_id", clean_name(node))
    left_out: list[str] = []
    for tail, head, attributes in graph.edges(data=True):
        try:
            checked = checked_attributes(attributes, left_out)
        except TopologyError as error:
            link = f"{quoted(names[tail])} to {quoted(names[head])}"
            raise TopologyError(f"link from {link}: {error}") from None
        # `add_edge` would take an attribute called "key" for its own argument.
        result.add_edges_from([(names[tail], names[head], checked)])
    result.graph.update(graph.graph)
    if left_out:
        text = f"link values that cannot be used are left out: {len(left_out):,}, as {left_out[0]}"
        add_notices(result, [Notice("topology.graph", text)])
    # Other tools use these two keys for other things, such as where the data came from.
    source, sinks = result.graph.pop("source", None), result.graph.pop("sinks", None)
    if source in graph:
        result.graph["source"] = names[source]
    if getattr(sinks, "ndim", 0):  # a NumPy array, or a pandas column
        sinks = [tuple(sink) if isinstance(sink, list) else sink for sink in sinks.tolist()]
    if isinstance(sinks, list | tuple) and sinks and all(sink in graph for sink in sinks):
        result.graph["sinks"] = tuple(names[sink] for sink in sinks)
    return result


def notices_of(graph: nx.Graph[Any]) -> tuple[Notice, ...]:
    lines = str(graph.graph.get(NOTICES, "")).splitlines()
    return tuple(Notice(*line.partition(": ")[::2]) for line in lines)


def add_notices(graph: nx.Graph[Any], notices: Iterable[Notice]) -> None:
    """Store notices in a graph as lines of text, which every NetworkX writer takes."""
    if lines := [" ".join(str(notice).splitlines()) for notice in (*notices_of(graph), *notices)]:
        graph.graph[NOTICES] = "\n".join(lines)


def spelling_notices(graph: Graph, key: str) -> list[Notice]:
    """A notice of names such as "Bern", "BERN" and "Bern.", or 7 and 7.0, which may be slips."""
    spellings = defaultdict(list)
    for node in graph:
        folded = unicodedata.normalize("NFKC", node).casefold().strip(".,;:'\"")
        spellings[re.sub(r"^(\d+)\.0$", r"\1", folded)].append(node)
    alike = [" and ".join(map(quoted, same[:3])) for same in spellings.values() if len(same) > 1]
    text = f"names that differ only in case or punctuation are different nodes: {some_of(alike)}"
    return [Notice(key, text)] if alike else []


def find_node(graph: Graph, name: Hashable) -> str:
    """The name of the node of a normalised graph that has this name, label, id or `name`."""
    wanted = clean_name(name)
    if wanted in graph:
        return wanted
    for attribute in ("label", "original_id", "name"):
        found = [node for node in graph if _text(graph, node, attribute) == wanted != ""]
        if len(found) == 1:
            return found[0]
        if found:
            listed = some_of([quoted(node) for node in found])
            raise TopologyError(
                f"{len(found)} nodes are called {quoted(wanted)}; choose one of {listed}"
            )
    hint = did_you_mean(wanted, graph)
    if not hint and 0 < len(graph) <= 12:
        hint = f"; the nodes are {', '.join(map(quoted, graph))}"
    raise TopologyError(f"unknown node {quoted(wanted)}{hint}")


def clean_name(value: object) -> str:
    """One printable line in composed Unicode, so that names which look equal are equal."""
    text = _BLANKS.sub(" ", _INVISIBLE.sub("", str(_plain(value))))
    return unicodedata.normalize("NFC", text).strip()


def _plain(value: object) -> object:
    """Replace the NumPy scalars in a tuple, which would otherwise print as `np.int64(0)`."""
    if type(value) is not tuple:
        return value
    return tuple(part.item() if isinstance(part, np.generic) else _plain(part) for part in value)


def _text(graph: nx.Graph[Any], node: Hashable, attribute: str) -> str:
    value = graph.nodes[node].get(attribute)
    # Text such as "NA" may well be a name, but pandas marks an empty cell with NaN or its NA.
    is_empty = not isinstance(value, str) and is_missing(value)
    return "" if is_empty else clean_name(value)


def _unique_names(graph: nx.Graph[Any]) -> dict[Hashable, str]:
    ids = {node: clean_name(graph.nodes[node].get("original_id", node)) or "#" for node in graph}
    labels = {node: _text(graph, node, "label") for node in graph}
    uses = Counter(labels[node] or ids[node] for node in graph)
    names: dict[Hashable, str] = {}
    taken: set[str] = set()
    for position, node in enumerate(graph):
        name = labels[node] or ids[node]
        if labels[node] and uses[name] > 1:
            name = f"{name}#{ids[node]}"
        while name in taken:
            name = f"{name}#{position}"
        names[node] = name
        taken.add(name)
    return names
