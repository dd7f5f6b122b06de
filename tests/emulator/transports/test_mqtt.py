"""Every broker here is the test's own, on loopback."""

import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import aiomqtt
import numpy as np
import psutil
import pytest

import emulator
from codec.code import Protection
from emulator.network.packet import Message
from emulator.planning.codes import CodeSpec
from emulator.protocols.multicast import codes
from emulator.protocols.multicast.header import Attempt, Burst
from emulator.protocols.multicast.learning import Learner
from emulator.results.tally import Report
from emulator.transports.mqtt.flow import LinkSender, Reassembly
from emulator.transports.packets import PacketFormat
from emulator.transports.session.control import End, Signer, Verdict
from emulator.transports.wire import Kind, SequenceTracker, frame, parse, split_position

NODES = ["s", "a", "b", "c", "d", "t1", "t2"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="sends signals")


def make_input(size):
    data = np.random.default_rng(size).bytes(size)
    Path("in.bin").write_bytes(data)
    return data


def copies(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def is_under_way():
    return any(path.stat().st_size > 100_000 for path in Path().glob("out/.t1*"))


def over(broker, **more):
    return {"transport.kind": "mqtt", "transport.broker": broker.url} | more


def taken(sender, room):
    """The sequence number and the contents of each packet or fragment in the next message."""
    message = sender.take(bytes(8), room)
    assert len(message) <= room
    records = parse(message) if message else []
    return [split_position(record)[1:] for record in records if record.kind != Kind.PROBE]


def test_flow_control_holds_its_window_and_recovers_from_loss():
    sender, tracker = LinkSender(0, in_degree=64), SequenceTracker()  # a window of 10
    sender.sequence = 2**32 - 5
    for _ in range(30):
        sender.add(bytes(72), 428)
    messages = [taken(sender, 428) for _ in range(4)]
    assert [len(message) for message in messages] == [4, 4, 2, 0]
    # One message comes twice, and the others never.
    assert [tracker.is_new(record[0]) for record in messages[0] * 2] == [True] * 4 + [False] * 4
    sender.credit(12345)
    assert sender.in_flight == 10
    tracker.reach(sender.sequence)
    sender.credit(sender.sequence)
    assert (tracker.lost, sender.in_flight, len(taken(sender, 428))) == (6, 0, 4)


@pytest.mark.parametrize("lost", [{1}, {1, 2, 3}, {2, 3, 4}], ids=str)
def test_a_packet_that_lacks_a_fragment_is_lost_and_the_next_is_not(lost):
    """When three fragments in a row are lost, the next one's offset fits the wrong packet."""
    sender, reassembly, packets = LinkSender(0, 1), Reassembly(), [b"a" * 30, b"b" * 30, b"c" * 30]
    for packet in packets:
        sender.add(packet, 74)
    joined = []
    for number in range(9):
        (fragment,) = taken(sender, 74)
        sender.credit(sender.sequence)
        if number not in lost:
            joined.append(reassembly.take(*fragment))
    damaged = {packets[number // 3] for number in lost}
    assert list(filter(None, joined)) == [packet for packet in packets if packet not in damaged]


def test_the_embedded_broker_delivers_what_memory_does_and_keeps_losses_apart():
    data = make_input(100_000)
    for kind in ("memory", "mqtt"):
        settings = {"transport.kind": kind, "links.loss": 0.05}
        result = emulator.run("butterfly-jammed", settings=settings, input="in.bin", output=kind)
        assert copies(kind) == {"t1.bin": data, "t2.bin": data}
        assert result.emulated_losses == pytest.approx(0.05 * result.packet_hops, rel=0.5)
        assert (result.transport, result.transport_losses, result.rejected) == (kind, 0, 0)


ADAPTIVE = {"transfer.mode": "adaptive", "links.loss": 0.05}


@pytest.mark.parametrize(
    "more",
    [
        {},
        pytest.param({"transfer.feedback_loss": 0.3}, marks=pytest.mark.slow),
        pytest.param({"links.rate": "20 Mbit/s", "relays.wait": "5 ms"}, marks=pytest.mark.slow),
        pytest.param({"links.capacity": 50, "code.scheme": "trapping"}, marks=pytest.mark.slow),
        pytest.param({"processes": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_an_adaptive_transfer_over_the_embedded_broker(more):
    data, settings = make_input(200_000), ADAPTIVE | {"transport.kind": "mqtt"} | more
    options = {"input": "in.bin", "output": "out", "processes": settings.pop("processes", False)}
    result = emulator.run("butterfly-jammed", settings=settings, **options)
    assert copies() == {"t1.bin": data, "t2.bin": data}
    assert [sink.wrong for sink in result.sinks.values()] == [0, 0]
    assert result.bursts > result.attempts and result.rounds_needed_mean > 0


@pytest.mark.slow
def test_a_relay_on_a_broker_does_not_wait_for_a_slow_side_path():
    scenario = {
        "topology": {"edges": [["s", "b"], ["b", "t"], ["s", "x"], ["x", "b"]]},
        "links": {"overrides": [{"link": ["x", "b"], "delay": "1 h"}]},
        "relays": {"wait": "1 ms"},
        "payload": {"size": 1000},
        "transport": {"kind": "mqtt"},
    }
    assert emulator.run(scenario, settings={"transfer.mode": "adaptive"}).delivered


@pytest.mark.parametrize("size", [200_000, pytest.param(20_000_000, marks=pytest.mark.slow)])
def test_mosquitto_delivers_with_no_transport_loss(mosquitto, size):
    data = make_input(size)
    result = emulator.run(
        "butterfly-jammed", settings=over(mosquitto.start()), input="in.bin", output="out"
    )
    assert copies() == {"t1.bin": data, "t2.bin": data}
    assert result.transport_losses == 0


@pytest.mark.slow
def test_a_generation_larger_than_mosquittos_queue_is_not_dropped(mosquitto):
    scenario = {
        "topology": {"edges": [["s", "t"]] * 8},
        "links": {"capacity": 500},
        "code": {"payload_symbols": 4000},
        "payload": {"size": 200_000},
    }
    result = emulator.run(scenario, settings=over(mosquitto.start()))
    assert (result.delivered, result.transport_losses) == (True, 0)
    assert result.packet_hops >= 8000


@pytest.mark.slow
async def test_two_runs_share_a_broker(mosquitto):
    settings = over(mosquitto.start(), **{"payload.size": 100_000})
    results = await asyncio.gather(
        *(emulator.run_async("butterfly-jammed", settings=settings) for _ in range(2))
    )
    assert [(result.delivered, result.rejected) for result in results] == [(True, 0)] * 2


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["planned", "adaptive"])
async def test_a_stranger_on_the_runs_topics_does_no_harm(mosquitto, mode, monkeypatch):
    data, rng = make_input(600_000), np.random.default_rng(0)
    layout = PacketFormat(CodeSpec("plain", 256, 32, 1400, 0, ()))
    built, learnt = [], codes._learnt
    monkeypatch.setattr(codes, "_learnt", lambda *own: built.append(own[-1]) or learnt(*own))
    chosen, choose = set(), Learner._choose
    monkeypatch.setattr(Learner, "_choose", lambda self: choose(self) or chosen.add(self.sizes))

    def junk(topic, message):
        if "/echo/" in topic:
            yield from (message, message[::-1])
            return
        record = parse(message)[0]
        unkeyed = Signer(b"a guess", topic.split("/")[1])
        yield from (b"", rng.bytes(100), rng.bytes(100_000), message[:-1], message, message[::-1])
        yield frame(Kind.CONTROL, record.transfer, bytes(16) + b"[" * 5000)
        yield frame(Kind.PACKET, bytes(8), record.body)
        if record.kind == Kind.PACKET:
            true = layout.read(record)[1]
            burst, slot, time = true._stamp
            other = int(rng.integers(1 << 40))
            sizes = [Protection(rank, 500 + rank) for rank in rng.integers(32, size=4).tolist()]
            for forged in (
                Burst(burst.attempt._replace(generation=other), burst.rounds),
                burst._replace(position=other),
                *(burst._replace(attempt=Attempt(other, 0, own, rng.bytes(8))) for own in sizes),
            ):
                packet = Message(
                    "", true.data, forged.attempt.generation, true._link, (forged, slot, time)
                )
                yield layout.record(record.transfer, int(rng.integers(1 << 32)), packet)
        yield unkeyed.write(
            record.transfer, End(token="guess", delivered=True, wrong=[], error=None)
        )
        yield unkeyed.write(
            record.transfer, Verdict(report=Report(0, int(rng.integers(28)), 0, True))
        )

    async def interfere(client):
        seen, sent = set(), set()
        async for count, message in numbered(client.messages):
            key = (message.topic.value, count // 150)
            if key not in seen and message.payload not in sent and len(sent) < 3000:
                seen.add(key)
                for payload in junk(message.topic.value, message.payload):
                    sent.add(payload)
                    await client.publish(message.topic.value, payload)

    async def numbered(messages):
        count = 0
        async for message in messages:
            yield (count := count + 1), message

    mosquitto.start()
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
        await client.subscribe("ncemu/#")
        stranger = asyncio.create_task(interfere(client))
        result = await emulator.run_async(
            "butterfly-jammed",
            settings=over(mosquitto) | {"transfer.mode": mode},
            input="in.bin",
            output="out",
        )
        assert not stranger.done()
        stranger.cancel()
    assert copies() == {"t1.bin": data, "t2.bin": data}
    assert result.rejected > 200
    assert set(built) <= chosen


def start_node(spawn, broker, name, *more):
    flags = {"s": ["--input", "in.bin"], "t1": ["--output", "out"], "t2": ["--output", "out"]}
    key = {"NCEMU_KEY": "only the ends know this"} if name in flags else {}
    settings = ["--set", "transport.timeout=90s", *flags.get(name, []), *more]
    return spawn(
        "node", "butterfly-jammed", name, "--broker", broker.url, "--json", *settings, **key
    )


def finish(processes):
    outputs = {name: process.communicate(timeout=300) for name, process in processes.items()}
    assert {name: process.returncode for name, process in processes.items()} == dict.fromkeys(
        processes, 0
    ), outputs
    return {name: json.loads(output) for name, (output, _) in outputs.items()}


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [None, "broker", "relay"])
@pytest.mark.parametrize("mode", ["planned", "adaptive"])
def test_seven_node_processes_started_in_reverse(mosquitto, spawn, wait_until, trouble, mode):
    data = make_input(20_000_000 if (trouble, mode) == (None, "planned") else 3_000_000)
    flags = ["--set", "transfer.mode=adaptive", "--set", "links.loss=5%"] * (mode == "adaptive")
    if (trouble, mode) == ("relay", "planned"):  # the default retries do not outlast a slow start
        flags = ["--set", "transfer.retries=50"]
    mosquitto.start()
    processes = {name: start_node(spawn, mosquitto, name, *flags) for name in reversed(NODES)}
    wait_until(is_under_way)
    if trouble == "broker":
        mosquitto.process.kill()
        mosquitto.process.wait()
        mosquitto.start()
    elif trouble == "relay":  # all of t1's uncorrupted packets come through a
        processes["a"].kill()
        processes["a"] = start_node(spawn, mosquitto, "a", *flags)
    results = finish(processes)
    assert copies() == {"t1.bin": data, "t2.bin": data}
    assert results["t1"]["file"] == str(Path("out/t1.bin"))
    if trouble is None:
        assert not any(result["transport_losses"] for result in results.values())
    elif results["s"]["packet_hops"] <= 137 * 2 * 17:  # the file's 137 generations, once each
        pytest.skip("the trouble came at a moment when it cost no packet")


@pytest.mark.slow
def test_a_process_a_node_gathers_the_results(ncemu):
    data = make_input(300_000)
    result = ncemu(
        "run", "butterfly-jammed", "--processes", "--input", "in.bin", "--output", "out", "--json"
    ).document
    assert copies() == {"t1.bin": data, "t2.bin": data}
    hops = 9 * result["rounds"]
    assert hops * result["sinks"]["t1"]["generations"] <= result["packet_hops"]
    assert result["packet_hops"] <= hops * result["attempts"]
    assert result["sinks"]["t2"]["injected_rank_max"] == result["rounds"]


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [[], ["--set", "transport.kind=mqtt"], ["--set", "transport.kind=udp"], ["--processes"]],
    ids=["memory", "mqtt", "udp", "processes"],
)
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_process_port_or_partial_file(spawn, wait_until, flags, sign):
    process = spawn(
        "run",
        "butterfly-jammed",
        "--set",
        "payload.size=1GB",
        "--output",
        "out",
        "--capture",
        "out/c.pcap",
        *flags,
    )
    wait_until(is_under_way)
    children = psutil.Process(process.pid).children(recursive=True)
    for child in children:  # as a Windows console does, whatever their session
        child.send_signal(signal.SIGINT)
    ports = [
        own.laddr for own in psutil.Process(process.pid).net_connections() if own.status == "LISTEN"
    ]
    assert (len(children), [port.ip for port in ports]) == (
        7 * ("--processes" in flags),
        ["127.0.0.1"] * (bool(flags) and "transport.kind=udp" not in flags),
    )
    process.send_signal(sign)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert [line for line in errors.splitlines() if "sending" not in line] == ["ncemu: interrupted"]
    assert copies() == {}
    assert not any(child.is_running() for child in children)
    for port in ports:
        with socket.socket() as probe:
            assert probe.connect_ex(tuple(port)) != 0


@pytest.mark.slow
def test_an_unreachable_broker_is_exit_3(ncemu, free_port):
    url = f"mqtt://127.0.0.1:{free_port}"
    result = ncemu(
        "node",
        "butterfly-jammed",
        "t1",
        "--broker",
        url,
        "--set",
        "transport.timeout=1s",
        "--output",
        "out",
    )
    assert result.exit_code == 3
    assert f"the broker {url} was unreachable for 1 s" in result.stderr
    assert copies() == {}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "missing"), [("s", "nodes 'a', 'b'"), ("d", "the source 's'")])
def test_a_node_that_never_appears_is_exit_3(ncemu, mosquitto, name, missing):
    result = ncemu(
        "node",
        "butterfly-jammed",
        name,
        "--broker",
        mosquitto.start().url,
        "--set",
        "transport.timeout=1s",
    )
    assert result.exit_code == 3
    assert missing in result.stderr
    assert "did not appear within 1 s" in result.stderr


@pytest.mark.slow
def test_different_keys_are_named(mosquitto, spawn):
    Path("pair.toml").write_text(
        '[topology]\nkind = "line"\nhops = 1\n[transport]\nkind = "mqtt"\ntimeout = "10 s"'
    )
    mosquitto.start()
    processes = [
        spawn("node", "pair.toml", name, "--broker", mosquitto.url, NCEMU_KEY=name) for name in "st"
    ]
    assert ["another key" in process.communicate()[1] for process in processes] == [True, True]
    assert [process.returncode for process in processes] == [3, 3]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_and_a_password_from_the_environment(ncemu, mosquitto, monkeypatch):
    certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    certificate += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out ca.pem"
    subprocess.run(["openssl", *certificate.split()], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", "passwords", "lab", "hunter2"], check=True)
    mosquitto.start("certfile ca.pem\nkeyfile key.pem\npassword_file passwords")
    monkeypatch.setenv("NCEMU_MQTT_USER", "lab")

    def attempt(password, *flags):
        monkeypatch.setenv("NCEMU_MQTT_PASSWORD", password)
        broker = f"transport.broker=mqtts://127.0.0.1:{mosquitto.port}"
        result = ncemu(
            "run", "butterfly-mqtt", "--set", "payload.size=30kB", "--set", broker, "--json", *flags
        )
        assert password not in result.output
        return result.exit_code, result.document.get("error", "")

    trusted = ["--set", "transport.ca_file=ca.pem"]
    assert attempt("hunter2", *trusted) == (0, "")
    for password, flags, status, cause in (
        ("hunter3", trusted, 3, "refused the user or password"),
        ("hunter2", [], 3, "is not trusted"),
        ("hunter2", ["--set", "transport.ca_file=passwords"], 2, "no PEM certificate"),
    ):
        code, error = attempt(password, *flags)
        assert (code, cause in error) == (status, True), error
