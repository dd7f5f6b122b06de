"""The searches for sinks, orientations and fast subgraphs find good results with bounded work."""

import random

import networkx as nx
import pytest

from topologies import build_network, generate, load_catalog
from topologies.building.network import fastest_subgraph
from topologies.building.terminals import choose_sinks
from topologies.flows.sinks import sink_flows

SOLVER = "topologies.basics.maxflow.maximum_flow"


def cuts(network):
    return [flows.min_cut for flows in sink_flows(network).values()]


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize(
    ("name", "terminals", "cut"),
    [
        pytest.param("topozoo/Dfn", "BRE MUE TUB ERL", 2, id="the sinks must share the paths"),
        pytest.param("sndlib/sun", "N21 N5 N22 N27", 3, id="a sink must reroute its flow"),
    ],
)
def test_hard_orientations_keep_several_paths_to_each_sink(name, terminals, cut, seed):
    source, *sinks = terminals.split()
    network = build_network(load_catalog(name), source=source, sinks=sinks, seed=seed)
    assert min(cuts(network)) >= cut


@pytest.mark.parametrize("seed", [0, 3])
def test_orientation_goes_on_to_help_the_better_placed_sinks(seed):
    sinks = ["Berlin", "Bordeaux", "Copenhagen"]
    network = build_network(load_catalog("sndlib/cost266"), source="London", sinks=sinks, seed=seed)
    assert cuts(network) == list(network.cuts_before.values())


@pytest.mark.slow
def test_a_large_graph_is_oriented_in_few_tries(watch):
    solver, sinks = watch(SOLVER), range(5, 1000, 10)
    build_network(nx.cycle_graph(1000), source=0, sinks=sinks)
    assert solver.call_count < 10 * len(sinks)


@pytest.mark.parametrize(("dead_ends", "sinks"), [(8, 8), (9, 3)])
def test_only_a_few_dead_ends_all_become_sinks(dead_ends, sinks):
    star = nx.DiGraph((0, leaf) for leaf in range(1, dead_ends + 1))
    assert len(build_network(star).sinks) == sinks


def test_near_sinks_are_chosen_where_all_far_ones_lie_behind_a_bridge(watch):
    graph = nx.MultiGraph(nx.wheel_graph(40))
    nx.add_cycle(graph, range(40, 240))
    graph.add_edge(1, 40)
    solver = watch(SOLVER)
    assert set(choose_sinks(graph, 0)) <= set(range(1, 40))
    assert solver.call_count < 50


def test_the_chosen_sinks_are_among_the_farthest_nodes():
    torus = nx.MultiGraph(nx.grid_2d_graph(10, 10, periodic=True))
    sinks = choose_sinks(torus, (0, 0))
    assert sorted(nx.shortest_path_length(torus, (0, 0), sink) for sink in sinks) == [9, 9, 10]


def test_a_sink_is_chosen_even_if_it_must_share_the_paths_with_the_others():
    assert [cut >= 2 for cut in cuts(build_network(load_catalog("topozoo/Iinet")))] == [True] * 3


@pytest.mark.slow
def test_a_large_graph_gets_few_trial_orientations(watch):
    trials = watch("topologies.building.terminals.flow_order")
    assert choose_sinks(nx.cycle_graph(4000, nx.MultiGraph), 0) == (2000,)
    assert trials.call_count < 10


def test_each_discount_finds_the_fastest_subgraph_of_some_network(monkeypatch):
    networks = []
    for seed in (2, 3, 4, 13, 14, 25):
        graph, generator = (
            generate("random-dag", nodes=20, links=60, seed=seed),
            random.Random(seed),
        )
        for *_, data in graph.edges(data=True):
            data["delay"] = generator.randrange(1, 50) / 1000
        networks.append(build_network(graph))

    def delays_and_sizes():
        graphs = [fastest_subgraph(network).graph for network in networks]
        return [(round(nx.dag_longest_path_length(dag, "delay"), 6), dag.size()) for dag in graphs]

    found = delays_and_sizes()
    for fewer in ((1.0, 0.0), (0.5, 0.0), (0.5, 1.0)):
        monkeypatch.setattr("topologies.building.fastest._DISCOUNTS", fewer)
        assert any(best < other for best, other in zip(found, delays_and_sizes(), strict=True))


def test_a_large_network_gets_one_try_at_its_fastest_subgraph(watch):
    network = build_network(nx.DiGraph((0, leaf) for leaf in range(1, 251)), sinks="all")
    searches = watch("topologies.building.fastest.dijkstra")
    assert len(fastest_subgraph(network).links) == searches.call_count == 250
