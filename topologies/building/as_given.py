"""Builds a network that keeps a graph as it was given, with its cycles and all its nodes."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import networkx as nx

from topologies.basics.graph import Graph
from topologies.building.network import Link, Network, assemble, prepared
from topologies.building.terminals import find_terminals, named_terminals, terminal_notices
from topologies.errors import Notice
from topologies.limits import MAX_NODES

#: The attribute of a link that exists only as the reverse of a one-way link.
WAY_BACK = "ncemu_way_back"


def as_given(
    whole: Graph,
    *,
    source: Hashable | None = None,
    sinks: Iterable[Hashable] | None = None,
    undirected: bool = False,
    needs_terminals: bool = True,
) -> Network:
    """Make a network of a normalised graph, in which every link can be crossed both ways.

    An undirected link becomes two links. A one-way link gets a `WAY_BACK`, unless the graph has a
    link in that direction itself. The ways back come last in `links`, and the source is the first
    node. Without `needs_terminals`, a source and sinks that nobody named stay empty.
    """
    graph, notices = prepared(whole, undirected=undirected)
    links = [
        Link(tail, head, attributes.get("capacity", 1), attributes)
        for tail, head, attributes in graph.edges(data=True)
        if tail != head
    ]
    if loops := nx.number_of_selfloops(graph):
        notices.append(Notice("topology", f"links from a node to itself are left out: {loops:,}"))
    if needs_terminals:
        terminals = find_terminals(graph, source, sinks, MAX_NODES)
        notices += terminal_notices(graph, terminals, prunes=False)
        if sinks == "all" and (apart := len(graph) - 1 - len(terminals.sinks)):
            text = f"nodes to which no path leads from the source are no sinks: {apart:,}"
            notices.append(Notice("topology.sinks", text))
    else:
        terminals = named_terminals(graph, source, sinks)
    reverses = [Link(link.head, link.tail, link.capacity, link.attributes) for link in links]
    if graph.is_directed():
        reverses = [
            replace(link, attributes={**link.attributes, WAY_BACK: True})
            for link in reverses
            if not graph.has_edge(link.tail, link.head)
        ]
    nodes = tuple(sorted(graph, key=lambda node: node != terminals.source))
    return assemble(graph, nodes, (*links, *reverses), terminals, notices)
