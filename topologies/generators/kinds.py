"""Generates the standard families of networks. Each names its terminals in `graph.graph`."""

import inspect
import math
import numbers
import random
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import combinations, pairwise
from typing import Any

import networkx as nx

from topologies.basics.graph import DirectedGraph, Graph, add_notices, clean_name, spelling_notices
from topologies.basics.text import did_you_mean, unknown_choice
from topologies.building.terminals import choose_sinks, choose_source
from topologies.errors import TopologyError, quoted
from topologies.generators.random_dag import SINKS, random_links
from topologies.limits import MAX_MESH_LINKS, MAX_SINKS, check_size


def butterfly() -> DirectedGraph:
    """Two sinks that both need the link from c to d: the classic case for coding."""
    paths = ["s a c d t1", "s b c", "a t1", "b t2", "d t2"]
    links = [link for path in paths for link in pairwise(path.split())]
    return _dag(links, ["t1", "t2"], nodes=["s", "a", "b", "c", "d", "t1", "t2"])


def line(*, hops: int = 3) -> DirectedGraph:
    """One path: s, r1, r2, ..., t."""
    _require_counts(hops=hops)
    check_size(hops + 1, hops, key="hops")
    return _dag(pairwise(["s", *_names("r", hops - 1), "t"]), ["t"])


def combination(*, relays: int = 4, choose: int = 2) -> DirectedGraph:
    """The source feeds every relay, and each set of `choose` relays feeds a sink of its own."""
    _require_counts(relays=relays, choose=choose)
    _require_at_most("choose", choose, relays, "the number of relays")
    check_size(relays, 0, key="relays")
    count = math.comb(relays, choose)
    if count > MAX_SINKS:
        raise TopologyError(f"more sinks than the limit of {MAX_SINKS}", key="relays")
    check_size(1 + relays + count, relays + count * choose, key="relays")
    middle, sinks = _names("r", relays), _names("t", count)
    links = [("s", relay) for relay in middle]
    for sink, group in zip(sinks, combinations(middle, choose), strict=True):
        links += [(relay, sink) for relay in group]
    return _dag(links, sinks)


def parallel(*, paths: int = 3, hops: int = 2) -> DirectedGraph:
    """Disjoint paths from s to t. The second relay of the first path is p1r2."""
    _require_counts(paths=paths, hops=hops)
    check_size(2 + paths * (hops - 1), paths * hops, key="paths" if paths > hops else "hops")
    routes = (["s", *_names(f"{path}r", hops - 1), "t"] for path in _names("p", paths))
    return _dag((link for route in routes for link in pairwise(route)), ["t"])


def layered(*, layers: int = 3, width: int = 4, degree: int = 2, seed: int = 0) -> DirectedGraph:
    """Layers between s and t; a relay has `degree` random links to each adjacent layer."""
    _require_counts(layers=layers, width=width, degree=degree)
    _require_at_most("degree", degree, width, "the width")
    size = (2 + layers * width, width * (2 + (layers - 1) * degree))
    check_size(*size, key="layers" if layers > width else "width")
    generator = random.Random(seed)
    rows = [_names(f"{layer}r", width) for layer in _names("l", layers)]
    links = [("s", relay) for relay in rows[0]]
    for before, after in pairwise(rows):
        tails, heads = generator.sample(before, width), generator.sample(after, width)
        for shift in generator.sample(range(width), degree):
            links += zip(tails, heads[shift:] + heads[:shift], strict=True)
    links += [(relay, "t") for relay in rows[-1]]
    return _dag(links, ["t"], nodes=["s", *(relay for row in rows for relay in row)])


def grid(*, rows: int = 3, columns: int = 3) -> DirectedGraph:
    """Links point right and down, from the source r1c1 to the sink in the opposite corner."""
    _require_counts(rows=rows, columns=columns)
    if rows * columns == 1:
        raise TopologyError("a grid needs at least two rows or two columns", key="rows")
    check_size(rows * columns, 0, key="rows" if rows > columns else "columns")
    cells = [_names(f"{row}c", columns) for row in _names("r", rows)]
    links = [link for strip in (*cells, *zip(*cells, strict=True)) for link in pairwise(strip)]
    return _dag(links, [cells[-1][-1]], source="r1c1")


def random_dag(*, nodes: int = 20, links: int = 50, seed: int = 0) -> DirectedGraph:
    """Exactly so many nodes and links, all on paths from s to the sinks t1, t2 and t3."""
    _require_counts(2, nodes=nodes)
    check_size(nodes, 0, key="nodes")
    _require_counts(nodes - 1, links=links)
    check_size(0, links, key="links")
    _require_at_most("links", links, math.comb(nodes, 2), f"one for each pair of {nodes} nodes")
    sinks = _names("t", min(SINKS, nodes - 1))
    names = ["s", *_names("r", nodes - 1 - len(sinks)), *sinks]
    pairs = random_links(nodes, links, seed)
    return _dag(((names[tail], names[head]) for tail, head in pairs), sinks, nodes=names)


def random_geometric(*, nodes: int = 30, radius: float = 0.35, seed: int = 0) -> Graph:
    """Random points in the unit square, with an undirected link between any two within reach."""
    from scipy.spatial import KDTree  # slow to import, and needed nowhere else

    _require_counts(2, nodes=nodes)
    check_size(nodes, 0, key="nodes")
    if isinstance(radius, bool) or not isinstance(radius, int | float) or not 0 < radius <= 2:
        raise TopologyError(
            f"radius must be above 0 and at most 2, got {quoted(radius)}", key="radius"
        )
    generator = random.Random(seed)
    points = [(generator.random(), generator.random()) for _ in range(nodes)]
    tree = KDTree(points)
    count = (int(tree.count_neighbors(tree, radius)) - nodes) // 2
    check_size(nodes, count, key="radius")
    if not count:
        raise TopologyError(f"no two nodes lie within {radius} of each other", key="radius")
    names = _names("n", nodes)
    graph: Graph = nx.MultiGraph()
    graph.add_nodes_from((name, {"pos": point}) for name, point in zip(names, points, strict=True))
    graph.add_edges_from((names[a], names[b]) for a, b in sorted(tree.query_pairs(radius)))
    source = choose_source(graph)
    graph.graph.update(source=source, sinks=choose_sinks(graph, source))
    return graph


def random_regular(*, nodes: int = 100, degree: int = 8, seed: int = 0) -> Graph:
    """A mesh in which every node has `degree` undirected links to random others. n1 sends."""
    _require_counts(2, nodes=nodes)
    _require_counts(degree=degree)
    _require_at_most("degree", degree, nodes - 1, "one less than the nodes")
    check_size(nodes, 0, key="nodes")
    check_size(0, nodes * degree // 2, key="degree", most=MAX_MESH_LINKS)
    if nodes * degree % 2:
        raise TopologyError("nodes and degree cannot both be odd", key="degree")
    # NetworkX pairs link ends by trial, which stalls on a dense graph but not on its complement.
    is_dense = 2 * degree > nodes
    drawn = nx.random_regular_graph(nodes - 1 - degree if is_dense else degree, nodes, seed)
    pairs = sorted((nx.complement(drawn) if is_dense else drawn).edges)
    names = _names("n", nodes)
    graph: Graph = nx.MultiGraph(source=names[0])
    graph.add_nodes_from(names)
    for one, other in pairs:
        graph.add_edge(names[one], names[other])
    return graph


GENERATORS: dict[str, Callable[..., Graph]] = {
    "butterfly": butterfly,
    "line": line,
    "combination": combination,
    "parallel": parallel,
    "layered": layered,
    "grid": grid,
    "random-dag": random_dag,
    "random-geometric": random_geometric,
    "random-regular": random_regular,
}


def generate(kind: str, *, seed: int = 0, **parameters: Any) -> Graph:
    """Build a graph of one of the kinds in `GENERATORS`. Only the random kinds use the seed.

    >>> list(generate("line", hops=2))
    ['s', 'r1', 't']
    """
    generator, known = _generator(kind), parameter_names(kind)
    for name in parameters:
        if name not in known:
            hint = did_you_mean(name, known) or f"; it takes {', '.join(known) or 'none'}"
            raise TopologyError(f"{kind} has no parameter {quoted(name)}{hint}", key=name)
    if "seed" in inspect.signature(generator).parameters:
        parameters["seed"] = seed
    # NumPy's integers, as a sweep may give them, overflow silently and cannot seed `random`.
    plain = {name: int(value) if _is_whole(value) else value for name, value in parameters.items()}
    return generator(**plain)


def parameter_names(kind: str) -> tuple[str, ...]:
    """The parameters that a kind takes, apart from the seed."""
    return tuple(name for name in inspect.signature(_generator(kind)).parameters if name != "seed")


def _generator(kind: str) -> Callable[..., Graph]:
    generator = GENERATORS.get(str(kind).strip().casefold().replace("_", "-"))
    if generator is None:
        raise unknown_choice("kind", kind, GENERATORS, key="kind")
    return generator


def from_edges(pairs: Iterable[Sequence[Hashable]]) -> DirectedGraph:
    """A graph with a link for each (tail, head). A repeated pair is a parallel link."""
    graph: DirectedGraph = nx.MultiDiGraph()
    for count, pair in enumerate(pairs, start=1):
        valid = isinstance(pair, Sequence) and not isinstance(pair, str) and len(pair) == 2
        if not valid or any(end is None or not clean_name(end) for end in pair):
            raise TopologyError(
                f"edge {count}: expected two node names, got {quoted(pair)}", key="edges"
            )
        graph.add_edge(clean_name(pair[0]), clean_name(pair[1]))
        check_size(len(graph), count, key="edges", most=MAX_MESH_LINKS)
    if not graph:
        raise TopologyError("at least one edge is needed", key="edges")
    add_notices(graph, spelling_notices(graph, "topology.edges"))
    return graph


def _names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{index}" for index in range(1, count + 1)]


def _dag(
    links: Iterable[tuple[str, str]],
    sinks: Sequence[str],
    *,
    source: str = "s",
    nodes: Iterable[str] = (),
) -> DirectedGraph:
    graph: DirectedGraph = nx.MultiDiGraph(source=source, sinks=tuple(sinks))
    graph.add_nodes_from(nodes)
    graph.add_edges_from(links)
    return graph


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _require_counts(least: int = 1, /, **counts: int) -> None:
    for name, value in counts.items():
        if not _is_whole(value) or value < least:
            raise TopologyError(
                f"{name} must be a whole number of at least {least}, got {quoted(value)}", key=name
            )


def _require_at_most(name: str, value: int, most: int, reason: str) -> None:
    if value > most:
        raise TopologyError(
            f"{name} must be at most {quoted(most)} ({reason}), got {quoted(value)}", key=name
        )
