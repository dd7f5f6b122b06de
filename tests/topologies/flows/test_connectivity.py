"""The flows from all nodes take far less work than a search of the graph from each."""

import networkx as nx

from topologies import build_network, generate
from topologies.building.network import numbered
from topologies.flows import connectivity


def flows_to_the_sink(graph, sink):
    arcs, number = numbered(build_network(graph, source="s", sinks=[sink]))
    flows = connectivity.flows_to(arcs, number[sink])
    return {node: flows[index] for node, index in number.items() if node != sink}


def test_one_search_finds_a_bottleneck_for_all_the_nodes_before_it(watch):
    graph = generate("layered", layers=30, width=10, degree=3)
    graph.add_edges_from([("t", "x", {"capacity": 1}), ("x", "z", {"capacity": 9})])
    steps = watch("topologies.flows.connectivity.heapq.heappop")
    assert flows_to_the_sink(graph, "z") == dict.fromkeys(set(graph) - {"z"}, 1) | {"x": 9}
    assert steps.call_count < 30 * len(graph)


def test_small_bottlenecks_do_not_each_cost_a_pass_over_the_graph(monkeypatch):
    graph = nx.MultiDiGraph()
    for branch in range(50):
        a, b, c, d = (f"{name}{branch}" for name in "abcd")
        graph.add_edges_from([("s", a), (a, b), (a, c), (b, d), (c, d), (d, "t")])
    passes = []
    monkeypatch.setattr(connectivity._Search, "_share_cut", lambda *cut: passes.append(cut))
    assert flows_to_the_sink(graph, "t") == dict.fromkeys(set(graph) - {"t"}, 1) | {"s": 50}
    assert len(passes) <= 1
