"""A multicast network: a DAG in which every link lies on a path from the source to a sink."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import networkx as nx

from topologies.basics.graph import DirectedGraph, Graph, find_node, normalise
from topologies.basics.maxflow import Arcs
from topologies.building.orientation import flow_order
from topologies.building.terminals import choose_sinks, choose_source
from topologies.errors import TopologyError, quoted
from topologies.limits import MAX_SINKS


@dataclass(frozen=True)
class Link:
    """A one-way link. `capacity` is in packets a round; `attributes` are the input edge's."""

    tail: str
    head: str
    capacity: int
    attributes: Mapping[str, Any] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, eq=False)
class Network:
    """What `build_network` returns.

    `nodes` are in topological order, and `links` in the order of their tails, then their heads. A
    link is known by its index in `links`, which is also its key in `graph`. `nodes_read`,
    `links_read` and `cuts_before` describe the graph as it was given. `source_chosen` and
    `sinks_chosen` say that neither the caller nor the graph named them.
    """

    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    source: str
    sinks: tuple[str, ...]
    graph: DirectedGraph
    nodes_read: int
    links_read: int
    cuts_before: Mapping[str, int]
    oriented: bool
    source_chosen: bool
    sinks_chosen: bool

    @cached_property
    def _numbered(self) -> tuple[Arcs, dict[str, int]]:
        number = {node: index for index, node in enumerate(self.nodes)}
        triples = ((number[link.tail], number[link.head], link.capacity) for link in self.links)
        return Arcs.from_triples(len(number), triples), number


def numbered(network: Network) -> tuple[Arcs, dict[str, int]]:
    """The links as arrays, and each node's number in them. The source is node 0."""
    return network._numbered


def build_network(
    graph: nx.Graph[Any],
    *,
    source: Hashable | None = None,
    sinks: Iterable[Hashable] | None = None,
    orient: bool = True,
    undirected: bool = False,
    seed: int = 0,
) -> Network:
    """Make a network of any NetworkX graph, leaving out what leads from the source to no sink.

    An undirected or cyclic graph is oriented so as to keep the sinks' min-cuts high; with
    `orient=False` it is refused. `undirected=True` drops the directions of a directed graph and
    orients it anew. A source or sinks left out come from `graph.graph`, or else are chosen.

    >>> build_network(nx.DiGraph([("s", "a"), ("a", "t"), ("s", "x")]), sinks=["t"]).nodes
    ('s', 'a', 't')
    """
    whole = normalise(graph)
    if all(tail == head for tail, head in whole.edges()):
        raise TopologyError("the graph has no links between two nodes")
    if undirected:
        whole = _without_directions(whole)
    elif not orient:
        _require_acyclic(whole)
    start, ends, source_chosen, sinks_chosen = _terminals(whole, source, sinks)
    useful = _useful_part(whole, start, ends)
    arcs, number = Arcs.from_graph(useful), {node: index for index, node in enumerate(useful)}
    cuts = {sink: arcs.flow_value(number[start], number[sink]) for sink in ends}
    oriented = not nx.is_directed_acyclic_graph(useful)
    if oriented:
        names, targets = list(useful), [number[sink] for sink in ends]
        indices, _ = flow_order(arcs, number[start], targets, seed=seed)
        useful = _useful_part(_forward(useful, [names[index] for index in indices]), start, ends)
    assert isinstance(useful, nx.MultiDiGraph)
    nodes = tuple(nx.lexicographical_topological_sort(useful, key=number.__getitem__))
    dag, links = _indexed(useful, nodes)
    dag.graph.update(source=start, sinks=ends)
    return Network(
        nodes=nodes,
        links=links,
        source=start,
        sinks=ends,
        graph=dag,
        nodes_read=whole.number_of_nodes(),
        links_read=whole.number_of_edges(),
        cuts_before=cuts,
        oriented=oriented,
        source_chosen=source_chosen,
        sinks_chosen=sinks_chosen,
    )


def _without_directions(graph: Graph) -> Graph:
    # to_undirected would merge a link with its opposite.
    result: Graph = nx.MultiGraph()
    result.graph.update(graph.graph)
    result.add_nodes_from(graph.nodes(data=True))
    result.add_edges_from(graph.edges(data=True))
    return result


def _require_acyclic(graph: Graph) -> None:
    if not isinstance(graph, nx.MultiDiGraph):
        raise TopologyError("the graph is undirected, so it must be oriented", key="orient")
    if nx.is_directed_acyclic_graph(graph):
        return
    order = {node: index for index, node in enumerate(graph)}
    looped = [node for node in graph if graph.has_edge(node, node)]
    parts = nx.strongly_connected_components(graph)
    looped += (node for part in parts if len(part) > 1 for node in part)
    cycle = [link[0] for link in nx.find_cycle(graph, min(looped, key=order.__getitem__))]
    shown = cycle if len(cycle) <= 12 else [*cycle[:10], "..."]
    raise TopologyError(f"the links form a cycle: {' -> '.join([*shown, cycle[0]])}")


def _terminals(
    graph: Graph, source: Hashable | None, sinks: Iterable[Hashable] | None
) -> tuple[str, tuple[str, ...], bool, bool]:
    """The source, the sinks, and whether each had to be chosen."""
    ends = () if sinks is None else _named_sinks(graph, sinks)
    start = graph.graph.get("source") if source is None else _named(graph, source, "source")
    source_chosen = start is None or (source is None and start in ends)
    natural = tuple(dict.fromkeys(graph.graph.get("sinks", ())))
    if start is None or source_chosen:
        start = choose_source(graph, ends or natural)
    if start in ends:
        raise TopologyError(f"{quoted(start)} is both the source and a sink", key="sinks")
    reached = nx.descendants(graph, start)
    # A source in mid-network may lie beyond some of the graph's own sinks.
    ends = ends or tuple(sink for sink in natural if source is None or sink in reached)
    sinks_chosen = not ends
    ends = ends or choose_sinks(graph, start)
    if len(ends) > MAX_SINKS:
        raise TopologyError(f"more sinks than the limit of {MAX_SINKS}", key="sinks")
    for sink in ends:
        if sink not in reached:
            message = f"no path leads from the source {quoted(start)} to the sink {quoted(sink)}"
            if sink != start and nx.has_path(graph.to_undirected(as_view=True), start, sink):
                message += "; the links are one-way, so set undirected if they work both ways"
            raise TopologyError(message, key="sinks")
    return start, ends, source_chosen, sinks_chosen


def _named(graph: Graph, name: Hashable, key: str) -> str:
    try:
        return find_node(graph, name)
    except TopologyError as error:
        raise TopologyError(str(error), key=key) from None


def _named_sinks(graph: Graph, sinks: Iterable[Hashable]) -> tuple[str, ...]:
    if isinstance(sinks, str) or not isinstance(sinks, Iterable):
        raise TopologyError(f"expected a list of nodes, got {quoted(sinks)}", key="sinks")
    names = tuple(_named(graph, sink, "sinks") for sink in sinks)
    if not names:
        raise TopologyError("at least one sink is needed", key="sinks")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise TopologyError(f"the sink {quoted(name)} is listed more than once", key="sinks")
    return names


def _useful_part(graph: Graph, source: str, sinks: Sequence[str]) -> Graph:
    """What the source reaches and what reaches a sink, in the graph's own order."""
    keep = nx.descendants(graph, source) | {source}
    if isinstance(graph, nx.MultiDiGraph):
        layers = nx.bfs_layers(nx.reverse_view(graph), list(sinks))
        keep &= {node for layer in layers for node in layer}
    # A subgraph view may iterate in the order of a set, which depends on the hash seed.
    part = type(graph)()
    part.add_nodes_from(entry for entry in graph.nodes(data=True) if entry[0] in keep)
    part.add_edges_from(
        (tail, head, attributes)
        for tail, head, attributes in graph.edges(data=True)
        if tail != head and tail in keep and head in keep
    )
    return part


def _forward(graph: Graph, order: Sequence[str]) -> DirectedGraph:
    """Point undirected links along the order, and drop directed ones that oppose it."""
    position = {node: index for index, node in enumerate(order)}
    dag: DirectedGraph = nx.MultiDiGraph()
    dag.add_nodes_from((node, graph.nodes[node]) for node in order)
    dag.add_edges_from(
        (tail, head, attributes)
        for node in order
        for tail, head, attributes in graph.edges(node, data=True)
        if position[tail] < position[head]
    )
    return dag


def _indexed(graph: Graph, nodes: Sequence[str]) -> tuple[DirectedGraph, tuple[Link, ...]]:
    position = {node: index for index, node in enumerate(nodes)}
    edges = sorted(graph.edges(data=True), key=lambda edge: (position[edge[0]], position[edge[1]]))
    links = tuple(Link(tail, head, data.get("capacity", 1), data) for tail, head, data in edges)
    dag: DirectedGraph = nx.MultiDiGraph()
    dag.add_nodes_from((node, graph.nodes[node]) for node in nodes)
    for index, link in enumerate(links):
        dag.add_edge(link.tail, link.head, key=index)
        dag.edges[link.tail, link.head, index].update(link.attributes, capacity=link.capacity)
    return dag, links
