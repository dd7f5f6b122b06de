import inspect
import math
import zlib
from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies import TopologyError, build_network, generate
from topologies.generators.kinds import GENERATORS, from_edges


@pytest.mark.parametrize(
    ("kind", "parameters", "nodes", "links", "cuts"),
    [
        ("butterfly", {}, 7, 9, [2, 2]),
        ("line", {"hops": 1}, 2, 1, [1]),
        ("line", {"hops": 8}, 9, 8, [1]),
        ("combination", {"relays": 5, "choose": 3}, 16, 35, [3] * 10),
        ("parallel", {"paths": 4, "hops": 3}, 10, 12, [4]),
        ("parallel", {"paths": 4, "hops": 1}, 2, 4, [4]),
        ("layered", {"layers": 3, "width": 5, "degree": 2}, 17, 30, [5]),
        ("grid", {"rows": 3, "columns": 4}, 12, 17, [2]),
    ],
)
def test_sizes_and_cuts(kind, parameters, nodes, links, cuts):
    network = build_network(generate(kind, **parameters), orient=False)
    assert (len(network.nodes), len(network.links)) == (nodes, links)
    assert list(network.cuts_before.values()) == cuts
    assert not network.source_chosen
    assert not network.sinks_chosen


@given(st.data())
def test_a_random_dag_has_exact_counts_and_nothing_to_prune(data):
    nodes = data.draw(st.integers(2, 40))
    links = data.draw(st.integers(nodes - 1, math.comb(nodes, 2)))
    graph = generate("random-dag", nodes=nodes, links=links, seed=data.draw(st.integers(0, 99)))
    network = build_network(graph, orient=False)
    assert (len(network.nodes), len(network.links)) == (nodes, links)
    assert nx.DiGraph(graph).number_of_edges() == links


def test_a_large_random_dag_is_shallow_and_wide():
    network = build_network(generate("random-dag", nodes=1000, links=5000))
    assert nx.dag_longest_path_length(network.graph) <= 15
    assert min(network.cuts_before.values()) >= 5


@pytest.mark.parametrize(
    ("nodes", "links", "checksum"), [(20, 50, 4144262230), (30, 400, 3083286171)]
)
def test_a_seed_gives_the_random_dag_that_it_gave_in_the_last_release(nodes, links, checksum):
    edges = list(generate("random-dag", nodes=nodes, links=links, seed=1).edges())
    assert zlib.crc32(repr(edges).encode()) == checksum


def test_geometric_links_join_exactly_the_near_pairs():
    graph = generate("random-geometric", nodes=15, radius=0.3)
    place = dict(graph.nodes(data="pos"))
    for a, b in combinations(graph, 2):
        assert graph.has_edge(a, b) == (math.dist(place[a], place[b]) <= 0.3)


@pytest.mark.parametrize("kind", GENERATORS)
def test_the_seed_matters_exactly_where_it_is_a_parameter(kind):
    first, again, other = (sorted(generate(kind, seed=seed).edges) for seed in (1, 1, 2))
    assert first == again
    assert (first != other) == ("seed" in inspect.signature(GENERATORS[kind]).parameters)


@pytest.mark.parametrize(
    ("kind", "parameters", "key", "cause"),
    [
        ("buterfly", {}, "kind", "did you mean 'butterfly'"),
        ("line", {"hop": 2}, "hop", "did you mean 'hops'"),
        ("line", {"hops": 0}, "hops", "at least 1"),
        ("line", {"hops": 2.5}, "hops", "whole number"),
        ("line", {"hops": 10**12}, "hops", "limit"),
        ("combination", {"relays": 9000, "choose": 4500}, "relays", "limit"),
        ("combination", {"choose": 5}, "choose", "at most 4"),
        ("layered", {"degree": 9}, "degree", "at most 4"),
        ("grid", {"rows": 1, "columns": 1}, "rows", "at least two"),
        ("random-dag", {"nodes": 5, "links": 11}, "links", "at most 10"),
        ("random-dag", {"nodes": 5, "links": 3}, "links", "at least 4"),
        ("random-geometric", {"nodes": 5000, "radius": 1}, "radius", "limit"),
        ("random-geometric", {"radius": 1e-9}, "radius", "no two nodes"),
    ],
)
def test_refusals(kind, parameters, key, cause):
    with pytest.raises(TopologyError, match=cause) as caught:
        generate(kind, **parameters)
    assert caught.value.key == key


def test_from_edges():
    assert from_edges([["s", "t"], ("s", "t")]).number_of_edges("s", "t") == 2
    with pytest.raises(TopologyError, match="edge 2: expected two node names"):
        from_edges([["s", "t"], "st"])
