"""Finds the source and sinks that the user named, and chooses any that are left out."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import networkx as nx

from topologies.basics.graph import Graph, find_node
from topologies.basics.maxflow import Arcs
from topologies.building.orientation import flow_order
from topologies.errors import Notice, TopologyError, quoted, some_of
from topologies.limits import MAX_SINKS

# A few sinks show what coding gains over routing, and keep a first run short.
_CHOSEN_SINKS, _MOST_DEAD_ENDS = 3, 8
# Each candidate sink costs a flow. So the farthest nodes are tried, and then, since those often
# share one bottleneck, an even sample of the others.
_FARTHEST, _SAMPLED = 10, 20
# The second try of an orientation is the first that shares paths out among the sinks.
_TRIES = 2
# This bounds arcs times trial orientations, so that a large graph gets fewer trials.
_WORK = 50_000


class Terminals(NamedTuple):
    """A network has one source and its sinks, which were either named or chosen."""

    source: str
    sinks: tuple[str, ...]
    source_chosen: bool = False
    sinks_chosen: bool = False


def find_terminals(
    graph: Graph, source: Hashable | None, sinks: Iterable[Hashable] | None, most: int = MAX_SINKS
) -> Terminals:
    """Look up or choose the terminals. The sinks "all" are the nodes that the source reaches."""
    is_broadcast = isinstance(sinks, str) and sinks == "all"
    ends = () if sinks is None or is_broadcast else _named_sinks(graph, sinks)
    start = graph.graph.get("source") if source is None else _named(graph, source, "source")
    source_chosen = start is None or (source is None and start in ends)
    default_sinks = tuple(dict.fromkeys(graph.graph.get("sinks", ())))
    if start is None or source_chosen:
        start = choose_source(graph, ends or default_sinks)
    if start in ends:
        raise TopologyError(f"{quoted(start)} is both the source and a sink", key="sinks")
    reached = nx.descendants(graph, start)
    if is_broadcast:
        ends = tuple(node for node in graph if node in reached)
    # A source in mid-network may lie beyond some of the graph's own sinks.
    ends = ends or tuple(sink for sink in default_sinks if source is None or sink in reached)
    sinks_chosen = not ends
    ends = ends or choose_sinks(graph, start)
    if len(ends) > most:
        raise TopologyError(f"more sinks than the limit of {most:,}", key="sinks")
    for sink in ends:
        if sink not in reached:
            message = f"no path leads from the source {quoted(start)} to the sink {quoted(sink)}"
            if sink != start and nx.has_path(graph.to_undirected(as_view=True), start, sink):
                message += "; the links are one-way, so set undirected if they work both ways"
            raise TopologyError(message, key="sinks")
    return Terminals(start, ends, source_chosen, sinks_chosen)


def named_terminals(
    graph: Graph, source: Hashable | None, sinks: Iterable[Hashable] | None
) -> Terminals:
    """The source and the sinks that the caller or the graph names. Either may be empty."""
    start = graph.graph.get("source", "") if source is None else _named(graph, source, "source")
    if sinks is None:
        return Terminals(start, tuple(graph.graph.get("sinks", ())))
    if sinks == "all":
        return Terminals(start, tuple(node for node in graph if node != start))
    return Terminals(start, _named_sinks(graph, sinks))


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


def terminal_notices(graph: Graph, terminals: Terminals, *, prunes: bool) -> Iterator[Notice]:
    """The choices that were not obvious, and the nodes that look like sources but send nothing."""
    source, sinks, source_chosen, sinks_chosen = terminals
    roots, dead_ends = [], []
    if isinstance(graph, nx.MultiDiGraph):
        roots = [node for node in graph if graph.succ[node] and not graph.pred[node]]
        dead_ends = [node for node in graph if graph.pred[node] and not graph.succ[node]]
    if source_chosen and roots != [source]:
        yield Notice("topology.source", f"not given, so ncemu chose {quoted(source)}")
    if sinks_chosen and set(sinks) != set(dead_ends):
        yield Notice("topology.sinks", f"not given, so ncemu chose {_listed(sinks)}")
    upstream = nx.ancestors(graph, source) | {source} if roots else set()
    if prunes and (others := [node for node in roots if node not in upstream]):
        text = f"a network has one source, here {quoted(source)}; left out: {_listed(others)}"
        yield Notice("topology.source", f"{text}, to which no link leads")


def _listed(nodes: Sequence[str]) -> str:
    return some_of([quoted(node) for node in nodes])


def choose_source(graph: Graph, sinks: Sequence[str] = ()) -> str:
    """The best-connected node among those that reach the most nodes, and every given sink."""
    backward = nx.reverse_view(graph) if isinstance(graph, nx.MultiDiGraph) else graph
    allowed = set(graph) - set(sinks)
    for sink in sinks:
        allowed &= nx.descendants(backward, sink)
        if not allowed:
            raise TopologyError(
                f"no node has a path to {quoted(sink)} and to every other sink", key="sinks"
            )
    reach = _reach_counts(graph)
    return max(
        (node for node in graph if node in allowed),
        key=lambda node: (reach[node], _capacity_at(graph, node)),
    )


def choose_sinks(graph: Graph, source: str) -> tuple[str, ...]:
    """A DAG's few dead ends, or else up to three far nodes, with two paths each if possible."""
    distance = nx.single_source_shortest_path_length(graph, source)
    candidates = [node for node in graph if node in distance and node != source]
    if not candidates:
        raise TopologyError(f"no link leads away from the source {quoted(source)}", key="source")
    backward = graph
    if isinstance(graph, nx.MultiDiGraph):
        backward = nx.reverse_view(graph)
        if nx.is_directed_acyclic_graph(graph.subgraph(distance)):
            candidates = [node for node in candidates if not graph[node]]
            if len(candidates) <= _MOST_DEAD_ENDS:
                return tuple(candidates)
    candidates.sort(key=lambda node: -distance[node])
    arcs, number = Arcs.from_graph(graph)
    # An attacker on a sink's only path leaves it nothing, which makes a poor first experiment.
    eligible = [node for node in candidates if _capacity_at(backward, node) > 1]
    eligible = eligible[:_FARTHEST] + eligible[_FARTHEST :: 1 + len(eligible) // _SAMPLED]
    start, trials = number[source], max(_CHOSEN_SINKS, _WORK // len(arcs.tails))
    with_two_paths = (node for node in eligible if arcs.flow_value(start, number[node]) > 1)
    sinks: list[str] = []
    for node in islice(with_two_paths, trials):
        # Two sinks on one ring, for one, cannot both have two paths in a DAG.
        together = [number[sink] for sink in (*sinks, node)]
        if not sinks or flow_order(arcs, start, together, seed=0, tries=_TRIES)[1] > 1:
            sinks.append(node)
        if len(sinks) == _CHOSEN_SINKS:
            break
    return tuple(sinks or candidates[:_CHOSEN_SINKS])


def _capacity_at(graph: Graph, node: str) -> int:
    links = graph.edges(node, data=True)
    return sum(attributes.get("capacity", 1) for tail, head, attributes in links if tail != head)


def _reach_counts(graph: Graph) -> dict[str, int]:
    """How many nodes each node reaches, itself included."""
    if not isinstance(graph, nx.MultiDiGraph):
        return {node: len(part) for part in nx.connected_components(graph) for node in part}
    parts = nx.condensation(graph)
    bit = {node: 1 << index for index, node in enumerate(graph)}
    reached: dict[int, int] = {}
    for part in reversed(list(nx.topological_sort(parts))):
        reached[part] = sum(bit[node] for node in parts.nodes[part]["members"])
        for successor in parts[part]:
            reached[part] |= reached[successor]
    return {node: reached[part].bit_count() for node, part in parts.graph["mapping"].items()}
