"""The sliding window and ARQ deliver in order, soon, and never the wrong bytes."""

import tracemalloc

import galois
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from emulator.network.link import Link
from emulator.network.packet import Message
from emulator.protocols.programs import ProtocolNode
from emulator.protocols.streaming import coding, rlnc, selective_repeat
from emulator.protocols.streaming.coding import Coded, WindowDecoder, WindowRecoder
from emulator.protocols.streaming.frames import Framer

BUTTERFLY, FIVE_HOPS = {"kind": "butterfly"}, {"kind": "line", "hops": 5}
TWO_HOPS = {"edges": [["s", "r"], ["r", "t"]]}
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
    assert result.delivered and result.transfer_seconds < 6 and result.packet_hops < 1000


@both
def test_a_slow_stream_leaves_the_links_idle(mode):
    traffic = {"rate": "800 bit/s", "message_size": 100}
    result = run(mode, TWO_HOPS, 20, links={"delay": "100 ms"}, traffic=traffic)
    assert result.delivered and result.packet_hops < 20 * 60


@both
def test_a_sink_that_is_cut_off_does_not_hold_up_the_other(mode):
    result = run(mode, FORK, 1200, failures=[{"node": "b"}], transfer={"patience": "0.3 s"})
    assert [sink.delivered for sink in result.sinks.values()] == [True, False]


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
