import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topologies import TopologyError, build_network, generate
from topologies.flows.sinks import Flows, min_cut_links, sink_flows


def reference_flow(network, capacities, corrupted, feeders, sink):
    graph = nx.DiGraph(("root", feeder) for feeder in feeders)
    for index, link in enumerate(network.links):
        graph.add_edge("attacker" if index in corrupted else link.tail, index)
        graph.add_edge(index, link.head, capacity=capacities[index])
    return nx.maximum_flow_value(graph, "root", sink)


def test_butterfly_with_the_middle_node_jamming():
    network = build_network(generate("butterfly"))
    jammed = [index for index, link in enumerate(network.links) if link.tail == "c"]
    assert sink_flows(network, jammed) == {"t1": Flows(2, 1, 1), "t2": Flows(2, 1, 1)}
    assert sink_flows(network, jammed, [0.9] * 9)["t1"] == Flows(1.8, 0.9, 0.9)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([None, 1, 10_000]))
def test_flows_match_networkx(random_network, seed, scale):
    network, generator = random_network(seed, sinks=2), random.Random(seed)
    bad = generator.sample(range(len(network.links)), min(len(network.links), seed % 4))
    own = [link.capacity for link in network.links]
    given = scale and [scale * generator.choice([0, 1, generator.random()]) for _ in own]
    for sink, flows in sink_flows(network, bad, given).items():
        cut = reference_flow(network, given or own, (), ["0"], sink)
        error = reference_flow(network, given or own, bad, ["attacker"], sink)
        total = reference_flow(network, given or own, bad, ["0", "attacker"], sink)
        expected = pytest.approx((cut, error, total - error), abs=1e-6 * (scale or 0))
        assert (flows.min_cut, flows.error_flow, flows.clean_flow) == expected

        links = min_cut_links(network, sink, given)
        assert sum((given or own)[index] for index in links) == pytest.approx(cut, rel=1e-4)
        rest = [int(index not in links) for index in range(len(own))]
        assert reference_flow(network, rest, (), ["0"], sink) == 0


@pytest.mark.parametrize(
    "options",
    [
        {"corrupted": [-1]},
        {"corrupted": [9]},
        {"capacities": [1]},
        {"capacities": [-1] * 9},
        {"capacities": [float("nan")] * 9},
    ],
)
def test_refusals(options):
    with pytest.raises(TopologyError) as caught:
        sink_flows(build_network(generate("butterfly")), **options)
    assert caught.value.key in options
