import os
import random
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import HealthCheck, settings

from topologies import build_network

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def outside_data(variable, name, content):
    """A folder of public data that is not part of this repository."""
    folder = Path(os.environ.get(variable) or Path(__file__).resolve().parents[2] / "shared" / name)
    if not folder.is_dir():
        pytest.skip(f"set {variable} to a folder of {content}")
    return folder


@pytest.fixture(scope="session")
def zoo():
    return outside_data("NCEMU_ZOO_DIR", "topologies", "Internet Topology Zoo files")


@pytest.fixture(scope="session")
def recorded_traces():
    return outside_data("NCEMU_TRACE_DIR", "traces", "Mahimahi's traces")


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
