"""What both multicasts do on a network that tells nobody of a loss."""

import asyncio
import cProfile
import io
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emulator
from codec import make_code
from emulator.coding.slots import slots_in_round
from emulator.planning.planner import make_plan
from emulator.protocols.copies import Copy
from emulator.protocols.multicast.reception import decode, measured
from emulator.protocols.payload import PayloadReader, preamble
from emulator.results.tally import Report
from emulator.transports.job import Job
from emulator.transports.memory import run_in_memory

SCENARIOS = Path(__file__).parent / "scenarios"
SMALL = {"code.generation_size": 16, "code.payload_symbols": 100, "payload.size": 10_000}
either_mode = pytest.mark.parametrize("mode", ["planned", "adaptive"])


def line(hops, **links):
    return {"topology": {"kind": "line", "hops": hops}, "links": links}


def arrivals(scenario, settings):
    """Every packet that arrives, with its time; and the outcome."""
    seen, plan = [], make_plan(emulator.load_scenario(scenario, settings))
    outcome = run_in_memory(Job(plan, watchers=[lambda *_: lambda *packet: seen.append(packet)]))
    return seen, outcome


@either_mode
def test_every_node_is_a_task(mode):
    tasks = set()

    def look(done, total):
        tasks.update(task.get_name() for task in asyncio.all_tasks())

    assert emulator.run(
        "butterfly-jammed", settings=SMALL | {"transfer.mode": mode}, progress=look
    ).delivered
    assert tasks >= {f"node {name}" for name in ("s", "a", "b", "c", "d", "t1", "t2")}


@either_mode
def test_nothing_but_whole_packets_crosses_a_link(mode):
    seen, outcome = arrivals(line(3, loss=0.3), SMALL | {"transfer.mode": mode})
    assert outcome.delivered and all(message.data.shape == (116,) for _, message in seen)
    lost = outcome.traffic.emulated_losses
    assert lost > 0 and len(seen) <= outcome.traffic.packet_hops - lost


def test_a_relay_that_misses_a_packet_still_sends_every_round_on_time():
    failure = {"link": ["s", "r1"], "at": "4.5 ms", "until": "7.5 ms"}
    by_hand = {"transfer.rounds": 20, "code.scheme": "plain", "payload.size": 0}
    seen, outcome = arrivals(line(2) | {"failures": [failure]}, SMALL | by_hand)
    at_sink = [time for time, message in seen if message.sender == "r1"]
    assert at_sink == pytest.approx([0.004 + 0.001 * number for number in range(20)], rel=1e-5)
    assert (outcome.delivered, outcome.traffic.emulated_losses) == (True, 3)


def test_a_jammer_that_receives_nothing_still_fills_its_slots():
    scenario = {
        "topology": {"kind": "parallel", "paths": 3, "hops": 3},
        "failures": [{"node": "p1r1"}],
        "adversaries": [{"node": "p1r2"}],
    }
    result = emulator.run(scenario, settings=SMALL)
    assert (result.delivered, result.sinks["t"].injected_rank_max) == (True, result.rounds)


def test_an_attempt_that_is_lost_whole_uses_up_a_retry():
    changes = SMALL | {"transfer.rounds": 16, "code.scheme": "plain", "payload.size": 0}
    result = emulator.run(line(2, loss=1), settings=changes)
    assert (result.attempts, result.timeouts, result.sinks["t"].failed_attempts) == (4, 0, 4)
    assert result.sinks["t"].last_failure == "no packets arrived"


def test_a_sink_reports_the_moment_it_decodes_and_the_source_stops_that_generation():
    side = {
        "topology": {"edges": [["s", "t"], ["s", "x"], ["x", "t"]]},
        "links": {"overrides": [{"link": ["x", "t"], "delay": "1 h"}]},
        "transfer": {"mode": "adaptive", "rounds": 5000},
    }
    result = emulator.run(side, settings=SMALL | {"payload.size": 0})
    assert result.delivered and result.transfer_seconds == pytest.approx(0.016 + 0.002)
    assert result.packet_hops < 3 * 20


@either_mode
def test_a_short_queue_drops_a_round_s_last_packets_and_gets_a_notice(mode):
    links = {"capacity": 2, "queue": 0}
    result = emulator.run(
        line(1, **links), settings=SMALL | {"transfer.mode": mode, "code.generation_size": 32}
    )
    assert result.delivered and result.queue_drops == result.packet_hops
    assert "a queue of 1 would hold them" in result.notices[0]
    roomy = emulator.run(
        line(3, capacity=2, queue=1, loss=0.1), settings=SMALL | {"transfer.mode": mode}
    )
    assert (roomy.delivered, roomy.queue_drops, roomy.notices) == (True, 0, ())


@pytest.mark.slow
def test_rounding_errors_never_add_up_to_a_late_packet():
    scenario = line(2, capacity=3, round="7 min", delay="0.3 ms")
    changes = {"code.scheme": "plain", "code.payload_symbols": 4, "payload.size": "0.5 MB"}
    result = emulator.run(scenario, settings=changes | {"code.generation_size": 30})
    assert result.transfer_seconds > 1e7
    assert result.delivered and result.sinks["t"].failed_attempts < 0.01 * result.attempts


def test_an_outage_costs_its_own_time_and_few_packets():
    result = emulator.run(SCENARIOS / "outage.toml")
    assert result.delivered and result.transfer_seconds == pytest.approx(54.9, rel=0.05)
    assert result.packet_hops - result.emulated_losses == pytest.approx(2176, rel=0.01)
    assert result.emulated_losses < 0.25 * 30e6 / (8 * 1432)


def test_bursts_follow_a_link_that_gets_faster():
    result = emulator.run(SCENARIOS / "speed-rises.toml")
    assert (result.transfer_seconds, result.packet_hops) == pytest.approx((11.45, 7200), rel=0.01)
    assert result.sinks["t"].packets_per_round <= 1


@either_mode
@pytest.mark.parametrize("hops", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_speed_that_comes_too_late_changes_nothing(mode, hops):
    slow = emulator.load_scenario(SCENARIOS / "speed-ratio.toml", {"transfer.mode": mode})
    if hops > 1:  # the slow link is in the middle, where the source cannot see it
        override = {"link": ["r1", "r2"], "rate": "100 kbit/s", "until": "1 h"}
        changes = line(hops, rate="100 Mbit/s", overrides=[override])
        slow = emulator.load_scenario(slow, changes)
    result = emulator.run(slow)
    assert result.delivered and result.transfer_seconds == pytest.approx(3.7, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("link", [["s", "r1"], ["r1", "t"]])
def test_a_lasting_fade_to_a_thousandth_is_carried_at_the_new_speed(link):
    fade = {"link": link, "rate": "100 kbit/s", "at": "20 ms"}
    changes = {"transfer.mode": "adaptive", "payload.size": "0.7 MB"}
    result = emulator.run(line(2, rate="100 Mbit/s", overrides=[fade]), settings=changes)
    assert result.delivered and result.share_of_bound > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_min_cut_that_divides_the_generation_is_carried_like_any_other(seed):
    graph = nx.barabasi_albert_graph(50, 2, seed=seed)
    source, sink = sorted(graph, key=graph.degree, reverse=True)[:2]
    scenario = {"topology": {"graph": graph, "source": source, "sinks": [sink]}}
    changes = {"links.rate": "10 Mbit/s", "transfer.mode": "adaptive", "payload.size": "20 MB"}
    assert round(emulator.run(scenario, settings=changes).share_of_bound, 2) >= 0.95


@given(share=st.floats(0.01, 5), rounds=st.integers(1, 300))
def test_a_fractional_share_gets_its_slots_in_the_long_run(share, rounds):
    slots = sum(slots_in_round(share, number) for number in range(rounds))
    assert slots == pytest.approx(share * rounds - 0.5, abs=0.501)


@given(
    data=st.binary(max_size=60), sizes=st.lists(st.integers(1, 40), min_size=1), random=st.randoms()
)
def test_a_copy_is_whole_only_with_its_last_piece_and_keeps_what_it_holds(data, sizes, random):
    stream, pieces = (
        PayloadReader(len(data), io.BytesIO(data).read, preamble(len(data), ".txt")),
        [],
    )
    while stream.left:
        pieces.append(stream.read(sizes[len(pieces) % len(sizes)]))
    random.shuffle(pieces)
    copy = Copy(Path("sink"))
    for offset, piece in pieces:
        assert not copy.is_whole
        copy.store(offset, piece[: len(piece) // 2])
        copy.store(offset, piece)
        copy.store(offset, bytes(len(piece)))
    assert copy.finish(is_right=True).file == Path("sink.txt")
    assert Path("sink.txt").read_bytes() == data


@pytest.mark.parametrize("scheme", ["sparse-graph", "trapping", "gabidulin", "plain"])
@pytest.mark.parametrize("error_rank", [0, 1])
def test_a_report_has_the_ranks_of_the_packets_whichever_symbol_was_changed(scheme, error_rank):
    sizes = {"generation_size": 4, "payload_symbols": 40}
    code = make_code(scheme, **sizes, error_rank=error_rank * (scheme != "plain"), key=b"key")
    sent = code.encode(np.random.default_rng(1).bytes(code.data_bytes))
    for place in range(code.packet_symbols):
        packets = sent.copy()
        packets[1, place] ^= 1
        _, report = decode(code, packets, Report(0, 0, 0, False))
        assert measured(code, packets, sent, report).injected_rank == 1


@pytest.mark.slow
def test_ten_times_the_links_take_at_most_eleven_times_the_function_calls():
    def calls(nodes):
        topology = {"kind": "random-dag", "nodes": nodes, "links": 5 * nodes}
        tables = {"topology": topology, "transfer": {"rounds": 8}, "payload": {"size": "200 kB"}}
        with cProfile.Profile() as profile:
            assert emulator.run(tables).delivered
        return sum(entry.callcount for entry in profile.getstats())

    calls(20)  # this one imports modules and loads the kernels
    assert calls(1000) < 11 * calls(100)
