"""Gossip: the four strategies, their defences, and what a run says about them."""

import asyncio
import csv
import random
import tracemalloc
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from codec import Recoder, make_code
from emulator.protocols.gossip.baselines import ReedSolomon
from emulator.protocols.gossip.defences import TrapCheck
from emulator.protocols.gossip.messages import MessageKind, MessageSigner
from emulator.runner import prepare
from topologies import generate

STRATEGIES = ["rlnc", "reed-solomon", "chunks", "whole"]
SMALL = {"topology.nodes": 30, "topology.degree": 4, "payload.size": 20_000, "adversaries": []}


def changed(changes):
    return SMALL | {key.replace("__", "."): value for key, value in changes.items()}


def gossip(**changes):
    options = {key: changes.pop(key) for key in ("output", "input", "progress") if key in changes}
    result = emulator.run("gossip-block", settings=changed(changes), **options)
    assert not any(sink.wrong for sink in result.sinks.values())
    return result


def wiring(**changes):
    return prepare("gossip-block", changed(changes), over_mqtt=False).wiring


def attackers(attack, share="10%", **more):
    return [{"random_nodes": share, "attack": attack, **more}]


def with_honest_path(**changes):
    wired = wiring(**changes)
    graph = nx.Graph((link.tail, link.head) for link in wired.network.links)
    graph.remove_nodes_from(placed.node for placed in wired.attackers)
    return nx.descendants(graph, wired.network.source)


def reached(result):
    return {name for name, sink in result.sinks.items() if sink.delivered}


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("symbols", ["auto", 300])
def test_every_node_gets_the_file_and_none_beats_the_bound(strategy, symbols):
    Path("block.bin").write_bytes(data := random.Random(1).randbytes(20_001))
    scenario = {
        "topology": {"kind": "random-regular", "nodes": 12, "degree": 3},
        "nodes": {"upload": "1 Mbit/s"},
        "links": {"delay": "20 ms", "loss": "5%"},
        "transfer": {"mode": "gossip"},
        "gossip": {"strategy": strategy},
        "code": {"payload_symbols": symbols},
    }
    result = emulator.run(scenario, input="block.bin", output="out")
    assert [path.read_bytes() for path in Path("out").iterdir()] == [data] * 11
    hops = nx.eccentricity(generate("random-regular", nodes=12, degree=3, seed=1), "n1")
    assert result.arrival_bound_seconds == pytest.approx(8 * len(data) / 1e6 + 0.02 * hops)
    times = sorted(sink.arrival_seconds for sink in result.sinks.values())
    assert (result.arrival_p50_seconds, result.arrival_p99_seconds) == (times[5], times[10])
    assert result.arrival_max_seconds == result.transfer_seconds > result.arrival_bound_seconds
    assert (result.reached, result.flow_bound, result.rounds) == (1, None, None)
    assert 1 < result.received_bytes["innovative"] / (11 * len(data)) < result.copies_received


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    strategy=st.sampled_from(STRATEGIES),
    attack=st.sampled_from(["jam", "header", "flip", "drop", "low-rank", "replay"]),
    loss=st.sampled_from([0, 0.05, 0.3]),
    size=st.integers(0, 9000),
)
def test_every_node_with_an_honest_path_is_reached(seed, strategy, attack, loss, size):
    changes = {
        "seed": seed,
        "topology__nodes": 14,
        "topology__degree": 3,
        "adversaries": attackers(attack, "25%"),
        "gossip__strategy": strategy,
        "links__loss": loss,
        "code__generation_size": 8,
        "code__payload_symbols": 400,
        "payload__size": size,
    }
    assert reached(gossip(**changes)) >= with_honest_path(**changes)


@pytest.mark.parametrize(
    ("attack", "scheme", "filters", "advice"),
    [
        ("jam", "plain", 0, "sparse-graph"),
        ("jam", "plain", "all", None),
        ("jam", "sparse-graph", 0, None),
        ("jam", "trapping", 0, None),
        ("insider", "sparse-graph", 0, "filters.nodes"),
        ("insider", "sparse-graph", "all", None),
    ],
)
def test_each_defence_holds_or_fails_openly(attack, scheme, filters, advice):
    result = gossip(adversaries=attackers(attack), code__scheme=scheme, filters__nodes=filters)
    assert len(result.sinks) == 26  # 10% of the other 29 nodes are Byzantine, and so no sinks
    assert result.delivered == (advice is None)
    assert result.received_bytes["polluted"] > 0
    assert (result.filtered > 0) == (filters == "all")
    assert all(sink.delivered or advice in sink.last_failure for sink in result.sinks.values())
    assert (result.arrival_max_seconds is None) == (advice is not None)


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_sink_cancels_what_a_relay_without_the_key_mixed_in(loss):
    edges = [["s", "relay"], ["s", "bad"], ["bad", "relay"], ["relay", "t"]]
    scenario = {
        "topology": {"edges": edges, "sinks": ["t"]},
        "links": {"loss": loss},
        "adversaries": [{"node": "bad"}],
        "transfer": {"mode": "gossip"},
        "payload": {"size": "100 kB"},
    }
    result = emulator.run(scenario)
    assert result.delivered
    assert result.received_bytes["polluted"] > 30_000


def keyless_relay(polluters, **tables):
    edges = [["s", "relay"], ["relay", "t"]]
    edges += [edge for name in polluters for edge in (["s", name], [name, "relay"])]
    scenario = {
        "topology": {"edges": edges, "sinks": ["t"]},
        "adversaries": [{"node": name} for name in polluters],
        "transfer": {"mode": "gossip", "patience": "1 s"},
        "payload": {"size": "20 kB"},
    }
    return emulator.run(scenario | tables)


def test_a_relay_keeps_as_much_pollution_as_the_trap_can_cancel():
    assert keyless_relay(["bad", "worse"]).delivered


def test_in_a_small_field_a_relay_is_not_misled_by_packets_that_are_redundant_by_chance():
    assert keyless_relay(["bad"], code={"field": 2}, links={"loss": 0.2}).delivered


def full_mesh(strategy, chunks):
    """The time for 16 nodes that all know each other, in uploads of the payload."""
    scenario = {
        "topology": {"graph": nx.complete_graph(16), "source": 0},
        "nodes": {"upload": "1 Mbit/s"},
        "transfer": {"mode": "gossip"},
        "gossip": {"strategy": strategy},
        "code": {"generation_size": chunks},
        "payload": {"size": "20 kB"},
    }
    return emulator.run(scenario).transfer_seconds / 0.16


def test_nodes_pass_a_whole_message_on_to_different_neighbours():
    assert 4 < full_mesh("whole", 8) < 10  # 4 if its holders double each time, 15 if one serves all


def test_nodes_begin_with_different_chunks():
    assert full_mesh("reed-solomon", 32) < 1.88


def test_queries_stay_frequent_while_a_lossy_neighbour_answers():
    scenario = {
        "topology": {"edges": [["s", "t"]]},
        "links": {"loss": 0.3, "delay": "10 ms"},
        "transfer": {"mode": "gossip"},
        "code": {"payload_symbols": 300},
        "payload": {"size": "100 kB"},
    }
    assert emulator.run(scenario).transfer_seconds < 1.6


def test_the_trap_check_returns_only_combinations_of_the_sources_packets():
    code, rng = (
        make_code("trapping", generation_size=32, payload_symbols=60, trap_size=7),
        np.random.default_rng(1),
    )
    field, sent = code.field, code.encode(rng.bytes(code.data_bytes))
    for rank, passed in ((3, 17), (4, 0)):  # a trap of 7 keeps 4 symbols for the check itself
        check, errors = TrapCheck(code, 0), field.random(rng, rank, code.packet_symbols)
        mixed = field.matmul(field.random(rng, 20, len(sent) + rank), np.vstack([sent, errors]))
        clean = [packet for packet in map(check, mixed) if packet is not None]
        assert len(clean) == passed
        assert field.rank(np.vstack([sent, *clean])) == len(sent)


def test_any_half_of_the_reed_solomon_chunks_give_the_data():
    signer, rng, data = MessageSigner(b"key"), np.random.default_rng(0), b"three chunks"
    source = ReedSolomon(signer, 0, 3, rng)
    source.fill(data)
    chunks = [source.packet_for(peer) for peer in "aaabbb"]
    assert len(set(chunks)) == 6
    for subset in combinations(chunks, 3):
        node = ReedSolomon(signer, 0, 3, rng)
        assert [node.add("s", chunk, True) for chunk in subset] == ["innovative"] * 3
        assert node.data == data


def test_a_message_is_bound_to_its_generation_and_to_each_of_its_bytes():
    signer = MessageSigner(b"key")
    message = signer.sign(MessageKind.STATUS, 7, b"\x05")
    flipped = [message[:i] + bytes([b ^ 1]) + message[i + 1 :] for i, b in enumerate(message)]
    assert signer.is_intact(7, message)
    assert not signer.is_intact(8, message)
    assert not any(signer.is_intact(7, other) for other in (*flipped, b"", message[:-1]))


def test_a_filter_checks_one_packet_at_a_time():
    quick, slow = (gossip(filters__nodes="all", filters__check_time=t) for t in (0, "20 ms"))
    assert quick.arrival_max_seconds < 32 * 0.02
    assert min(sink.arrival_seconds for sink in slow.sinks.values()) > 32 * 0.02


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_node_that_comes_back_is_reached_soon_after(strategy):
    result = gossip(failures=[{"node": "n5", "until": "100 s"}], gossip__strategy=strategy)
    assert 100 < result.sinks["n5"].arrival_seconds < 102
    assert result.arrival_p50_seconds < 1


def test_a_run_ends_although_a_node_never_comes_back():
    result = gossip(failures=[{"node": "n5"}], transfer__patience="100 s")
    assert set(result.sinks) - reached(result) == {"n5"}
    assert result.packet_hops < 1.5 * gossip().packet_hops


def test_a_run_ends_at_once_when_every_sink_has_failed():
    result = gossip(topology__nodes=10, code__scheme="plain", links__noise=1e-3)
    assert result.reached == 0 and result.transfer_seconds < 2


def test_links_share_their_nodes_upload():
    async def main(settings):
        star = {"topology": {"edges": [["s", "a"], ["s", "b"]]}, "nodes": {"upload": "8 kbit/s"}}
        async with emulator.open_network(star, settings={"links.delay": 0} | settings) as network:
            for peer in "aba":
                network["s"].send(peer, bytes(1000))
            free = network["s"].ready_at()
            return free, [(await network[peer].receive())._arrival for peer in "aba"]

    assert emulator.simulate(main({})) == (pytest.approx(3), pytest.approx([1, 2, 3]))
    slow = {"links.overrides": [{"link": ["s", "a"], "rate": "2 kbit/s"}]}
    assert emulator.simulate(main(slow))[1] == pytest.approx([4, 2, 8])


def test_shares_and_ranges_are_drawn_from_the_seed():
    overrides = [{"share": "20%", "upload": "1 Gbit/s"}, {"names": ["n1"], "upload": "1 Mbit/s"}]
    changes = {"topology__nodes": 101, "nodes__overrides": overrides, "filters__nodes": "30%"}
    wired = wiring(**changes, adversaries=attackers("jam", 0.05))
    speeds = sorted(round(speed / wired.uploads["n1"]) for speed in wired.uploads.values())
    assert speeds == [1] + [50] * 80 + [1000] * 20
    assert (len(wired.filters), len(wired.attackers), len(wired.network.sinks)) == (30, 5, 95)
    links = wired.blueprint.links
    delays = {(link.tail, link.head): link.model.longest_delay for link in links}
    assert all(
        0.01 <= delay == delays[head, tail] <= 0.09 for (tail, head), delay in delays.items()
    )
    assert np.mean(list(delays.values())) == pytest.approx(0.05, abs=0.005)
    assert wired.filters == wiring(**changes).filters != wiring(**changes, seed=2).filters


@pytest.mark.parametrize(("nodes", "degree"), [(10, 3), (9, 8), (40, 36)])
def test_random_regular_is_regular(nodes, degree):
    graph = generate("random-regular", nodes=nodes, degree=degree)
    assert (len(graph), set(dict(graph.degree).values())) == (nodes, {degree})
    assert nx.Graph(graph).size() == nodes * degree // 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"topology__nodes": 10_000, "payload__size": "2 MB"}, "payload.size: .* limit is 8 GiB"),
        ({"topology__nodes": 10_000, "topology__degree": 102}, "limit of 500,000"),
        ({"topology__nodes": 9, "topology__degree": 3}, "topology.degree: .* both be odd"),
        ({"links__delay": {"min": "2 ms", "max": "1 ms"}}, "links.delay: max must be at least"),
        ({"links__delay": {"min": "2 ms"}}, "links.delay.max: is required"),
        ({"topology__sinks": "n2"}, 'topology.sinks: expected a list of nodes, or "all"'),
        ({"adversaries": attackers("jam", "150%")}, "random_nodes: expected a count"),
        ({"adversaries": attackers("jam", "100%")}, "no honest node is left"),
        ({"nodes__overrides": [{"upload": "1 Mbit/s"}]}, "exactly one of names, share"),
        ({"transfer__mode": "adaptive"}, "nodes.upload: has no effect on a multicast"),
        ({"filters__check_time": "1 ms"}, "check_time: has no effect without filters.nodes"),
        ({"gossip__strategy": "reed-solomon", "code__generation_size": 200}, "at most 128"),
    ],
)
def test_bad_settings_name_their_key(changes, message):
    with pytest.raises(emulator.ScenarioError, match=message):
        gossip(**changes)


def test_a_baseline_says_what_it_ignores():
    (notice,) = gossip(gossip__strategy="chunks", filters__nodes="all").notices
    assert notice.startswith("filters.nodes: no effect on the strategy chunks")


def test_all_nodes_may_be_the_sinks_of_a_multicast():
    result = emulator.run(
        "butterfly-jammed",
        settings={"topology.sinks": "all", "adversaries.0.probability": 0.1, "payload.size": 9000},
    )
    assert (result.delivered, set(result.sinks)) == (True, {"a", "b", "d", "t1", "t2"})


def test_progress_moves_before_any_node_has_decoded():
    shares = []
    gossip(nodes__upload="1 Mbit/s", progress=lambda done, total: shares.append(done / total))
    assert shares == sorted(shares)
    assert len({round(share, 1) for share in shares}) >= 8


def test_the_commands_fit_on_a_screen(ncemu):
    flags = ["--set", "payload.size=9000", "--set", "topology.nodes=80"]
    ran = ncemu("run", "gossip-block", *flags, "--output", "out", "--report", "page.html")
    assert "reached 75 of 75 honest sinks" in ran.stdout
    assert len(ran.stdout.splitlines()) < 20
    assert all(f'id="{name}"' in Path("page.html").read_text() for name in ("reached", "bandwidth"))
    assert "not for gossip" in ncemu("plan", "gossip-block", *flags).stdout
    changes = {"topology__degree": 3, "adversaries": attackers("drop", "40%")}
    outlook = emulator.plan("gossip-block", settings=changed(changes)).gossip
    assert outlook.sinks_with_honest_path == len(with_honest_path(**changes)) < 17


def test_a_sweep_has_the_columns_and_resumes_with_them():
    def rows(trials, output):
        vary = {"code.scheme": ["plain", "sparse-graph"]}
        changes = {"adversaries": attackers("jam"), "sweep__vary": vary}
        settings = changed(changes | {"sweep__trials": trials})
        return emulator.sweep("gossip-block", settings=settings, output=output)

    rows(1, "resumed.csv")
    for resumed, fresh in zip(rows(2, "resumed.csv"), rows(2, "fresh.csv"), strict=True):
        for name in ("reached", "copies_received", "arrival_p99_seconds", "flow_bound"):
            assert resumed[name] == pytest.approx(fresh[name])
    with Path("fresh.csv").open() as file:
        plain, trapped = csv.DictReader(file)
    assert (plain["arrival_max_seconds"], trapped["reached"]) == ("", "1")
    assert float(trapped["arrival_p99_seconds"]) > float(trapped["arrival_bound_seconds"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["udp", "mqtt"])
@pytest.mark.parametrize(
    "changes", [{}, {"filters__nodes": "all"}, {"gossip__strategy": "chunks"}], ids=str
)
def test_thirty_nodes_gossip_over_a_real_transport(kind, changes):
    result = gossip(transport__kind=kind, adversaries=attackers("jam"), output="out", **changes)
    assert (result.reached, result.copies_received > 1) == (1, True)
    assert len({path.read_bytes() for path in Path("out").iterdir()}) == 1


@pytest.mark.slow
def test_rlnc_comes_nearest_to_the_bound_on_a_mesh_of_500():
    mesh = {"topology__nodes": 500, "topology__degree": 8, "payload__size": "2 MB"}
    results = [gossip(**mesh, gossip__strategy=strategy) for strategy in STRATEGIES]
    times, bound = (
        [result.arrival_p99_seconds for result in results],
        results[0].arrival_bound_seconds,
    )
    assert times == sorted(times)
    assert bound < times[0] <= 1.65 * bound
    assert results[0].copies_received <= 1.6
    # What a separate, simpler program of each baseline takes on such a mesh.
    assert all(
        time <= 1.15 * other for time, other in zip(times[1:], (1.03, 1.33, 3.84), strict=True)
    )


@pytest.mark.slow
def test_five_percent_of_polluters_cost_little_time():
    mesh = {"topology__nodes": 200, "topology__degree": 8, "payload__size": "1 MB"}
    clean = gossip(**mesh).arrival_max_seconds
    for attack, filters in (("jam", 0), ("insider", "all")):
        result = gossip(**mesh, adversaries=attackers(attack, "5%"), filters__nodes=filters)
        assert result.arrival_max_seconds <= 1.25 * clean
    assert gossip(**mesh, adversaries=attackers("jam", "5%"), code__scheme="plain").reached < 0.1
    changes = mesh | {"adversaries": attackers("drop", "20%"), "links__loss": "5%"}
    assert reached(gossip(**changes)) == with_honest_path(**changes)


@pytest.mark.slow
def test_a_node_holds_little_more_than_the_payload():
    gossip()
    tracemalloc.start()
    gossip(topology__nodes=100, topology__degree=8, payload__size="1 MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 100 * 1e6


@pytest.mark.slow
def test_the_published_broadcast_to_ten_thousand_nodes():
    """The simulation of potuz, ethresear.ch/t/21370: 40 peers each, and 10 chunks."""
    size, draw, useless = 10_000, random.Random(1), []
    pairs = ((n, (n + k) % size) for n in range(size) for k in draw.sample(range(1, size), 40))
    code = make_code("plain", generation_size=10, payload_symbols=22)
    scenario = {"topology": {"graph": nx.DiGraph(pairs)}, "links": {"delay": "999 ms"}}

    async def peer(node, held):
        has_sent = False
        while True:
            if held.rank and not has_sent:
                has_sent = True
                for other in node.successors:
                    node.send(other, held.packet())
            message = await node.receive()
            while message is not None:  # all the chunks of one hop
                useless.append(not held.add(message.data))
                message = await node.receive(until=node.now + 0.1)
            await asyncio.sleep(-node.now % 2)

    async def main():
        async with emulator.open_network(scenario) as network:
            held = {name: Recoder(code, node.rng) for name, node in network.items()}
            for packet in code.encode(bytes(code.data_bytes)):
                held["0"].add(packet)
            tasks = [asyncio.create_task(peer(network[name], held[name])) for name in network]
            shares = []
            for hop in range(4):
                await asyncio.sleep(2 if hop else 1.5)
                shares.append(sum(recoder.rank == 10 for recoder in held.values()) / len(tasks))
            return shares

    shares = emulator.simulate(main())
    assert shares[2] < 0.99 <= shares[3]
    assert sum(useless) == pytest.approx(299_170, rel=0.01)
