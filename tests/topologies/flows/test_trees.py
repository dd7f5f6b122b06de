import random
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from topologies import build_network, generate
from topologies.building.network import numbered
from topologies.flows.steiner import TreeFinder
from topologies.flows.trees import pack_trees


def checked_rate(network):
    trees, load = pack_trees(network), np.zeros(len(network.links))
    for tree in trees:
        reached = {network.source}
        for link in (network.links[index] for index in tree.links):
            assert link.tail in reached
            assert link.head not in reached
            reached.add(link.head)
        tails = {network.links[index].tail for index in tree.links}
        assert reached - tails <= set(network.sinks) <= reached
        assert tree.rate > 0
        load[list(tree.links)] += tree.rate
    assert (load <= [link.capacity + 1e-9 for link in network.links]).all()
    return sum(tree.rate for tree in trees)


def all_trees(network):
    """A 0/1 row for each tree: every node picks a link in, and the sinks follow them back."""
    links, rows = network.links, set()
    choices = [
        [index for index, link in enumerate(links) if link.head == node]
        for node in network.nodes[1:]
    ]
    for picks in product(*choices):
        into, row = dict(zip(network.nodes[1:], picks, strict=True)), [0] * len(links)
        for node in network.sinks:
            while node != network.source:
                row[into[node]] = 1
                node = links[into[node]].tail
        rows.add(tuple(row))
    return np.array(sorted(rows))


def test_the_butterfly_routes_one_and_a_half():
    assert checked_rate(build_network(generate("butterfly"))) == pytest.approx(1.5)


@pytest.mark.parametrize(("relays", "choose"), [(3, 2), (4, 2), (6, 3)])
def test_combination_networks(relays, choose):
    """A tree must use all but choose - 1 of the source's links."""
    network = build_network(generate("combination", relays=relays, choose=choose))
    assert checked_rate(network) == pytest.approx(relays / (relays - choose + 1))


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_packing_matches_a_program_over_all_trees(random_network, seed, sinks):
    network = random_network(seed, links=18, sinks=sinks)
    trees, capacities = all_trees(network), [link.capacity for link in network.links]
    best = -linprog(-np.ones(len(trees)), A_ub=trees.T, b_ub=capacities).fun
    assert checked_rate(network) == pytest.approx(best)


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_the_lightest_tree_matches_brute_force(random_network, seed, sinks):
    network = random_network(seed, links=18, sinks=sinks)
    arcs, number = numbered(network)
    weights = np.random.default_rng(seed).uniform(0.01, 1, len(network.links))
    tree = TreeFinder(arcs, [number[sink] for sink in network.sinks], weights).lightest()
    assert weights[list(tree)].sum() == pytest.approx((all_trees(network) @ weights).min())


@pytest.mark.slow
def test_a_large_network_is_packed_to_its_min_cut():
    network = build_network(generate("random-dag", nodes=1000, links=5000))
    assert checked_rate(network) == pytest.approx(min(network.cuts_before.values()))


def two_layers(seed, width, sinks, degree):
    generator, graph = random.Random(seed), nx.MultiDiGraph()
    relays = ([f"{layer}{index}" for index in range(width)] for layer in "ab")
    layers = [["s"], *relays, [f"t{index}" for index in range(sinks)]]
    for tails, heads in pairwise(layers):
        for head in heads:
            for tail in generator.sample(tails, min(degree, len(tails))):
                graph.add_edge(tail, head, capacity=generator.randint(1, 2))
    return build_network(graph, source="s", sinks=layers[-1])


@pytest.mark.parametrize(
    ("seed", "sinks"), [(76, 4), (14, 7), (74, 7), (139, 7)], ids=["exact search", *"abc"]
)
def test_packing_reaches_the_min_cut_where_a_greedy_search_stalls(random_network, seed, sinks):
    network = random_network(seed, nodes=14, links=45, sinks=sinks)
    assert checked_rate(network) == pytest.approx(min(network.cuts_before.values()))


def test_packing_goes_on_for_as_long_as_it_takes_on_a_small_network():
    network = two_layers(97, width=12, sinks=16, degree=3)
    assert checked_rate(network) == pytest.approx(min(network.cuts_before.values()))


@pytest.mark.parametrize(("shape", "rate"), [((68, 10, 14, 3), 4), ((88, 12, 16, 3), 3.847)])
def test_the_greedy_search_finds_the_rates_that_stored_sweeps_were_run_with(shape, rate):
    assert checked_rate(two_layers(*shape)) == pytest.approx(rate, abs=1e-3)


def test_a_tree_to_many_sinks_takes_few_searches(watch):
    network = build_network(generate("combination", relays=10, choose=5))
    arcs, number = numbered(network)
    searches = watch("topologies.flows.steiner.dijkstra")
    sinks = [number[sink] for sink in network.sinks]
    tree = TreeFinder(arcs, sinks, np.ones(len(network.links))).greedy()
    assert {network.links[index].head for index in tree} >= set(network.sinks)
    assert searches.call_count <= 16


@pytest.mark.slow
def test_a_network_of_many_links_is_packed_with_few_trees(watch):
    graph = generate("random-dag", nodes=400, links=25_000)
    searches = watch("topologies.flows.trees.TreeFinder")
    assert checked_rate(build_network(graph)) > 100
    assert searches.call_count < 250
