import tracemalloc
from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies import build_network, generate
from topologies.building.layout import layout, map_layout, mesh_layout


@given(st.integers(0, 10**6))
def test_links_point_right_and_nodes_keep_apart(random_network, seed):
    network = random_network(seed, nodes=15, links=30)
    place = layout(network)
    assert tuple(place) == network.nodes
    assert all(place[link.tail][0] < place[link.head][0] for link in network.links)
    for (x, y), (other_x, other_y) in combinations(place.values(), 2):
        assert x != other_x or abs(y - other_y) > 0.999


def crossings(network):
    place = {node: complex(*point) for node, point in layout(network).items()}

    def straddles(link, other):
        start, step = place[link.tail], place[link.head] - place[link.tail]
        first, second = (((place[end] - start) / step).imag for end in (other.tail, other.head))
        return first * second < -1e-9

    return sum(
        straddles(*pair) and straddles(*pair[::-1]) for pair in combinations(network.links, 2)
    )


@pytest.mark.parametrize("kind", ["butterfly", "grid", "parallel"])
def test_planar_networks_have_no_crossings_however_they_are_listed(kind):
    given = generate(kind)
    graph = nx.MultiDiGraph(**given.graph)
    graph.add_nodes_from(sorted(given, key=lambda name: name[::-1], reverse=True))
    graph.add_edges_from(given.edges)
    assert crossings(build_network(graph)) == 0


def test_repeated_sweeps_remove_crossings_that_one_each_way_leaves(monkeypatch):
    networks = [build_network(generate("random-dag", seed=seed)) for seed in range(10)]
    repeated = sum(map(crossings, networks))
    monkeypatch.setattr("topologies.building.layout._SWEEPS", 2)
    assert repeated < 0.95 * sum(map(crossings, networks))


def test_many_long_links_take_little_memory():
    graph = nx.path_graph(200, nx.DiGraph)
    graph.add_edges_from((0, node) for node in range(2, 200))
    network = build_network(graph)
    tracemalloc.start()
    try:
        layout(network)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_a_mesh_too_large_for_springs_is_drawn_on_a_circle():
    radii = [abs(complex(*point)) for point in mesh_layout(nx.path_graph(1200)).values()]
    assert min(radii) == pytest.approx(max(radii), rel=1e-4)


def placed(points, links=(), **attributes):
    graph = nx.MultiGraph(**attributes)
    graph.add_nodes_from((node, {"pos": point}) for node, point in points.items())
    graph.add_edges_from(links)
    places = map_layout(graph)
    return places and {node: complex(*point) for node, point in places.items()}


def test_a_map_has_true_shapes_across_the_date_line():
    # At 60° north, a degree of longitude is half as long as one of latitude.
    place = placed({"w": (179, 59.5), "e": (-179, 59.5), "n": (179, 60.5)}, geographic=True)
    assert (place["n"] - place["w"]) / (place["e"] - place["w"]) == pytest.approx(1j)


def test_nodes_without_a_place_of_their_own_get_one():
    points = {"a": (0, 0), "b": (100, 0), "twin": (0, 0), "c": (0, 100), "d": (9, 9)}
    place = placed(points, [("a", "x"), ("x", "b"), ("c", "leaf"), ("far", "off")])
    assert place["x"] == pytest.approx(50)
    assert abs(place["leaf"] - place["c"]) < 10 > abs(place["twin"])
    assert min(abs(one - other) for one, other in combinations(place.values(), 2)) > 1.99


def test_too_few_coordinates_make_no_map():
    assert placed({"a": (0, 0), "b": (1, 1), "c": None, "d": "12", "e": ("x", 1)}) is None
    assert placed({"a": (0, 0), "b": (0, 0)}) is None
