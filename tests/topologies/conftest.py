import random
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import Mock

import networkx as nx
import pytest

from topologies import build_network, read_graph


@pytest.fixture(scope="session")
def samples():
    """The folder of small graph files that were written for these tests."""
    return Path(__file__).parent / "data"


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name, and read that file as a graph."""

    def save_and_read(name, content, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(path, **options)

    return save_and_read


@pytest.fixture
def watch(monkeypatch):
    """Record the calls of a function, given by its dotted name, to count work without a clock."""

    def install(name):
        monkeypatch.setattr(name, spy := Mock(wraps=resolve_name(name)))
        return spy

    return install


@pytest.fixture(scope="session")
def random_network():
    """Small networks with parallel links, unequal capacities and sinks that relay."""

    def make(seed, nodes=8, links=16, sinks=3, capacity=3):
        generator = random.Random(seed)
        pairs = [(generator.randrange(head), head) for head in range(1, nodes)]
        pairs += [sorted(generator.sample(range(nodes), 2)) for _ in range(links - len(pairs))]
        graph = nx.MultiDiGraph()
        for tail, head in pairs:
            graph.add_edge(tail, head, capacity=generator.randint(1, capacity))
        ends = [nodes - 1, *generator.sample(range(nodes // 2, nodes - 1), sinks - 1)]
        return build_network(graph, source=0, sinks=ends)

    return make
