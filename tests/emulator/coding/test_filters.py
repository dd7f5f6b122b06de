from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

import emulator
from codec import make_code
from emulator import ScenarioError
from emulator.coding.filter import KeyDealer, NullKeyCheck, secret_matrix
from emulator.planning import filters as placing
from emulator.planning.build import wire
from emulator.planning.planner import make_plan
from emulator.planning.vulnerability import Vulnerability
from emulator.report.recording import Recording
from emulator.transports.job import Job
from emulator.transports.memory import run_in_memory
from topologies import build_network, generate

SMALL = {"code.generation_size": 16, "code.payload_symbols": 200, "payload.size": 10_000}


def run(scenario="filter-rescue", **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return emulator.run(scenario, settings=SMALL | changes)


def passing(code, symbols, codeword, packets, secret=b"own"):
    matrix = secret_matrix(code, symbols, secret, b"transfer")
    keys = KeyDealer(code, {"n": matrix}).deal(codeword)["n"]
    return ~NullKeyCheck(code, matrix).are_polluted(keys, packets)


def coded(order):
    code, rng = (
        make_code("plain", generation_size=8, payload_symbols=64, field=order),
        np.random.default_rng(order),
    )
    return code, code.encode(rng.bytes(code.data_bytes)), rng


@pytest.mark.parametrize(("order", "symbols"), [(2, 1), (2, 5), (4, 1), (4, 3), (16, 1), (16, 2)])
def test_junk_passes_once_in_q_to_the_u_and_clean_packets_always(order, symbols):
    code, codeword, rng = coded(order)
    passed = passing(code, symbols, codeword, code.field.random(rng, 40_000, 72)).sum()
    low, high = binomtest(int(passed), 40_000).proportion_ci(0.999)
    assert low < order**-symbols < high
    clean = code.field.matmul(code.field.random(rng, 5000, 8), codeword)
    assert passing(code, symbols, codeword, clean).all()


@pytest.mark.parametrize(("order", "symbols"), [(2, 3), (4, 2), (16, 1)])
@pytest.mark.slow
def test_a_jammers_packets_pass_an_emulated_filter_at_that_rate(order, symbols):
    line = {"topology": {"kind": "line", "hops": 1}, "adversaries": [{"link": ["s", "t"]}]}
    by_hand = {"transfer__rounds": 1000, "code__scheme": "plain", "payload__size": 0}
    result = run(line, code__field=order, filters={"nodes": "all", "symbols": symbols}, **by_hand)
    low, high = binomtest(result.filtered, result.packet_hops).proportion_ci(0.999)
    assert low < 1 - order**-symbols < high


def test_another_filters_secret_is_of_no_use():
    code, codeword, rng = coded(256)
    field, stolen = code.field, secret_matrix(code, 3, b"other", b"transfer")
    unseen = field.null_space(stolen.T)
    forged = field.matmul(field.random(rng, 2000, 8), codeword)
    forged[:, 8:] ^= field.matmul(field.random(rng, 2000, len(unseen)), unseen)
    assert passing(code, 3, codeword, forged, b"other").all()
    assert not passing(code, 3, codeword, forged).any()


@pytest.mark.parametrize("mode", ["planned", "adaptive"])
@pytest.mark.parametrize("attack", ["jam", "header", "flip", "low-rank", "replay", "insider"])
def test_every_attack_is_caught(attack, mode):
    result = run(adversaries__attack=attack, transfer__mode=mode)
    assert (result.delivered, result.sinks["t"].injected_rank_max) == (True, 0)
    assert result.filtered > result.packet_hops / 5 / 2
    assert result.suspects == (("s", "a"), ("a", "m"))


@pytest.mark.parametrize(
    "changes",
    [
        *({"code__scheme": name} for name in ("plain", "trapping", "gabidulin")),
        *(
            {"relays__kind": name, "transfer__mode": "adaptive"}
            for name in ("memoryless", "routing")
        ),
        {"code__field": 2, "payload__size": 2000},
        pytest.param({"code__field": 7, "payload__size": 900}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.slow
def test_filters_with_every_scheme_relay_and_field(changes):
    paths = {"topology": {"kind": "parallel", "paths": 2}, "adversaries": [{"node": "p1r1"}]}
    result = run(paths, filters__nodes=["t"], **changes)
    assert (result.delivered, result.sinks["t"].injected_rank_max) == (True, 0)
    assert run(paths, filters__nodes="all", adversaries=[], **changes).filtered == 0


def test_no_code_delivers_until_a_filter_is_added():
    with pytest.raises(ScenarioError, match="no code can deliver"):
        run(filters__nodes=0)
    assert emulator.plan("filter-rescue", settings={"filters.nodes": 1}).filters == ("m",)


def test_a_turned_node_does_not_filter_and_the_tail_of_an_attacked_link_does():
    first = {"node": "a"}
    turned = run(adversaries=[first, {"node": "m", "probability": 0}], transfer__rounds=20)
    assert (turned.delivered, turned.filtered) == (False, 0)
    assert any("a Byzantine node" in notice for notice in turned.notices)
    assert run(adversaries=[first, {"link": ["m", "t"], "probability": 0}]).delivered


def test_keys_are_counted_and_packets_wait_for_them():
    usual, late = run(filters__symbols=5), run(transfer__feedback_delay="80 ms")
    assert usual.filter_key_bytes == usual.attempts * 16 * 5
    assert usual.filter_key_delay_seconds == pytest.approx(2 * (0.001 + 0.001 * 80 / 216))
    assert late.filter_key_delay_seconds == 0.08
    assert late.sinks["t"].latency_mean_seconds == pytest.approx(0.08 + 0.001 * (late.rounds + 1))


@pytest.mark.parametrize(("nodes", "bound"), [([], 1.95), (["d"], 1.95), (["t1", "t2"], 1)])
def test_a_filter_far_behind_a_weak_attacker_does_harm(nodes, bound):
    changes = {"adversaries.probability": 0.05, "filters.nodes": nodes, "transfer.mode": "adaptive"}
    assert emulator.plan("butterfly-jammed", settings=changes).flow_bound == pytest.approx(bound)


def random_scenario(seed):
    place = {"random_links": 1 + seed % 3} if seed % 2 else {"random_nodes": 1 + seed % 4 // 2}
    topology = {"kind": "random-dag", "nodes": 12 + seed % 9, "links": 30 + seed % 23}
    return {
        "seed": seed,
        "topology": topology,
        "adversaries": [place],
        "code": {"payload_symbols": 100, "error_rank": 31, "trap_size": 40, "scheme": "trapping"},
        "payload": {"size": 0},
        "transfer": {"rounds": 1, "retries": 0},
    }


def reference_flows(network, attacked, filters):
    """Each sink's (clean flow, error flow) by NetworkX, straight from the definition."""
    graph, holds = nx.DiGraph(), set()
    graph.add_nodes_from([*network.nodes, "A"])
    for index, link in enumerate(network.links):
        is_polluted = index in attacked or link.tail in holds
        if not (is_polluted and link.head in filters):
            holds |= {link.head} if is_polluted else set()
            graph.add_edge("A" if index in attacked else link.tail, index, capacity=link.capacity)
            graph.add_edge(index, link.head)
    graph.add_edges_from([("both", "A"), ("both", network.source)])
    errors = [nx.maximum_flow_value(graph, "A", sink) for sink in network.sinks]
    totals = [nx.maximum_flow_value(graph, "both", sink) for sink in network.sinks]
    return [(total - error, error) for total, error in zip(totals, errors, strict=True)]


@pytest.mark.parametrize("networks", [10, pytest.param(200, marks=pytest.mark.slow)])
def test_measured_ranks_match_the_flows_with_random_filters(networks):
    matches = 0
    for seed in range(networks):
        scenario, rng = random_scenario(seed), np.random.default_rng(seed)
        nodes = wire(emulator.load_scenario(scenario)).network.nodes[1:]
        scenario["filters"] = {"nodes": [node for node in nodes if rng.random() < 0.3]}
        wiring = wire(emulator.load_scenario(scenario))
        attacked = {link for placed in wiring.attackers for link in placed.links}
        flows = reference_flows(wiring.network, attacked, wiring.filtering)
        sinks = emulator.run(scenario).sinks.values()
        assert flows == [
            (32 - sink.error_rank_predicted, sink.injected_rank_predicted) for sink in sinks
        ]
        matches += flows == [(32 - sink.error_rank_max, sink.injected_rank_max) for sink in sinks]
    assert matches >= 0.95 * networks


@pytest.mark.parametrize("networks", [8, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("nodes", ["all", []])
def test_suspects_against_the_ground_truth(nodes, networks):
    for seed in range(networks):
        changes = {"filters.nodes": nodes, "transfer.rounds": 3}
        plan = make_plan(emulator.load_scenario(random_scenario(seed), changes))
        trace, wiring = Recording(plan), plan.wiring
        suspects = set(run_in_memory(Job(plan, watchers=[trace.watch])).traffic.suspects(plan))
        guilty = {
            link for attacker in wiring.attackers for link in attacker.links if trace.polluted[link]
        }
        if nodes == "all":
            assert suspects == {
                i for i in guilty if wiring.network.links[i].head in wiring.filtering
            }
        else:
            assert guilty <= suspects <= {i for i in range(len(trace.packets)) if trace.packets[i]}
    assert run(adversaries=[]).suspects == ()


def test_a_clean_link_clears_what_was_mixed_into_it():
    assert run("butterfly-jammed").suspects == (
        ("a", "c"), ("b", "c"), ("c", "d"), ("d", "t1"), ("d", "t2"),
    )  # fmt: skip


@pytest.mark.slow
def test_geant_with_filters_everywhere_nears_the_cut_without_the_turned_router():
    changes = {"filters.nodes": "all", "transfer.mode": "adaptive", "payload.size": "10 MB"}
    network = wire(emulator.load_scenario("geant-turned-router")).network
    graph = nx.DiGraph(
        [(link.tail, link.head, {"capacity": 1}) for link in network.links if link.tail != "CZ"]
    )
    cut = min(nx.maximum_flow_value(graph, "DE", sink) for sink in network.sinks)
    result = emulator.run("geant-turned-router", settings=changes)
    assert result.delivered and 1e7 / 1400 / (1000 * result.transfer_seconds) >= 0.9 * cut
    assert {tail for tail, _ in result.suspects} == {"CZ"}


@pytest.mark.slow
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), capacity=st.integers(1, 3))
def test_placed_filters_are_as_good_as_the_best_by_brute_force(seed, capacity):
    graph = generate("random-dag", nodes=8, links=14, seed=seed)
    for number, (_, _, edge) in enumerate(graph.edges(data=True)):
        edge["capacity"] = 1 + number % capacity
    network = build_network(graph)
    out = {
        node: {key for _, _, key in network.graph.out_edges(node, keys=True)}
        for node in network.nodes[1:]
    }

    def score(filters):
        flows = [
            min(reference_flows(network, links, filters))[0] for links in out.values() if links
        ]
        return flows.count(0), -sum(flows) / len(flows)

    _, one = placing.placements(network, (), 1)
    best = min(score(names) for names in combinations(out, 1))
    assert score(one.filters) == best == (one.stranding, -one.mean_flow)
    for damage in Vulnerability(network).rank(one.filters)[1]:
        flows = reference_flows(network, {damage.culprit}, one.filters)
        assert (damage.clean_flow, -damage.error_flow) == min((c, -e) for c, e in flows)


@pytest.mark.slow
def test_placement_shows_progress_and_ignores_the_attackers(ncemu):
    told = []
    token = placing.PROGRESS.set(lambda done, total: told.append(done / total))
    network = build_network(generate("random-dag", nodes=60, links=150))
    assert len(placing.placements(network, (), 3)[-1].filters) == 3
    placing.PROGRESS.reset(token)
    assert told == sorted(told) and told[-1] == 1
    plans = [
        emulator.plan("butterfly-jammed", settings={"filters.nodes": 1, "adversaries.node": node})
        for node in "ad"
    ]
    assert plans[0].filters == plans[1].filters == ("c",)
    assert [placement.stranding for placement in plans[0].placements[:2]] == [2, 0]
    assert "nodes" in ncemu("plan", "filter-rescue").stdout.split("With filters placed")[1]


@pytest.mark.usefixtures("_own_plugins")
def test_a_users_relay_learns_the_generation():
    seen = set()

    @emulator.register_relay("curious")
    class Curious(emulator.Relay):
        def __init__(self, node):
            super().__init__(node)
            seen.add(self.generation)

        def store(self, link, slot, symbols):
            self.held = symbols

        def emit(self, link, slot):
            return self.held

    by_hand = {"transfer__rounds": 16, "code__scheme": "plain"}
    result = run({"topology": {"kind": "line"}}, relays__kind="curious", **by_hand)
    assert seen == set(range(result.attempts))


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ({"nodes": ["s"]}, "at the source"),
        ({"nodes": ["x"]}, "unknown node 'x'"),
        ({"nodes": 5}, "only 4 relays and sinks"),
        ({"nodes": "m"}, "expected a list of nodes"),
        ({"symbols": 2}, "has no effect without filters.nodes"),
    ],
)
def test_bad_filters(filters, message):
    with pytest.raises(ScenarioError, match=message):
        run(filters=filters)
