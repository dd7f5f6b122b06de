import networkx as nx
import pytest

from topologies import load_catalog
from topologies.basics.geography import distance_delay


def test_great_circles_agree_with_the_lengths_in_the_catalog():
    graph = load_catalog("topozoo/Geant2012")
    for tail, head, length in graph.edges(data="length"):
        assert distance_delay(graph, tail, head, {}) == pytest.approx(length / 2e5, rel=0.02)


def test_a_length_comes_first_and_a_drawing_gives_no_delay():
    graph = nx.MultiGraph()
    graph.add_nodes_from([("a", {"pos": (0, 0)}), ("b", {"pos": (0, 90)}), "c"])
    assert distance_delay(graph, "a", "b", {}) is None
    graph.graph["geographic"] = True
    assert distance_delay(graph, "a", "b", {}) == pytest.approx(10_000 / 2e5, rel=0.001)
    assert distance_delay(graph, "a", "b", {"length": 200}) == 0.001
    assert distance_delay(graph, "a", "c", {}) is None
