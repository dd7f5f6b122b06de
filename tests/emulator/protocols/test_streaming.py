"""The sliding window and ARQ deliver in order, soon, and never the wrong bytes."""

import asyncio
import math
import random
import tracemalloc
from pathlib import Path

import galois
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from emulator.network.link import Link
from emulator.network.packet import Message
from emulator.planning.plan import Plan
from emulator.protocols.programs import ProtocolNode
from emulator.protocols.streaming import coding, rlnc, selective_repeat
from emulator.protocols.streaming.coding import Coded, WindowDecoder, WindowRecoder
from emulator.protocols.streaming.frames import Framer

BUTTERFLY, FIVE_HOPS = {"kind": "butterfly"}, {"kind": "line", "hops": 5}
ONE_HOP, TWO_HOPS = {"edges": [["s", "t"]]}, {"edges": [["s", "r"], ["r", "t"]]}
FORK = {"edges": [["s", "a"], ["a", "t1"], ["s", "b"], ["b", "t2"]], "sinks": ["t1", "t2"]}
both = pytest.mark.parametrize("mode", ["sliding-window", "arq"])


def run(mode, topology, packets, symbols=100, **tables):
    scenario = {"topology": topology, "payload": {"size": packets * symbols}} | tables
    changes = {"transfer.mode": mode, "code.payload_symbols": symbols}
    return emulator.run(scenario, settings=changes)


def delays(mode, packets):
    """In packet times, over one link: 10% loss, a delay of 50, load 0.7, and no feedback lost."""
    topology = {"edges": [["s", "t"], ["t", "s"]], "source": "s", "sinks": ["t"]}
    links = {"delay": "50 ms", "overrides": [{"link": ["s", "t"], "loss": 0.1}]}
    traffic = {"rate": "560 kbit/s", "message_size": 100}
    result = run(mode, topology, packets, links=links, traffic=traffic)
    assert result.delivered
    return 1000 * result.sinks["t"].delay_mean_seconds, 1000 * result.sinks["t"].delay_p99_seconds


def ideal_arq_delay(packets, load=0.7, loss=0.1, one_way=51):
    """Each loss costs exactly a round trip, and a packet waits for all those before it."""
    offered = np.arange(packets) / load
    losses = np.random.default_rng(1).geometric(1 - loss, packets) - 1
    return np.mean(np.maximum.accumulate(offered + one_way + 2 * one_way * losses) - offered)


def test_the_sliding_window_repairs_a_loss_without_a_round_trip():
    mean, p99 = delays("sliding-window", 3000)
    assert 51 < mean <= 56 and p99 <= 75


@pytest.mark.slow
def test_arq_pays_a_round_trip_for_each_loss():
    mean, _ = delays("arq", 8000)
    assert mean == pytest.approx(189, rel=0.1)
    assert mean == pytest.approx(ideal_arq_delay(200_000), rel=0.1)


@pytest.mark.parametrize("topology", [BUTTERFLY, FIVE_HOPS])
def test_a_file_gets_nine_tenths_of_the_min_cut(topology):
    result = run("sliding-window", topology, 1500, links={"loss": 0.1})
    min_cut = 0.9 * (2 if topology is BUTTERFLY else 1)
    assert result.delivered and 0.9 <= 1.5 / result.transfer_seconds / min_cut <= 1.02


@pytest.mark.slow
def test_arq_gets_the_product_of_its_links_success_rates():
    result = run("arq", FIVE_HOPS, 2000, links={"loss": 0.1})
    assert 2 / result.transfer_seconds == pytest.approx(0.9**5, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("topology", [BUTTERFLY, FIVE_HOPS])
def test_headers_leave_nine_tenths_where_bits_count(topology):
    links = {"loss": 0.1, "rate": "10 Mbit/s"}
    assert run("sliding-window", topology, 6000, 1400, links=links).share_of_bound >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "value", "cost"),
    [
        (rlnc, "IDLE_REPAIRS", 0, lambda: delays("sliding-window", 2000)[0]),
        (rlnc, "MOST_OVERDUE", 64, lambda: seconds(FIVE_HOPS)),
        (rlnc, "MOST_UNSEEN", 9999, lambda: seconds(TWO_HOPS, rate="1 Mbit/s", loss=0.7)),
        (rlnc, "MOST_WAITING", 0, lambda: seconds(FIVE_HOPS, rate="1 Mbit/s")),
        (coding, "RELAY_PACKETS", 1, lambda: seconds(FIVE_HOPS, burst=4)),
        (
            selective_repeat,
            "WINDOW_ROUND_TRIPS",
            1,
            lambda: seconds(TWO_HOPS, "arq", delay="70 ms"),
        ),
    ],
)
def test_each_tuned_number_matters(monkeypatch, module, name, value, cost):
    tuned = cost()
    monkeypatch.setattr(module, name, value)
    assert cost() > 1.05 * tuned


def seconds(topology, mode="sliding-window", **links):
    return run(mode, topology, 2000, links={"loss": 0.1} | links).transfer_seconds


def test_the_sliding_window_keeps_a_long_link_busy():
    result = run("sliding-window", ONE_HOP, 1500, links={"delay": "1 s"})
    assert result.transfer_seconds == pytest.approx(1.5 + 1)


def test_the_sliding_window_sends_far_fewer_acknowledgements_than_packets():
    assert run("sliding-window", ONE_HOP, 200).packet_hops < 1.4 * 200


def test_acknowledgements_do_not_overflow_a_slow_way_back():
    topology = {"edges": [["s", "t"], ["s", "r"], ["r", "t"]]}
    links = {"queue": 10, "overrides": [{"link": ["s", "t"], "capacity": 12}]}
    assert run("sliding-window", topology, 300, links=links).queue_drops == 0


def test_arq_wastes_nothing_on_a_lossy_link_without_delay():
    result = run("arq", ONE_HOP, 1500, links={"loss": 0.3, "delay": 0})
    assert result.transfer_seconds < 1.07 * 1.5 / 0.7


def test_arq_does_not_take_a_growing_queue_for_loss():
    slow = {"link": ["r", "t"], "capacity": 1, "at": "20 ms"}
    links = {"loss": 0.05, "delay": "10 ms", "capacity": 5, "overrides": [slow]}
    assert run("arq", TWO_HOPS, 400, links=links).packet_hops < 1.15 * 4 * 400


def test_arq_does_not_take_reordering_for_loss():
    links = {"delay": "20 ms", "jitter": "20 ms"}
    assert run("arq", ONE_HOP, 200, links=links).packet_hops <= 2 * 200


def test_arq_times_each_frame_of_a_slow_stream_by_itself():
    traffic = {"rate": "8 kbit/s", "message_size": 100}
    result = run("arq", TWO_HOPS, 300, links={"loss": 0.2, "delay": "20 ms"}, traffic=traffic)
    assert result.sinks["t"].delay_mean_seconds < 0.27


@both
def test_a_link_that_sends_in_bursts_is_filled(mode):
    Path("bursts.down").write_text("50\n" * 50)  # 50 packets at once, every 50 ms
    result = run(mode, ONE_HOP, 400, 1400, links={"loss": 0.1, "trace": "bursts.down"})
    assert result.transfer_seconds < 0.4 / 0.9 + 6 * 0.05


@both
def test_a_host_that_is_late_costs_neither_time_nor_packets(mode, monkeypatch):
    """As on a real transport, timers ring on even milliseconds and packets are up to 4 ms late."""
    sleep, send, rng = asyncio.sleep, ProtocolNode.send, random.Random(1)

    async def sleep_late(seconds):
        now = asyncio.get_running_loop().time()
        await sleep(seconds and math.ceil((now + seconds) / 0.002) * 0.002 - now)

    def send_late(node, *packet):
        asyncio.get_running_loop().call_later(0.004 * rng.random(), send, node, *packet)

    monkeypatch.setattr(Plan, "is_real_time", True)
    monkeypatch.setattr(asyncio, "sleep", sleep_late)
    monkeypatch.setattr(ProtocolNode, "send", send_late)
    result = run(mode, ONE_HOP, 400, links={"capacity": 2, "delay": 0})
    assert result.transfer_seconds < 1.15 * 0.2 and result.packet_hops <= 2.05 * 400


@both
def test_a_graph_with_cycles_and_reordering_links(mode):
    topology = {"graph": nx.grid_2d_graph(3, 3), "source": (0, 0), "sinks": [(2, 2), (1, 1)]}
    assert run(mode, topology, 150, links={"loss": 0.2, "jitter": "8 ms"}).delivered


@both
def test_queues_stay_short_behind_a_link_that_slows_down(mode):
    slow = {"link": ["r", "t"], "capacity": 1, "at": "20 ms"}
    links = {"capacity": 5, "queue": 100, "overrides": [slow]}
    result = run(mode, TWO_HOPS, 600, links=links)
    assert result.delivered and result.queue_drops == 0 and result.transfer_seconds < 0.65


@both
def test_an_outage_is_outlasted_with_few_packets(mode):
    failures = [{"node": "r", "at": "20 ms", "until": "5 s"}]
    result = run(mode, TWO_HOPS, 100, failures=failures)
    assert result.delivered and result.transfer_seconds < 6 and result.packet_hops < 600


@both
def test_a_slow_stream_leaves_the_links_idle(mode):
    traffic = {"rate": "800 bit/s", "message_size": 100}
    result = run(mode, TWO_HOPS, 20, links={"delay": "100 ms"}, traffic=traffic)
    assert result.delivered and result.packet_hops < 20 * 60


@both
def test_a_sink_that_is_cut_off_does_not_hold_up_the_other(mode):
    result = run(mode, FORK, 1200, failures=[{"node": "b"}], transfer={"patience": "0.3 s"})
    assert [sink.delivered for sink in result.sinks.values()] == [True, False]


@pytest.mark.parametrize(("until", "is_waited_for"), [("5 s", True), ("100 s", False)])
def test_the_source_waits_some_seconds_for_a_sink_that_is_down(until, is_waited_for):
    result = run("arq", FORK, 300, failures=[{"node": "b", "until": until}])
    assert result.sinks["t1"].arrival_seconds < 10
    assert result.sinks["t2"].delivered == is_waited_for


def test_a_sink_is_given_up_well_before_a_given_patience_ends_the_run():
    result = run("arq", FORK, 300, failures=[{"node": "b"}], transfer={"patience": "5 s"})
    assert 3 < result.sinks["t1"].arrival_seconds < 4.5


def test_a_distant_sink_is_not_given_up_before_it_can_answer():
    links = {"round": "0.3 s", "overrides": [{"link": ["b", "t2"], "delay": "5 s"}]}
    assert run("arq", FORK, 600, links=links).delivered


@both
@pytest.mark.parametrize("attack", ["jam", "flip", "low-rank", "replay", "insider"])
def test_under_attack_a_sink_fails_openly_and_the_other_goes_on(mode, attack):
    result = run(mode, FORK, 300, adversaries=[{"link": ["b", "t2"], "attack": attack}])
    spared, attacked = result.sinks.values()
    assert spared.delivered and not attacked.wrong
    if attack != "replay":  # which has nothing to replay at first, and may only delay
        assert 'transfer.mode = "adaptive"' in attacked.last_failure
        assert result.transfer_seconds < 1


def test_arq_names_the_cause_when_its_path_is_cut():
    result = run("arq", FORK, 10, adversaries=[{"node": "b", "attack": "drop"}])
    assert "uses no other" in result.sinks["t2"].last_failure
    result = run("arq", FORK, 10, links={"delay": "1 s"}, transfer={"patience": "1.5 s"})
    assert "no sink gained anything" in result.sinks["t2"].last_failure


def test_arq_sends_a_corrupted_packet_again():
    assert run("arq", TWO_HOPS, 200, adversaries=[{"node": "r", "probability": 0.5}]).delivered


@both
def test_duplicates_and_malformed_packets_do_no_harm(mode, monkeypatch):
    rng, send = np.random.default_rng(1), Link.send

    def send_with_extras(link, message, *arguments):
        data, number = message.data, message.generation
        extras = [(data, number), (b"", number), (np.ones(3, np.uint8), number)]
        extras += [(data, (1 << 64) - 1), (data + rng.bytes(3000), number)]
        extra = Message(message.sender, *extras[rng.integers(len(extras))], link.index)
        link.deliver(arguments[0] + 0.02 * rng.random(), extra)
        return send(link, message, *arguments)

    monkeypatch.setattr(Link, "send", send_with_extras)
    assert run(mode, BUTTERFLY, 150, links={"loss": 0.1}).delivered


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    mode=st.sampled_from(["sliding-window", "arq"]),
    seed=st.integers(0, 1000),
    loss=st.sampled_from([0, 0.1, 0.3]),
    attack=st.sampled_from([None, None, "jam", "flip", "replay", "low-rank", "header", "drop"]),
    probability=st.sampled_from([0.05, 1]),
)
def test_no_sink_of_a_random_dag_delivers_wrong_bytes(mode, seed, loss, attack, probability):
    attackers = [{"random_links": 2, "attack": attack, "probability": probability}] * bool(attack)
    transfer = {"patience": "0.2 s" if attack else "auto"}
    tables = {"links": {"loss": loss}, "adversaries": attackers, "transfer": transfer}
    result = run(mode, {"kind": "random-dag", "nodes": 7, "links": 12}, 25, seed=seed, **tables)
    assert not any(sink.wrong for sink in result.sinks.values())
    assert result.delivered or attack


@pytest.mark.slow
@both
def test_memory_does_not_grow_with_the_length_of_a_stream(mode, monkeypatch):
    deliver, peaks = ProtocolNode.deliver, {}

    def deliver_and_measure(node, data):  # the final comparison has a buffer of its own
        deliver(node, data)
        peaks["last"] = tracemalloc.get_traced_memory()[1]

    monkeypatch.setattr(ProtocolNode, "deliver", deliver_and_measure)

    def peak(packets):
        traffic = {"rate": "500 kbit/s", "message_size": 100}
        tracemalloc.start()
        try:
            assert run(mode, TWO_HOPS, packets, links={"loss": 0.1}, traffic=traffic).delivered
            return peaks["last"]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(10_000) < peak(1000) + 200_000


@pytest.mark.slow
@both
@pytest.mark.parametrize("kind", ["udp", "mqtt"])
def test_real_transports_carry_them(mode, kind):
    result = run(mode, BUTTERFLY, 300, 1400, links={"loss": 0.1}, transport={"kind": kind})
    assert result.delivered and result.transfer_seconds < 5


@pytest.mark.slow
@both
def test_a_real_run_ends_soon_after_a_sink_has_failed(mode):
    tables = {"adversaries": [{"link": ["b", "t2"]}], "transport": {"kind": "udp"}}
    result = run(mode, FORK, 300, **tables)
    assert result.sinks["t1"].delivered and "adaptive" in result.sinks["t2"].last_failure
    assert result.transfer_seconds < 5


@pytest.mark.slow
@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_frame_is_decoded_as_soon_as_galois_can_solve_for_it(seed):
    field, rng = galois.GF(256), np.random.default_rng(seed)
    frames, matrix = field(rng.integers(256, size=(12, 5))), field.Zeros((0, 12))
    decoder, recoder, decoded = WindowDecoder(5, 12), WindowRecoder(5, 12, rng), []
    for _ in range(20):
        start = int(rng.integers(12))
        end = min(12, start + int(rng.integers(1, 5)))
        recoder.add(packet := Coded.of(start, np.array(frames[start:end]), rng))
        packet = recoder.packet(0) if rng.random() < 0.2 else packet
        row = field.Zeros((1, 12))
        row[0, packet.start : packet.end] = packet.coefficients
        assert np.array_equal((row @ frames)[0], packet.payload)
        decoded += decoder.add(Coded.unpacked(*packet.packed(), 5))
        matrix = np.vstack([matrix, row]).row_reduce()
        solved = [np.array_equal(*pair) for pair in zip(matrix, field.Identity(12), strict=False)]
        assert decoded == [frame.tobytes() for frame in frames[: [*solved, False].index(False)]]


@given(st.binary(max_size=40), st.binary(max_size=60))
@settings(derandomize=True)
def test_only_the_sealed_frame_opens(data, other):
    framer = Framer(b"key")
    frame = framer.seal(3, data)
    assert framer.open(3, frame.rstrip(b"\0")) == data
    assert framer.open(3, other) is None and Framer(b"other").open(3, frame) is None
