import os
import re
import subprocess
import sys
from itertools import permutations

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topologies import TopologyError, build_network, catalog_names, generate, load_catalog
from topologies.building.network import fastest_subgraph
from topologies.flows.sinks import sink_flows
from topologies.generators.kinds import from_edges


def graph_of(text):
    return from_edges(tuple(pair) for pair in text.split())


def cuts(network):
    return [flows.min_cut for flows in sink_flows(network).values()]


def test_pruning_keeps_the_counts_as_read():
    network = build_network(graph_of("sa at at sx ya tu uv"), source="s", sinks=["t", "u"])
    assert network.nodes == ("s", "a", "t", "u")
    assert [link.tail + link.head for link in network.links] == ["sa", "at", "at", "tu"]
    assert (network.nodes_read, network.links_read, network.oriented) == (7, 7, False)
    assert [key for *_, key in network.graph.edges(keys=True)] == [0, 1, 2, 3]


def test_attributes_follow_a_link_that_is_turned_round():
    model = object()
    graph = nx.Graph([("t", "s", {"model": model, "capacity": 3})])
    (link,) = build_network(graph, source="s", sinks=["t"]).links
    assert (link.tail, link.head, link.capacity, link.attributes["model"]) == ("s", "t", 3, model)


@pytest.mark.parametrize(
    ("links", "options", "key", "cause"),
    [
        ("sa ab ba bt", {"orient": False}, None, "cycle: a -> b -> a"),
        ("sa aa at", {"orient": False}, None, "cycle: a -> a"),
        ("st", {"source": "x"}, "source", "unknown node 'x'"),
        ("st", {"sinks": ["x"]}, "sinks", "unknown node 'x'"),
        ("st", {"sinks": []}, "sinks", "at least one"),
        ("st", {"sinks": "t"}, "sinks", "expected a list"),
        ("st", {"sinks": ["t", "t"]}, "sinks", "'t' is listed more than once"),
        ("st", {"source": "s", "sinks": ["s"]}, "sinks", "both the source and a sink"),
        ("st", {"source": "t"}, "source", "no link leads away"),
        ("sa bt", {"source": "s", "sinks": ["t"]}, "sinks", "to the sink 't'$"),
        ("sa ta", {"source": "s", "sinks": ["t"]}, "sinks", "one-way, so set undirected"),
        ("sa bt", {"sinks": ["a", "t"]}, "sinks", "no node has a path"),
        ("ss", {}, None, "no links"),
    ],
)
def test_refusals(links, options, key, cause):
    with pytest.raises(TopologyError, match=cause) as caught:
        build_network(graph_of(links), **options)
    assert caught.value.key == key


def test_undirected_keeps_opposite_links_apart():
    network = build_network(graph_of("sa as ta ta"), source="s", sinks=["t"], undirected=True)
    assert cuts(network) == [2]


def test_a_dag_supplies_its_own_terminals():
    network = build_network(graph_of("ac sa sb bc cd at bu dt du"))
    assert (network.source, network.sinks) == ("s", ("t", "u"))
    assert network.source_chosen
    assert network.sinks_chosen


def test_a_source_in_mid_network_keeps_the_sinks_that_it_reaches():
    assert build_network(generate("combination", relays=3), source="r1").sinks == ("t1", "t2")


def test_chosen_sinks_keep_two_paths():
    ring_with_tail = nx.Graph([*nx.cycle_graph(6).edges, (0, 6), (6, 7)])
    network = build_network(ring_with_tail)
    assert (network.source, network.sinks, cuts(network)) == ("0", ("3",), [2])


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans())
def test_orientation_gives_a_dag_and_a_lone_sink_its_whole_cut(seed, directed):
    graph = nx.gnm_random_graph(10, 25, seed=seed, directed=directed)
    nx.add_path(graph, range(10))
    nx.set_edge_attributes(graph, {(a, b): 1 + a * b % 3 for a, b in graph.edges}, "capacity")
    network = build_network(graph, source=0, sinks=[9], seed=seed)
    assert cuts(network) == [network.cuts_before["9"]] == [nx.maximum_flow_value(graph, 0, 9)]
    for link in network.links:
        assert network.nodes.index(link.tail) < network.nodes.index(link.head)
        assert graph.has_edge(int(link.tail), int(link.head))


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 60))]
)
def test_orientation_matches_the_best_of_all_orders(seed):
    graph = nx.gnm_random_graph(6, 8, seed=seed)
    nx.add_path(graph, range(6))
    sinks, best = [3, 4, 5], 0
    for rest in permutations(range(1, 6)):
        order = (0, *rest)
        dag = nx.DiGraph(sorted(edge, key=order.index) for edge in graph.edges)
        if min(degree for _, degree in dag.in_degree(sinks)) > best:
            best = max(best, min(nx.edge_connectivity(dag, 0, sink) for sink in sinks))
    assert min(cuts(build_network(graph, source=0, sinks=sinks))) == best


def test_links_that_no_path_needs_are_kept():
    network = build_network(nx.grid_2d_graph(5, 5), source=(0, 0), sinks=[(4, 4)])
    assert len(network.links) == 40


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "source", "sinks", "cut"),
    [
        ("sndlib/pdh", "N2", ["N1", "N7", "N3"], 4),
        ("topozoo/Geant2012", "DE", ["RO", "TR", "BG"], 2),
    ],
)
def test_backbones_keep_their_multicast_cut(name, source, sinks, cut, seed):
    network = build_network(load_catalog(name), source=source, sinks=sinks, seed=seed)
    assert min(cuts(network)) == min(network.cuts_before.values()) == cut


def test_catalog_delay_is_distance_over_the_speed_of_light_in_fibre():
    graph = load_catalog("SNDlib/PDH")
    assert graph.edges["N1", "N9", 0] == {"delay": pytest.approx(129.48e3 / 2e8), "length": 129.48}


@pytest.mark.parametrize("name", ["Geant2012", "topozoo/Gaent2012"])
def test_catalog_suggests_a_name(name):
    with pytest.raises(TopologyError, match="did you mean 'topozoo/Geant2012'"):
        load_catalog(name)


@pytest.mark.parametrize("step", [80, pytest.param(1, marks=pytest.mark.slow)])
def test_catalog_entries_build_and_their_fastest_subgraphs_keep_the_cut(step):
    names = catalog_names()
    assert len(names) >= 229
    for name in names[::step]:
        network = build_network(load_catalog(name))
        assert min(cuts(network)) >= min(2, *network.cuts_before.values()) >= 1, name
        assert min(cuts(fastest_subgraph(network))) == min(cuts(network)), name


@pytest.mark.slow
def test_results_do_not_depend_on_the_hash_seed():
    program = """
from topologies import *
from topologies.building import layout
from topologies.flows import sinks, trees
for graph in load_catalog("topozoo/Dfn"), generate("random-geometric"), generate("random-dag"):
    n = build_network(graph)
    print(n.nodes, n.links, n.sinks, sinks.sink_flows(n), layout.layout(n), trees.pack_trees(n))
"""
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "123"
    }
    assert len(outputs) == 1


@pytest.mark.parametrize(
    ("graph", "options", "expected"),
    [
        *((generate(kind), {}, []) for kind in ("butterfly", "random-dag", "random-geometric")),
        (generate("combination"), {"source": "r1"}, []),
        (graph_of("sa sb at bu"), {}, []),
        (graph_of("sa aA At"), {}, ["topology.edges: names that differ"]),
        (graph_of("sa xa at"), {"source": "s"}, ["topology.source: .*left out: 'x'"]),
        (graph_of("sa xa at"), {}, ["topology.source: .*chose 's'", "left out: 'x'"]),
        (nx.cycle_graph(4), {}, ["topology.source: .*chose '0'", "topology.sinks: .*chose '2'"]),
        (nx.complete_graph(4), {"source": 0, "sinks": range(1, 4)}, ["sinks: .*from 3 to 1"]),
        (nx.DiGraph([(0, 1, {"rate": "fast", "length": -1})]), {}, ["left out: 2, as rate"]),
    ],
)
def test_notices(graph, options, expected):
    notices = build_network(graph, **options).notices
    assert len(notices) == len(expected)
    for notice, pattern in zip(notices, expected, strict=True):
        assert re.search(pattern, str(notice))


def test_a_file_keeps_its_notices_until_they_are_settled(read):
    graph = read("a.adjlist", "s a\na t\n")
    ends = {"source": "s", "sinks": ["t"]}
    assert [notice.key for notice in build_network(graph, **ends).notices] == [
        "topology.undirected"
    ]
    assert build_network(graph, **ends, undirected=True).notices == ()
