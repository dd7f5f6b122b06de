import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topologies import TopologyError, build_network, generate, load_catalog
from topologies.building.network import fastest_subgraph


def multicast_cut(network):
    merged = nx.DiGraph()
    for link in network.links:
        before = merged.get_edge_data(link.tail, link.head, {"capacity": 0})["capacity"]
        merged.add_edge(link.tail, link.head, capacity=before + link.capacity)
    return min(nx.maximum_flow_value(merged, network.source, sink) for sink in network.sinks)


def longest_delay(network):
    return nx.dag_longest_path_length(network.graph, weight="delay", default_weight=0)


def test_geant_loses_its_detours():
    graph, ends = load_catalog("topozoo/Geant2012"), {"source": "DE", "sinks": ["RO", "TR", "BG"]}
    everything = build_network(graph, **ends)
    fastest = build_network(graph, **ends, subgraph="fastest")
    assert multicast_cut(fastest) == 2
    assert longest_delay(fastest) < 0.020 < 0.070 < longest_delay(everything)
    assert (fastest.whole.number_of_edges(), fastest.notices) == (58, ())


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_every_link_that_is_kept_leads_from_the_source_to_a_sink(random_network, seed):
    network = random_network(seed)
    fastest = fastest_subgraph(network)
    assert multicast_cut(fastest) == multicast_cut(network)
    assert {link.tail for link in fastest.links} | set(fastest.sinks) == set(fastest.nodes)
    assert nx.descendants(fastest.graph, fastest.source) == set(fastest.nodes[1:])


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_a_lone_sink_gets_a_flow_of_the_least_cost(seed):
    graph, generator = generate("random-dag", nodes=14, links=45, seed=seed), random.Random(seed)
    for *_, data in graph.edges(data=True):
        data.update(delay=generator.randrange(50), capacity=1)
    plain = nx.DiGraph(graph)
    least = nx.cost_of_flow(plain, nx.max_flow_min_cost(plain, "s", "t1", weight="delay"), "delay")
    network = build_network(graph, sinks=["t1"], subgraph="fastest")
    assert network.graph.size(weight="delay") == least


def test_an_unknown_subgraph_is_refused():
    with pytest.raises(TopologyError, match="'all' or 'fastest'") as caught:
        build_network(generate("line"), subgraph="quickest")
    assert caught.value.key == "subgraph"
