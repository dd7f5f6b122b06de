"""Builds a multicast network: a DAG whose links all lie on paths from the source to a sink."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import compress
from typing import Any

import networkx as nx

from topologies.basics.graph import DirectedGraph, Graph, normalise, notices_of
from topologies.basics.maxflow import Arcs
from topologies.building.fastest import fastest_links
from topologies.building.orientation import flow_order
from topologies.building.terminals import Terminals, find_terminals, terminal_notices
from topologies.errors import Notice, TopologyError, quoted
from topologies.limits import MAX_LINKS, check_size

SUBGRAPHS = ("all", "fastest")


@dataclass(frozen=True)
class Link:
    """A link is one-way. `capacity` is in packets per round; `attributes` are the input edge's."""

    tail: str
    head: str
    capacity: int
    attributes: Mapping[str, Any] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, eq=False)
class Network:
    """A network is a graph with one source and its sinks, as `build_network` returns it.

    `nodes` are in topological order, and `links` in the order of their tails, then their heads. A
    link is known by its index in `links`, which is also its key in `graph`. `nodes_read`,
    `links_read` and `cuts_before` describe the graph as it was given. `source_chosen` and
    `sinks_chosen` say that neither the caller nor the graph named them. `whole` is that graph,
    normalised, and `notices` say what was assumed, ignored or left out on the way from its file.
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
    whole: Graph = field(default_factory=Graph)
    notices: tuple[Notice, ...] = ()

    @cached_property
    def _numbered(self) -> tuple[Arcs, dict[str, int]]:
        number = {node: index for index, node in enumerate(self.nodes)}
        triples = ((number[link.tail], number[link.head], link.capacity) for link in self.links)
        return Arcs.from_triples(len(number), triples), number


def numbered(network: Network) -> tuple[Arcs, dict[str, int]]:
    """The links as arrays, and each node's number in them. The source is node 0."""
    return network._numbered


def with_sinks(network: Network, sinks: tuple[str, ...]) -> Network:
    """The same network with only some of its sinks."""
    kept = set(sinks)
    cuts = {sink: cut for sink, cut in network.cuts_before.items() if sink in kept}
    return replace(network, sinks=sinks, cuts_before=cuts)


def build_network(
    graph: nx.Graph[Any],
    *,
    source: Hashable | None = None,
    sinks: Iterable[Hashable] | None = None,
    orient: bool = True,
    undirected: bool = False,
    seed: int = 0,
    subgraph: str = "all",
) -> Network:
    """Make a network of any NetworkX graph, leaving out what leads from the source to no sink.

    An undirected or cyclic graph is oriented so as to keep the sinks' min-cuts high; with
    `orient=False` it is refused. `undirected=True` drops the directions of a directed graph and
    orients it anew. A source or sinks left out come from `graph.graph`, or else are chosen.
    `subgraph="fastest"` keeps only the links that carry the multicast min-cut soonest.

    >>> build_network(nx.DiGraph([("s", "a"), ("a", "t"), ("s", "x")]), sinks=["t"]).nodes
    ('s', 'a', 't')
    """
    return build_normalised(normalise(graph), source, sinks, orient, undirected, seed, subgraph)


def build_normalised(
    whole: Graph,
    source: Hashable | None = None,
    sinks: Iterable[Hashable] | None = None,
    orient: bool = True,
    undirected: bool = False,
    seed: int = 0,
    subgraph: str = "all",
) -> Network:
    """`build_network` without its copy and checks, for a graph that this package has just made."""
    if subgraph not in SUBGRAPHS:
        raise TopologyError(f"expected 'all' or 'fastest', got {quoted(subgraph)}", key="subgraph")
    check_size(len(whole), whole.number_of_edges())
    graph, notices = prepared(whole, undirected=undirected)
    if not (undirected or orient):
        _require_acyclic(graph)
    terminals = find_terminals(graph, source, sinks)
    start, ends = terminals.source, terminals.sinks
    notices += terminal_notices(graph, terminals, prunes=True)
    useful = _useful_part(graph, start, ends)
    arcs, number = Arcs.from_graph(useful)
    cuts = {sink: arcs.flow_value(number[start], number[sink]) for sink in ends}
    oriented = not nx.is_directed_acyclic_graph(useful)
    if oriented:
        names, targets = list(useful), [number[sink] for sink in ends]
        indices, kept = flow_order(arcs, number[start], targets, seed=seed)
        useful = _useful_part(_forward(useful, [names[index] for index in indices]), start, ends)
        if kept < min(cuts.values()):
            text = (
                "giving the links one direction and no cycle lowered the multicast min-cut from "
                f"{min(cuts.values())} to {kept}; fewer sinks may keep more"
            )
            notices.append(Notice("topology.sinks", text))
    assert isinstance(useful, nx.MultiDiGraph)
    nodes = tuple(nx.lexicographical_topological_sort(useful, key=number.__getitem__))
    position = {node: index for index, node in enumerate(nodes)}
    edges = sorted(useful.edges(data=True), key=lambda edge: (position[edge[0]], position[edge[1]]))
    links = tuple(
        Link(tail, head, data.get("capacity", 1), dict(data)) for tail, head, data in edges
    )
    network = assemble(whole, nodes, links, terminals, notices)
    network = replace(network, cuts_before=cuts, oriented=oriented)
    return fastest_subgraph(network) if subgraph == "fastest" else network


def fastest_subgraph(network: Network) -> Network:
    """The part of a network that keeps its multicast min-cut with the least `delay`."""
    arcs, number = numbered(network)
    delays = [link.attributes.get("delay", 0.0) for link in network.links]
    keep = fastest_links(arcs, delays, [number[sink] for sink in network.sinks])
    links = tuple(compress(network.links, keep))
    used = {network.source, *(link.head for link in links)}
    nodes = tuple(node for node in network.nodes if node in used)
    dag = _indexed_graph(network.graph, nodes, links, network.sinks)
    return replace(network, nodes=nodes, links=links, graph=dag)


def prepared(whole: Graph, *, undirected: bool) -> tuple[Graph, list[Notice]]:
    """The graph to build on, and those of its file's notices that `undirected` does not settle."""
    if all(tail == head for tail, head in whole.edges()):
        raise TopologyError("the graph has no links between two nodes")
    settled = "topology.undirected" if undirected else None
    notices = [notice for notice in notices_of(whole) if notice.key != settled]
    return without_directions(whole) if undirected and whole.is_directed() else whole, notices


def assemble(
    whole: Graph,
    nodes: tuple[str, ...],
    links: tuple[Link, ...],
    terminals: Terminals,
    notices: Sequence[Notice],
) -> Network:
    """Make a network of its parts, with no record of an orientation or of cuts."""
    # Beyond this size, only a drawing would need the links in `graph`, and none is made.
    indexed = links if len(links) <= MAX_LINKS else ()
    return Network(
        nodes=nodes,
        links=links,
        graph=_indexed_graph(whole, nodes, indexed, terminals.sinks),
        nodes_read=whole.number_of_nodes(),
        links_read=whole.number_of_edges(),
        cuts_before={},
        oriented=False,
        whole=whole,
        notices=tuple(notices),
        **terminals._asdict(),
    )


def without_directions(graph: Graph) -> Graph:
    """An undirected copy. Unlike `to_undirected`, it keeps a link apart from its opposite."""
    result: Graph = nx.MultiGraph()
    result.graph.update(graph.graph)
    result.add_nodes_from(graph.nodes(data=True))
    result.add_edges_from(graph.edges(data=True))
    return result


def _require_acyclic(graph: Graph) -> None:
    if not isinstance(graph, nx.MultiDiGraph):
        raise TopologyError("the graph is undirected, so it must be oriented", key="orient")
    try:
        TopologicalSorter(graph.pred).prepare()
    except CycleError as error:
        cycle = error.args[1]
        shown = cycle if len(cycle) <= 13 else [*cycle[:10], "...", cycle[0]]
        raise TopologyError(f"the links form a cycle: {' -> '.join(shown)}") from None


def _useful_part(graph: Graph, source: str, sinks: Sequence[str]) -> Graph:
    """The part that the source reaches and that reaches a sink, in the graph's own order."""
    keep = nx.descendants(graph, source) | {source}
    if isinstance(graph, nx.MultiDiGraph):
        layers = nx.bfs_layers(nx.reverse_view(graph), list(sinks))
        keep &= {node for layer in layers for node in layer}
    if len(keep) == len(graph) and not nx.number_of_selfloops(graph):
        return graph
    # A subgraph view may iterate in the order of a set, which depends on the hash seed.
    part = type(graph)()
    part.add_nodes_from(entry for entry in graph.nodes(data=True) if entry[0] in keep)
    links = (link for link in graph.edges(data=True) if keep.issuperset(link[:2]))
    part.add_edges_from((tail, head, data) for tail, head, data in links if tail != head)
    return part


def _forward(graph: Graph, order: Sequence[str]) -> DirectedGraph:
    """Point undirected links along the order, and drop directed ones that oppose it."""
    position = {node: index for index, node in enumerate(order)}
    dag: DirectedGraph = nx.MultiDiGraph()
    dag.add_nodes_from((node, graph.nodes[node]) for node in order)
    links = (link for node in order for link in graph.edges(node, data=True))
    dag.add_edges_from(link for link in links if position[link[0]] < position[link[1]])
    return dag


def _indexed_graph(
    graph: Graph, nodes: Sequence[str], links: Sequence[Link], sinks: tuple[str, ...]
) -> DirectedGraph:
    dag: DirectedGraph = nx.MultiDiGraph(source=nodes[0], sinks=sinks)
    dag.add_nodes_from((node, graph.nodes[node]) for node in nodes)
    for index, link in enumerate(links):
        dag.add_edge(link.tail, link.head, key=index)
        data = dag.get_edge_data(link.tail, link.head, index)
        data.update(link.attributes, capacity=link.capacity)
    return dag
