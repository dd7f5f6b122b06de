"""Protocols that a user registers get what the built-in ones get."""

import asyncio
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import emulator
from codec import DecodeError

RING = {"topology": {"graph": nx.cycle_graph(6), "source": 0, "sinks": [2, 3]}}
LINE = {"topology": {"kind": "line", "hops": 2}}


@pytest.fixture(autouse=True)
def _protocols(_own_plugins):
    @emulator.register_protocol("flood")
    async def flood(node):
        if node.is_source:
            data = b"".join([part async for part in node.input])
        else:
            data = (await node.receive()).data
        if node.is_sink:
            node.deliver(data)
        for peer in node.neighbours:
            node.send(peer, data)

    @emulator.register_protocol("pass-on")
    async def pass_on(node):
        if node.is_source:
            async for part in node.input:
                await node.ready(node.successors[0])
                node.send(node.successors[0], part)
            return
        while True:
            data = (await node.receive()).data
            node.deliver(data) if node.is_sink else node.send(node.successors[0], data)


def run(scenario, mode, **changes):
    options = {
        key: changes.pop(key)
        for key in ("input", "output", "capture", "report", "processes")
        if key in changes
    }
    settings = {key.replace("__", "."): value for key, value in changes.items()}
    return emulator.run(
        scenario, settings={"transfer.mode": mode, "payload.size": 5000} | settings, **options
    )


@pytest.mark.parametrize(
    "where",
    [{}, {"transport__kind": "mqtt"}, pytest.param({"processes": True}, marks=pytest.mark.slow)],
    ids=str,
)
def test_a_flood_delivers_a_file_round_a_ring(where):
    Path("in.dat").write_bytes(data := np.random.default_rng(0).bytes(300_000))
    files = {"input": "in.dat", "output": "out", "capture": "run.pcap"}
    result = run(RING, "flood", links__rate="100 Mbit/s", **files, **where)
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == {
        "2.dat": data,
        "3.dat": data,
    }
    assert (result.delivered, result.mode) == (True, "flood")
    assert all(where and "could not keep up" in notice for notice in result.notices)
    assert Path("run.pcap").stat().st_size > 5 * 65_000
    if not where:
        assert result.transfer_seconds == pytest.approx(3 * (0.024 + 0.001))
        assert result.flow_bound_bits_per_second == pytest.approx(200e6 * 1400 / 1432)


def test_keys_without_a_meaning_are_null_and_the_command_prints_the_rest(ncemu):
    flags = ["butterfly-jammed", "--set", "adversaries=[]", "--set", "transfer.mode=flood"]
    document = ncemu("run", *flags, "--json").document
    assert [document[key] for key in ("rounds", "attempts", "bursts", "timeouts")] == [None] * 4
    assert (document["sinks"]["t1"]["generations"], document["queue_drops"]) == (None, 0)
    assert "every message took one slot" in document["notices"][0]
    assert "Delivered: every sink" in ncemu("run", *flags).stdout
    assert ncemu("plan", *flags, "--json").document["sinks"]["t1"]["min_cut"] == 2
    assert "not for flood" in ncemu("plan", *flags).stdout


def test_the_share_of_the_bound_is_measured_as_for_a_multicast():
    result = run(LINE, "pass-on", payload__size=1400 * 1000)
    assert result.transfer_seconds == pytest.approx(0.999 + 0.004)
    assert (result.flow_bound, result.share_of_bound) == (1, pytest.approx(1 / 1.003))


@pytest.mark.parametrize("kind", ["memory", "mqtt"])
def test_wrong_bytes_are_counted_and_never_saved(kind):
    result = run(
        LINE,
        "flood",
        adversaries=[{"node": "r1", "attack": "flip"}],
        output="out",
        transport__kind=kind,
    )
    assert (result.delivered, result.sinks["t"].wrong) == (False, 1)
    assert "other bytes" in result.sinks["t"].last_failure and not list(Path("out").iterdir())


def test_bytes_beyond_the_payload_are_wrong():
    @emulator.register_protocol("padded")
    async def padded(node):
        if node.is_source:
            node.send("t", b"".join([part async for part in node.input]) + b"\0")
        else:
            node.deliver((await node.receive()).data)

    sink = run({"topology": {"edges": [["s", "t"]]}}, "padded").sinks["t"]
    assert (sink.delivered, sink.wrong) == (False, 1) and "5,001 bytes" in sink.last_failure


def test_an_empty_payload_is_delivered_at_once():
    result = run(LINE, "flood", payload__size=0, output="out")
    assert (result.delivered, Path("out/t.bin").read_bytes()) == (True, b"")


def test_a_run_ends_when_nothing_more_can_happen_or_patience_runs_out():
    @emulator.register_protocol("tick")
    async def tick(node):
        while True:
            await asyncio.sleep(0.1)

    result = run(LINE, "pass-on", failures=[{"node": "r1", "at": "3.5 ms"}])
    assert result.transfer_seconds < 0.01
    assert "2,800 of 5,000 bytes, and nothing more can happen" in result.sinks["t"].last_failure
    result = run(LINE, "tick", transfer__patience="3 s")
    assert result.transfer_seconds == 3 and "for 3 s" in result.sinks["t"].last_failure


@pytest.mark.parametrize(
    ("pause", "changes"),
    [
        pytest.param(9, {"links__round": "10 us"}, id="some seconds"),
        pytest.param(900, {"links__round": "0.1 s"}, id="thousands of rounds"),
        pytest.param(45, {"payload__size": 1400 * 5000}, id="nine crossings"),
    ],
)
def test_the_automatic_patience_outlasts_a_slow_protocol(pause, changes):
    @emulator.register_protocol("slow")
    async def slow(node):
        if node.is_source:
            await asyncio.sleep(pause)
            node.send("t", b"".join([part async for part in node.input]))
        else:
            node.deliver((await node.receive()).data)

    assert run({"topology": {"edges": [["s", "t"]]}}, "slow", **changes).delivered


def test_the_automatic_patience_outlasts_the_pauses_of_a_poisson_stream():
    traffic = {"rate": "1 bit/s", "message_size": 10, "arrivals": "poisson"}
    assert run(LINE, "pass-on", traffic=traffic).delivered


@pytest.mark.parametrize("is_sent", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_real_run_ends_a_little_after_every_program_has_returned(is_sent):
    @emulator.register_protocol("hasty")
    async def hasty(node):
        async def deliver():
            node.deliver((await node.receive()).data)

        if node.is_sink:
            node.task = asyncio.create_task(deliver())
        elif is_sent:
            node.send("t", b"".join([part async for part in node.input]))

    scenario = {"topology": {"edges": [["s", "t"]]}, "links": {"delay": "100 ms"}}
    sink = run(scenario, "hasty", transport__kind="udp", payload__size=100).sinks["t"]
    assert sink.delivered if is_sent else "every node has returned" in sink.last_failure


@pytest.mark.parametrize("change", [Path.unlink, lambda path: Path("other.dat").replace(path)])
def test_a_file_that_is_removed_or_replaced_during_the_run_is_still_delivered(change):
    Path("in.dat").write_bytes(data := np.random.default_rng(0).bytes(1000))
    Path("other.dat").write_bytes(bytes(1000))
    scenario, settings = LINE, {"transfer.mode": "pass-on"}
    options = {"input": "in.dat", "output": "out", "progress": lambda *_: change(Path("in.dat"))}
    assert emulator.run(scenario, settings=settings, **options).delivered
    assert Path("out/t.dat").read_bytes() == data


@pytest.mark.parametrize(("size", "notices"), [(2000, 0), (3000, 1)])
def test_a_message_of_several_packets_in_one_slot_gets_a_notice(size, notices):
    assert len(run(LINE, "flood", payload__size=size).notices) == notices


@pytest.mark.parametrize("kind", ["memory", "mqtt"])
def test_a_node_s_exception_ends_the_run_and_names_the_node(kind):
    @emulator.register_protocol("broken")
    async def broken(node):
        await asyncio.sleep(0.01)
        if node.name == "r1":
            node.deliver(b"not a sink")
        await node.receive()

    with pytest.raises(RuntimeError, match="'r1' cannot deliver") as caught:
        run(LINE, "broken", output="out", transport__kind=kind)
    assert "node 'r1'" in caught.value.__notes__[0] and not list(Path("out").iterdir())


def test_only_the_source_and_the_sinks_have_the_key():
    decodes = {}

    @emulator.register_protocol("coded")
    async def coded(node):
        if node.is_source:
            packets = node.code.encode(bytes(node.code.data_bytes))
        else:
            packets = [(await node.receive()).data for _ in range(node.code.generation_size)]
        for packet in packets if node.successors else ():
            node.send(node.successors[0], packet)
        try:
            decodes[node.name] = not any(node.code.decode(packets))
        except DecodeError:
            decodes[node.name] = False

    run(LINE, "coded")
    assert decodes == {"s": True, "r1": False, "t": True}


def test_packets_that_a_finished_node_never_reads_take_bounded_memory():
    held = []

    @emulator.register_protocol("unread")
    async def unread(node):
        if node.is_source:
            tracemalloc.start()
            for _ in range(10_000):
                await node.ready("r1")
                node.send("r1", bytes(1400))
            held.append(tracemalloc.get_traced_memory()[0])
            tracemalloc.stop()

    run(LINE, "unread", transfer__patience="1 min")
    assert held[0] < 1e6


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_sweep_compares_a_protocol_with_the_built_in_ones_and_resumes(workers):
    vary = {"transfer.mode": ["flood", "adaptive"], "links.loss": [0.3]}
    scenario = LINE | {"payload": {"size": 1000}, "code": {"payload_symbols": 50}}
    for trials in (20, 60):
        changes = {"sweep.trials": trials, "sweep.vary": vary}
        flood, adaptive = emulator.sweep(
            scenario, settings=changes, output="r.csv", workers=workers
        )
    assert flood["failure_rate_low"] < 1 - 0.7**2 < flood["failure_rate_high"]
    assert (flood["trials"], flood["wrong"], flood["error_rank_measured"]) == (60, 0, None)
    assert adaptive["failures"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [RING, LINE], ids=["ring", "line"])
def test_a_report_draws_any_graph(scenario):
    run(scenario, "flood", report="run.html", adversaries=[{"random_nodes": 1}])
    assert "Where packets went" in Path("run.html").read_text(encoding="utf-8")
    rows = {"transfer.mode": "flood", "sweep.trials": 2, "sweep.vary.links.loss": [0, 0.1]}
    emulator.sweep(scenario, settings=rows, report="sweep.html")
    assert Path("sweep.html").stat().st_size


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"transfer__mode": "flod"}, "transfer.mode: unknown name 'flod'; did you mean 'flood'"),
        ({"relays__kind": "routing"}, "relays.kind: has no effect on the flood protocol"),
        ({"filters__nodes": "all"}, "filters.nodes: has no effect on the flood protocol"),
    ],
)
def test_settings_that_cannot_hold(changes, text):
    with pytest.raises(emulator.ScenarioError, match=text):
        run(LINE, "flood", **changes)


def test_only_an_async_function_under_a_free_name_is_a_protocol():
    with pytest.raises(ValueError, match="built-in"):
        emulator.register_protocol("Adaptive")
    with pytest.raises(TypeError, match="async function"):
        emulator.register_protocol("mine")(lambda node: None)
