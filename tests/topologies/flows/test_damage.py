from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topologies import build_network, generate
from topologies.building.network import numbered
from topologies.flows.connectivity import flows_to
from topologies.flows.damage import rank_links, rank_nodes, worst_case
from topologies.flows.sinks import sink_flows


def check_ranking(network, ranking, corrupted):
    assert sorted(damage.culprit for damage in ranking) == sorted(corrupted)
    severities = [(damage.clean_flow, -damage.error_flow) for damage in ranking]
    assert severities == sorted(severities)
    for damage, severity in zip(ranking, severities, strict=True):
        flows = sink_flows(network, corrupted[damage.culprit])
        exact = {sink: (flow.clean_flow, -flow.error_flow) for sink, flow in flows.items()}
        assert severity == exact[damage.sink] == min(exact.values())


def check_rankings(network):
    outgoing = {}
    for index, link in enumerate(network.links):
        if link.tail != network.source:
            outgoing.setdefault(link.tail, []).append(index)
    check_ranking(network, rank_nodes(network), outgoing)
    singles = {index: [index] for index in range(len(network.links))}
    check_ranking(network, rank_links(network), singles)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_rankings_match_brute_force(random_network, seed, sinks):
    check_rankings(random_network(seed, sinks=sinks))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_rankings_match_brute_force_on_larger_networks(random_network, seed):
    check_rankings(random_network(seed, nodes=80, links=400, sinks=1 + seed % 3))


def test_flows_behind_a_bottleneck():
    """Searches fail late here, so one node's cut is reused for the others."""
    graph = generate("layered", layers=16, width=5, degree=3)
    graph.remove_edges_from(list(graph.out_edges([f"l14r{index}" for index in (1, 2, 3, 4)])))
    graph.add_edges_from([("l14r1", "l15r1"), ("l2r1", "t"), ("l14r2", "l14r5")])
    graph.remove_edge(*next(iter(graph.out_edges("l14r5"))))
    arcs, number = numbered(build_network(graph))
    others = range(number["t"])
    expected = [arcs.flow_value(node, number["t"]) for node in others]
    assert flows_to(arcs, number["t"])[:-1] == expected


@pytest.mark.parametrize("capacity", [1, 4])
@pytest.mark.parametrize("z", [0, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_worst_case_bounds_every_attacker(random_network, seed, z, capacity):
    network = random_network(seed, nodes=6, links=11, sinks=2, capacity=capacity)
    attacks = [sink_flows(network, bad) for bad in combinations(range(len(network.links)), z)]
    for sink, bound in worst_case(network, z).items():
        clean = min(flows[sink].clean_flow for flows in attacks)
        error = max(flows[sink].error_flow for flows in attacks)
        assert bound.min_cut == attacks[0][sink].min_cut
        assert 0 <= bound.clean_flow <= clean
        assert bound.error_flow >= error
        if z <= 1 or (capacity == 1 and z <= bound.min_cut):
            assert (bound.clean_flow, bound.error_flow) == (clean, error)
