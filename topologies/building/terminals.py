"""A source and sinks for a graph whose user named none."""

from collections.abc import Sequence
from itertools import islice

import networkx as nx

from topologies.basics.graph import Graph
from topologies.basics.maxflow import Arcs
from topologies.building.orientation import flow_order
from topologies.errors import TopologyError, quoted

_CHOSEN_SINKS = 3
_MOST_DEAD_ENDS = 8
_CANDIDATES = 10
_TRIES = 2
# Arcs times trial orientations: a large graph gets fewer trials.
_WORK = 50_000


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
    arcs, number = Arcs.from_graph(graph), {node: index for index, node in enumerate(graph)}
    # An attacker on a sink's only path leaves it nothing, which makes a poor first experiment.
    hopeful = [node for node in candidates if _capacity_at(backward, node) > 1]
    # Trials cost time: try the farthest nodes, then a sample of the others.
    hopeful = hopeful[:_CANDIDATES] + hopeful[_CANDIDATES :: 1 + len(hopeful) // (2 * _CANDIDATES)]
    start, trials = number[source], max(_CHOSEN_SINKS, _WORK // len(arcs.tails))
    robust = (node for node in hopeful if arcs.flow_value(start, number[node]) > 1)
    sinks: list[str] = []
    for node in islice(robust, trials):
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
