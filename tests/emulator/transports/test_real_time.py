"""What holds on both real transports. Every broker and socket is the test's own, on loopback."""

import asyncio
import gc
import json
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from pathlib import Path
from statistics import mean

import numpy as np
import pytest

import emulator
from emulator import runner
from emulator.protocols.multicast.timeouts import Backlog
from emulator.results.tally import Tally
from emulator.runner import prepare
from emulator.transports import processes
from emulator.transports.session.warm_up import warm_up

SLOW_LINKS = {"links.round": "10 ms", "links.delay": "10 ms", "payload.size": "500 kB"}
LINE = {"topology": {"kind": "line", "hops": 2}}


@pytest.fixture(params=["udp", "mqtt"])
def transport(request, free_port):
    """The settings with which separate nodes meet."""
    if request.param == "udp":
        return {"transport.kind": "udp", "transport.address": f"127.0.0.1:{free_port}"}
    broker = request.getfixturevalue("mosquitto").start()
    return {"transport.kind": "mqtt", "transport.broker": broker.url}


def pauses(excess_at):
    """The source's pauses in 100 s of bursts, whose reports are late by `excess_at(time)`."""
    plan = prepare(LINE, {"links.round": "10 ms"}, over_mqtt=True)
    backlog, known, now, taken = Backlog(plan), plan.timing.arrival["t"], 0.0, []
    for position in range(300):
        backlog.note_burst(position, now)
        backlog.note_report(0, position, now + known + excess_at(now))
        taken.append(backlog.take_pause(now))
        now += 1 / 3 + taken[-1]
    return [seconds for seconds in taken if seconds]


def test_the_source_pauses_once_for_a_stall_and_seldom_for_a_delay_that_stays():
    assert pauses(lambda now: 0.005) == []
    assert pauses(lambda now: 0.3 * (0.9 < now < 1.1)) == [pytest.approx(0.3)]
    assert 1 < sum(pauses(lambda now: 0.2)) < 2.5


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["planned", "adaptive"])
def test_latency_is_the_virtual_runs_before_and_after_a_stall(monkeypatch, transport, mode):
    latencies, succeed = [], Tally.succeed
    monkeypatch.setattr(Tally, "succeed", lambda *a: latencies.append(a[-1]) or succeed(*a))

    def measure(settings):
        def stall(done, total):
            if done > total / 3 and not stalled:
                stalled.append(len(latencies))
                time.sleep(0.3)

        stalled = []
        latencies.clear()
        settings = SLOW_LINKS | {"transfer.mode": mode} | settings
        result = emulator.run("butterfly-jammed", settings=settings, progress=stall)
        # The first generations teach an adaptive source its code, and the next few are stalled.
        return result, [mean(latencies[6 : stalled[0]]), mean(latencies[stalled[0] + 8 :])]

    for length in ("10 ms", "20 ms", "40 ms", "40 ms"):  # slower links bear a busier machine
        links = {"links.round": length, "links.delay": length}
        (virtual, expected), (real, measured) = measure(links), measure(links | transport)
        if measured == pytest.approx(expected, rel=0.2):
            break
    assert measured == pytest.approx(expected, rel=0.2)
    assert mode == "adaptive" or real.attempts == virtual.attempts


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_latency_comes_back_after_one_relays_process_was_paused(monkeypatch, transport):
    scenario, children, child = LINE | {"code": {"generation_size": 16}}, {}, processes._Child
    virtual = emulator.run(scenario, settings=SLOW_LINKS).sinks["t"].latency_mean_seconds
    monkeypatch.setattr(
        processes, "_Child", lambda name, *a: children.setdefault(name, child(name, *a))
    )

    def pause(done, total):
        if done >= 3 and (relay := children.pop("r1", None)):
            relay._process.send_signal(signal.SIGSTOP)
            threading.Timer(0.3, relay._process.send_signal, [signal.SIGCONT]).start()

    records, result_of = [], runner.run_result
    monkeypatch.setattr(runner, "run_result", lambda *a: records.append(a[1]) or result_of(*a))
    for _ in range(3):  # another program may have had the CPU
        children.clear()
        settings = SLOW_LINKS | transport | {"payload.size": "350 kB"}
        sink = emulator.run(scenario, settings=settings, processes=True, progress=pause).sinks["t"]
        last = mean(sample.latency for sample in records[-1].tallies[0].progress.kept[-6:])
        if last < 1.2 * virtual:
            break
    assert sink.latency_max_seconds > virtual + 0.25
    assert (last, sink.failed_attempts) == (pytest.approx(virtual, rel=0.2), 0)


def is_blamed_on_the_host(scenario, settings, **options):
    result = emulator.run(scenario, settings=settings, **options)
    assert result.delivered
    return any("the host could not keep up" in notice for notice in result.notices)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["udp", "mqtt"])
def test_a_notice_says_when_the_host_was_the_limit(kind):
    fast = {"transport.kind": kind, "transfer.mode": "adaptive", "links.round": "1 us"}
    assert is_blamed_on_the_host("butterfly-jammed", fast)
    slow = {"transport.kind": kind, "links.round": "20 ms", "payload.size": "80 kB"}
    assert not all(is_blamed_on_the_host(LINE, slow) for _ in range(3))


@pytest.mark.slow
def test_stalls_get_that_notice_too():
    settings = {"transport.kind": "udp", "links.round": "10 ms", "payload.size": "150 kB"}
    stalls = iter([0, 0.6])
    assert is_blamed_on_the_host(LINE, settings, progress=lambda *_: time.sleep(next(stalls, 0)))


@pytest.mark.usefixtures("_own_plugins")
@pytest.mark.parametrize("kind", ["udp", "mqtt"])
@pytest.mark.parametrize("apart", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_users_protocol_with_acknowledgements_runs_over_lossy_links(kind, apart):
    @emulator.register_protocol("stop-and-wait")
    async def stop_and_wait(node):
        if node.is_source:
            for number, part in enumerate([part async for part in node.input]):
                answer = None
                while answer is None or answer.generation != number:
                    node.send("t", part, number)
                    answer = await node.receive(until=node.now + 0.02)
            await asyncio.Future()
        expected = 0
        while message := await node.receive():
            if message.generation == expected:
                node.deliver(message.data)
                expected += 1
            node.send(message.sender, b"", message.generation)

    Path("in.bin").write_bytes(data := np.random.default_rng(0).bytes(20_000))
    settings = {"transport.kind": kind, "transfer.mode": "stop-and-wait", "links.loss": 0.2}
    options = {"input": "in.bin", "output": "out", "processes": apart}
    result = emulator.run({"topology": {"edges": [["s", "t"]]}}, settings=settings, **options)
    assert (Path("out/t.bin").read_bytes(), result.transport) == (data, kind)
    assert result.emulated_losses > 0


@pytest.fixture
def start_node(spawn, transport):
    """Starts a node of a line of three, as `ncemu node`."""
    Path("line.toml").write_text('[topology]\nkind = "line"\nhops = 2\n[links]\nround = "4 ms"')
    Path("in.bin").write_bytes(np.random.default_rng(0).bytes(800_000))

    def start(name, *more):
        files = {"s": ["--input", "in.bin"], "t": ["--output", "out"]}.get(name, [])
        flags = [f"--set={key}={value}" for key, value in transport.items()]
        return spawn("node", "line.toml", name, *files, *flags, *more)

    return start


def is_under_way():
    return any(path.stat().st_size for path in Path().glob("out/.t*"))


@pytest.mark.slow
def test_a_relay_that_is_killed_and_started_again_loses_no_data(start_node, wait_until):
    flags = "--json", "--set=transfer.mode=adaptive"
    nodes = {name: start_node(name, *flags) for name in ("t", "r1", "s")}
    wait_until(is_under_way)
    nodes["r1"].kill()
    nodes["r1"] = start_node("r1", *flags)
    results = {name: json.loads(node.communicate(timeout=100)[0]) for name, node in nodes.items()}
    assert Path("out/t.bin").read_bytes() == Path("in.bin").read_bytes()
    assert [result["delivered"] for result in results.values()] == [True] * 3
    assert results["r1"]["packet_hops"] > 0 and results["r1"]["sinks"] is None
    seconds, sink = results["s"]["transfer_seconds"], results["s"]["sinks"]["t"]
    assert sink["goodput_bytes_per_second"] == pytest.approx(800_000 / seconds)
    assert 32 * 0.004 < sink["latency_mean_seconds"] < sink["latency_max_seconds"] < seconds


@pytest.mark.slow
def test_a_source_that_starts_again_is_named_by_every_node(start_node, wait_until):
    flag = "--set=transport.timeout=8s"
    nodes = {name: start_node(name, flag) for name in ("t", "r1", "s")}
    wait_until(is_under_way)
    nodes["s"].kill()
    nodes["s"] = start_node("s", flag)
    for node in nodes.values():
        error = node.communicate(timeout=100)[1]
        assert (node.returncode, "has started again" in error) == (3, True), error


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["udp"], indirect=True)
def test_the_source_prints_each_sinks_rate_and_latency(start_node):
    *_, source = (start_node(name) for name in ("t", "r1", "s"))
    output, errors = source.communicate(timeout=100)
    assert all(word in output.splitlines()[1] for word in ("t: ", "bit/s", "latency"))
    assert "notice: code.payload_symbols" in errors


@pytest.mark.parametrize("kind", ["udp", "mqtt"])
def test_an_exception_from_progress_interrupts_the_run_at_once(kind):
    def interrupt(done, total):
        if done:
            raise LookupError(time.monotonic())

    with pytest.raises(LookupError) as caught:
        emulator.run(LINE, settings={"transport.kind": kind}, progress=interrupt)
    assert time.monotonic() - caught.value.args[0] < 5


def test_a_garbage_collection_during_a_transfer_searches_few_objects():
    """A search of all the libraries' objects stalls the nodes, and so leaves a backlog."""
    settings, searched = {"transport.kind": "udp", "payload.size": 1000}, []
    emulator.run(
        LINE, settings=settings, progress=lambda *_: searched.append(len(gc.get_objects()))
    )
    assert 0 < max(searched) < len(gc.get_objects()) / 10


def test_children_get_a_process_group_of_their_own_on_windows(monkeypatch):
    def refuse(*arguments, **keywords):
        raise LookupError(keywords["creationflags"])

    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", refuse)
    with pytest.raises(LookupError, match="512"):
        emulator.run(LINE, settings={"transport.kind": "udp"}, processes=True)


LOADS_AFTER_WARM_UP = """
from numba.core.dispatcher import Dispatcher
from emulator.runner import prepare, run
from emulator.transports.session.warm_up import warm_up

settings = {"transfer.mode": "adaptive", "payload.size": "200 kB"}
sized = [settings | {"code.generation_size": size} for size in (8, 64)]
for changes in sized:
    warm_up(prepare("butterfly-jammed", changes, over_mqtt=False))
load = Dispatcher.compile
Dispatcher.compile = lambda kernel, types: print(kernel) or load(kernel, types)
for changes in sized:
    run("butterfly-jammed", settings=changes)
"""


@pytest.mark.slow
def test_no_kernel_is_loaded_after_the_warm_up(spawn):
    process = spawn(program=[sys.executable, "-c", LOADS_AFTER_WARM_UP])
    assert (*process.communicate(timeout=300), process.returncode) == ("", "", 0)


@pytest.mark.slow
def test_the_warm_up_does_not_code_a_huge_generation():
    sizes = {"code.generation_size": 1024, "code.payload_symbols": 15_000, "code.scheme": "plain"}
    plan = prepare(LINE, sizes | {"transfer.rounds": 1024}, over_mqtt=True)
    warm_up(prepare(LINE, {}, over_mqtt=True))  # so that no kernel loads while memory is traced
    tracemalloc.start()
    warm_up(plan)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 7.5e6  # half of one generation
