from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies import build_network, generate
from topologies.building.layout import layout


@given(st.integers(0, 10**6))
def test_links_point_right_and_nodes_keep_apart(random_network, seed):
    network = random_network(seed, nodes=15, links=30)
    place = layout(network)
    assert tuple(place) == network.nodes
    assert all(place[link.tail][0] < place[link.head][0] for link in network.links)
    for (x, y), (other_x, other_y) in combinations(place.values(), 2):
        assert x != other_x or abs(y - other_y) > 0.999


@pytest.mark.parametrize("kind", ["butterfly", "grid", "parallel"])
def test_planar_networks_have_no_crossings_however_they_are_listed(kind):
    given = generate(kind)
    graph = nx.MultiDiGraph(**given.graph)
    graph.add_nodes_from(sorted(given, key=lambda name: name[::-1], reverse=True))
    graph.add_edges_from(given.edges)
    network = build_network(graph)
    place = {node: complex(*point) for node, point in layout(network).items()}

    def straddles(link, other):
        start, step = place[link.tail], place[link.head] - place[link.tail]
        first, second = (((place[end] - start) / step).imag for end in (other.tail, other.head))
        return first * second < -1e-9

    pairs = combinations(network.links, 2)
    assert not [pair for pair in pairs if straddles(*pair) and straddles(*pair[::-1])]
