"""Streams: offered traffic, its delays, and a program's own messages."""

import asyncio
import random
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from emulator import streams
from emulator.protocols.multicast import stream_source
from emulator.report.recording import Recording
from emulator.results.delays import Delays
from emulator.runner import prepare
from emulator.transports.job import Job
from emulator.transports.memory import run_in_memory

MODES = ["adaptive", "sliding-window", "arq"]
LINE = {"topology": {"kind": "line", "hops": 2}, "links": {"loss": "10%"}}
# One link with a delay of 50 packet times, of 1 ms each, at a load of 0.7.
LOSSY_LINK = {"sweep": {}, "links.loss": 0.1, "transfer.mode": "adaptive"}


def jammed(**changes):
    settings = {key.replace("__", "."): value for key, value in changes.items()}
    return emulator.run("stream-jammed", settings={"payload.size": "300 kB"} | settings)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(1e-6, 1e3), min_size=1), st.sampled_from([50, 99]))
def test_the_histogram_agrees_with_numpy(values, percent):
    delays = Delays()
    for value in values:
        delays.add(value)
    exact = np.percentile(values, percent, method="inverted_cdf")
    assert delays.percentile(percent) == pytest.approx(exact, rel=0.002)
    assert delays.mean == pytest.approx(np.mean(values))


@pytest.mark.usefixtures("_own_plugins")
@pytest.mark.parametrize(("arrivals", "wait"), [("constant", 0), ("poisson", 0.6 / (2 * 0.4))])
def test_a_messages_delay_is_its_wait_its_sending_and_the_links_delay(arrivals, wait):
    """With Poisson arrivals, the wait is that of the M/D/1 queue."""

    @emulator.register_protocol("direct")
    async def direct(node):
        if node.is_source:
            async for part in node.input:
                node.send("t", part)
        while True:
            node.deliver((await node.receive()).data)

    scenario = {
        "topology": {"kind": "line", "hops": 1},
        "links": {"rate": "80 kbit/s", "delay": "5 ms"},
        "traffic": {"rate": "48 kbit/s", "message_size": 10, "arrivals": arrivals},
        "transfer": {"mode": "direct"},
        "payload": {"size": 200_000 if wait else 2000},
    }
    result = emulator.run(scenario)
    assert 1e3 * result.sinks["t"].delay_mean_seconds - 6 == pytest.approx(
        wait, abs=0.08 * wait + 1e-6
    )
    assert result.notices == ()


@pytest.mark.parametrize("waking", [0, "200 ms"])
def test_a_stream_crosses_the_jammed_butterfly_exactly_and_soon(waking):
    result = jammed(adversaries__0__at=waking)
    assert (result.delivered, result.notices) == (True, ())
    assert all(0.02 < sink.delay_p50_seconds < 0.06 for sink in result.sinks.values())


@pytest.mark.parametrize(
    "changes",
    [
        {"code__scheme": "trapping", "traffic__arrivals": "poisson", "links__loss": "10%"},
        {
            "code__scheme": "gabidulin",
            "adversaries__0__attack": "insider",
            "adversaries__0__budget": 1,
        },
        {"filters__nodes": "all", "adversaries__0__attack": "insider"},
        {"code__field": 16, "adversaries__0__attack": "header", "transfer__flush": 0},
        {"traffic__message_size": 50_000, "transfer__feedback_loss": "20%"},
        {
            "relays__kind": "routing",
            "adversaries": [],
            "traffic__message_size": 1,
            "payload__size": 900,
        },
        {"payload__size": 0},
    ],
    ids=str,
)
def test_shortened_generations_work_with_every_part(changes):
    result = jammed(**{"payload__size": "60 kB"} | changes)
    assert result.delivered
    assert not any(sink.wrong for sink in result.sinks.values())


def test_a_lone_message_waits_for_the_flush_and_gets_a_short_code():
    result = jammed(
        adversaries=[], traffic__rate="9.6 kbit/s", transfer__flush="30 ms", payload__size=12_000
    )
    # Then two links of 10 ms, on each of which a packet of 1,432 bytes takes 1.15 ms.
    assert result.sinks["t1"].delay_p50_seconds == pytest.approx(0.030 + 2 * 0.011146, rel=0.01)
    assert (result.code.generation_size, result.attempts) == (1, 10)


def test_spare_rounds_save_a_lone_message_its_round_trip(monkeypatch):
    def slowest():
        changes = {"traffic.rate": "50 kbit/s", "payload.size": "1 MB", "links.loss": 0.02}
        result = emulator.run("sweep-stream-delay", settings=LOSSY_LINK | changes)
        return result.sinks["t"].delay_p99_seconds

    assert slowest() < 0.1
    monkeypatch.setattr(stream_source, "SPARE_ROUNDS", 0)
    assert slowest() > 0.15


def test_adaptive_streams_keep_the_delay_low_on_a_long_lossy_link():
    result = emulator.run("sweep-stream-delay", settings=LOSSY_LINK)
    assert (result.delivered, result.notices) == (True, ())
    assert 0.05 < result.sinks["t"].delay_mean_seconds <= 0.095


@pytest.mark.parametrize("mode", MODES)
def test_a_load_that_is_too_high_is_said(mode):
    settings = {"traffic.rate": "14 Mbit/s", "transfer.mode": mode, "payload.size": "600 kB"}
    (notice,) = emulator.run(LINE, settings=settings).notices
    assert notice.startswith("traffic.rate: 14 Mbit/s is more than the network carried")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transfer": {}}, "traffic: has no effect on a planned transfer.*adaptive"),
        ({"transfer__mode": "arq"}, "transfer.flush: has no effect on the arq protocol"),
        ({"traffic__message_size": 0}, "traffic.message_size: must be greater"),
        ({"traffic": {"message_size": 5}}, "traffic.rate: is required"),
    ],
)
def test_bad_settings_name_their_key(changes, message):
    with pytest.raises(emulator.ScenarioError, match=message):
        jammed(**changes)


def test_a_flush_without_a_stream_gets_a_notice_and_a_planned_stream_is_refused():
    settings = {"transfer.mode": "adaptive", "transfer.flush": "1 ms", "payload.size": 10}
    (notice,) = emulator.run(LINE, settings=settings).notices
    assert notice.startswith("transfer.flush: no effect on a file")
    with pytest.raises(emulator.ScenarioError, match="traffic: has no effect on a planned"):
        emulator.run("sweep-stream-delay", settings={"transfer.mode": "planned"})


def test_a_report_follows_a_shortened_generation_at_its_own_size():
    plan = prepare("stream-jammed", {"payload.size": 1200}, over_mqtt=False)
    run_in_memory(Job(plan, watchers=[(trace := Recording(plan)).watch]))
    assert trace.frames().needed == trace.frames().clean_rank("t1")[-1] == 1


def test_reports_and_sweeps_show_the_delay(ncemu):
    ran = ncemu("run", "stream-jammed", "--set", "payload.size=50kB", "--report", "page.html")
    assert "median" in ran.stdout
    assert 'id="delay"' in Path("page.html").read_text()
    settings = {
        "payload.size": "40 kB",
        "sweep.trials": 1,
        "sweep.vary": {"transfer.flush": ["1 ms", "15 ms"]},
    }
    short, long = emulator.sweep("stream-jammed", settings=settings)
    assert (
        0.02 < short["delay_mean_seconds"] < long["delay_mean_seconds"] < long["delay_p99_seconds"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["udp", "mqtt"])
@pytest.mark.parametrize("mode", MODES)
def test_a_stream_runs_over_a_real_transport(kind, mode):
    settings = {"traffic.rate": "500 kbit/s", "payload.size": "100 kB", "links.delay": "10 ms"}
    result = emulator.run(LINE, settings=settings | {"transport.kind": kind, "transfer.mode": mode})
    assert result.delivered
    assert 0.02 < result.sinks["t"].delay_p50_seconds < 1


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_a_stream_ten_times_as_long_takes_no_more_memory(mode):
    def peak(size):
        tracemalloc.start()
        settings = {"traffic.rate": "6 Mbit/s", "transfer.mode": mode, "payload.size": size}
        assert emulator.run(LINE, settings=settings).delivered
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak("2 MB")
    assert peak("20 MB") < 1.1 * peak("2 MB") + 500_000


async def exchange(scenario, settings, messages):
    async with emulator.open_stream(scenario, settings=settings) as stream:
        for message in messages:
            await stream.send(message)
        got = {sink: [await stream.receive(sink) for _ in messages] for sink in stream.sinks}
    return got, stream.result


@pytest.mark.parametrize("run", [emulator.simulate, asyncio.run])
@pytest.mark.parametrize("mode", MODES)
def test_messages_of_any_size_arrive_whole_and_in_order(run, mode):
    messages = [random.Random(size).randbytes(size) for size in (0, 1, 1400, 0, 70_000, 5)]
    got, result = run(exchange(LINE, {"transfer.mode": mode}, messages))
    assert got == {"t": messages}
    assert (result.delivered, result.mode, result.payload_bytes) == (True, mode, 71_406)
    assert result.sinks["t"].delay_p99_seconds > 0.05  # the large one takes 50 packets


@pytest.mark.parametrize("run", [emulator.simulate, asyncio.run])
@pytest.mark.parametrize("messages", [[], [b"a", b"b"]])
def test_the_mode_is_adaptive_unless_it_is_set(run, messages):
    got, result = run(exchange("butterfly-jammed", {"transfer.flush": "2 ms"}, messages))
    assert got == {"t1": messages, "t2": messages}
    assert (result.delivered, result.mode) == (True, "adaptive")
    with pytest.raises(emulator.ScenarioError, match="planned carries no stream"):
        run(exchange("butterfly-jammed", {"transfer.mode": "planned"}, messages))


def test_in_real_time_a_message_takes_the_links_delay():
    began = time.monotonic()
    _, result = asyncio.run(exchange(LINE, {"links.delay": "100 ms", "links.loss": 0}, [b"x"]))
    assert time.monotonic() - began > result.sinks["t"].delay_mean_seconds == pytest.approx(0.212)


def test_a_host_that_stalls_gets_a_notice():
    async def main():
        async with emulator.open_stream(LINE, settings={"links.capacity": 10}) as stream:
            await stream.send(bytes(500_000))
            time.sleep(0.3)
        return stream.result

    assert "behind real time" in asyncio.run(main()).notices[0]


@pytest.mark.parametrize("mode", MODES)
def test_send_waits_for_the_network_and_a_long_silence_does_no_harm(mode):
    async def main():
        loop = asyncio.get_running_loop()
        async with emulator.open_stream(LINE, settings={"transfer.mode": mode}) as stream:
            for _ in range(300):
                await stream.send(bytes(10_000))
            sent_at = loop.time()
            await asyncio.sleep(1000)
            await stream.send(b"late")
        return sent_at, [await stream.receive("t") for _ in range(301)][-1], stream.result.delivered

    sent_at, last, delivered = emulator.simulate(main())
    assert (last, delivered) == (b"late", True)
    assert sent_at > 0.3  # the link takes 1.4 MB a second


def test_send_waits_for_a_reader_that_has_fallen_behind(monkeypatch):
    monkeypatch.setattr(streams, "UNREAD_BYTES", 1000)

    async def main():
        async with emulator.open_stream(LINE) as stream:
            await stream.send(bytes(1000))
            await asyncio.sleep(1)
            sending = asyncio.create_task(stream.send(b"next"))
            await asyncio.sleep(1)
            assert not sending.done()
            await stream.receive("t")
            await sending
            return await stream.receive("t")

    assert emulator.simulate(main()) == b"next"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_a_sink_that_is_given_up_raises(mode):
    async def main():
        settings = {"transfer.mode": mode, "failures": [{"node": "t2", "at": "1 s"}]}
        async with emulator.open_stream(
            {"topology": {"kind": "butterfly"}}, settings=settings
        ) as stream:
            await stream.send(b"first")
            await asyncio.sleep(2)
            await stream.send(b"second")
            assert [await stream.receive(sink) for sink in ("t1", "t1", "t2")] == [
                b"first",
                b"second",
                b"first",
            ]
            with pytest.raises(emulator.TransportError, match="'t2' gets no more messages"):
                await stream.receive("t2")
        return stream.result

    sinks = emulator.simulate(main()).sinks
    assert (sinks["t1"].delivered, sinks["t2"].delivered, sinks["t2"].wrong) == (True, False, 0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_a_sink_is_given_up_while_the_stream_goes_on_for_the_other(mode):
    async def keep_sending(stream):
        while True:
            await stream.send(b"tick")
            await asyncio.sleep(0.1)

    async def main():
        settings = {"transfer.mode": mode, "failures": [{"node": "t2"}], "transfer.patience": "1 s"}
        async with emulator.open_stream(
            {"topology": {"kind": "butterfly"}}, settings=settings
        ) as stream:
            sending = asyncio.create_task(keep_sending(stream))
            with pytest.raises(emulator.TransportError, match="gained nothing"):
                await asyncio.wait_for(stream.receive("t2"), 3)
            assert [await stream.receive("t1") for _ in range(50)] == [b"tick"] * 50
            sending.cancel()

    emulator.simulate(main())


@pytest.mark.usefixtures("_own_plugins")
@pytest.mark.parametrize("run", [emulator.simulate, asyncio.run])
def test_a_protocols_wrong_bytes_and_exceptions_reach_the_program(run):
    @emulator.register_protocol("faulty")
    async def faulty(node):
        if node.is_source:
            async for part in node.input:
                node.send("t", part.replace(b"right", b"wrong"))
        data = (await node.receive()).data
        node.deliver(data if b"crash" not in data else 1 / 0)

    scenario = {"topology": {"edges": [["s", "t"]]}, "transfer": {"mode": "faulty"}}
    with pytest.raises(emulator.TransportError, match="other bytes than were sent"):
        run(exchange(scenario, {}, [b"right"]))
    with pytest.raises(ZeroDivisionError):
        run(exchange(scenario, {}, [b"crash"]))


@pytest.mark.usefixtures("_own_plugins")
def test_messages_that_a_protocol_swaps_are_wrong_bytes():
    @emulator.register_protocol("swapping")
    async def swapping(node):
        if node.is_source:
            part = await anext(node.input)
            node.send("t", part[len(part) // 2 :] + part[: len(part) // 2])
        node.deliver((await node.receive()).data)

    scenario = {"topology": {"edges": [["s", "t"]]}, "transfer": {"mode": "swapping"}}
    with pytest.raises(emulator.TransportError, match="other bytes than were sent"):
        emulator.simulate(exchange(scenario, {}, [b"one", b"two"]))


@pytest.mark.usefixtures("_own_plugins")
def test_a_protocol_may_take_long_over_a_large_message_on_a_slow_link():
    @emulator.register_protocol("at-once")
    async def at_once(node):
        if node.is_source:
            node.send("t", b"".join([await anext(node.input) for _ in range(36)]))
        node.deliver((await node.receive()).data)

    # The fast link makes the rounds short, so that they do not lengthen the patience.
    links = {"rate": "20 kbit/s", "overrides": [{"link": ["s", "x"], "rate": "1 Gbit/s"}]}
    scenario = {"topology": {"edges": [["s", "t"], ["s", "x"]], "sinks": ["t"]}, "links": links}
    got, result = emulator.simulate(
        exchange(scenario, {"transfer.mode": "at-once"}, [bytes(50_000)])
    )
    assert got == {"t": [bytes(50_000)]} and result.transfer_seconds > 20


def test_mistakes_are_named():
    async def main():
        async with emulator.open_stream(LINE) as stream:
            with pytest.raises(TypeError, match="not str"):
                await stream.send("text")
            with pytest.raises(ValueError, match="limit of 16 MiB"):
                await stream.send(bytes(2**24 + 1))
            with pytest.raises(ValueError, match="'r1' is no sink; the sinks are 't'"):
                await stream.receive("r1")
        with pytest.raises(emulator.TransportError, match="it is closed"):
            await stream.send(b"late")

    emulator.simulate(main())
