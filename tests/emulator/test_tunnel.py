"""The tunnel, with real datagrams on loopback."""

import asyncio
import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from emulator.streams import stream_plan
from emulator.tunnel import Tunnel, parse_address, parse_forwards

FAST = ["--set", "links.rate=100 Mbit/s"]


@pytest.fixture
def receiver():
    """A socket on loopback, and the list of datagrams that have come to it."""
    got, stop = [], threading.Event()
    with socket.socket(type=socket.SOCK_DGRAM) as inlet:
        inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        inlet.bind(("127.0.0.1", 0))
        inlet.settimeout(0.05)

        def read():
            while not stop.is_set():
                with suppress(TimeoutError):
                    got.append(inlet.recv(1 << 16))

        (reader := threading.Thread(target=read)).start()
        yield inlet.getsockname()[1], got
        stop.set()
        reader.join()


@pytest.fixture
def start_tunnel(spawn):
    def start(port, *flags):
        process = spawn(
            "tunnel", "butterfly-jammed", "--listen", "0", "--forward", f"t1={port}", *flags
        )
        while not (
            found := re.search(r"listening on 127.0.0.1:(\d+)", line := process.stderr.readline())
        ):
            assert line, "it ended without listening"
        return process, int(found[1])

    return start


def ended(process):
    process.send_signal(signal.SIGINT)
    return json.loads(process.communicate(timeout=120)[0])


def carry(port, datagrams, settings):
    plan = stream_plan("butterfly-jammed", settings)

    async def main():
        tunnel = Tunnel(plan, parse_address("0", "--listen"), parse_forwards(plan, [f"t1={port}"]))
        listening = asyncio.get_running_loop().create_future()
        running = asyncio.create_task(tunnel.run(listening.set_result, ()))
        address = await listening
        with socket.socket(type=socket.SOCK_DGRAM) as outlet:
            for number, datagram in enumerate(datagrams, start=1):
                outlet.sendto(datagram, address.target)
                while tunnel.counts.received < number:
                    await asyncio.sleep(0)
        tunnel.stop.set()
        return tunnel.counts, (await running).result

    return asyncio.run(main())


def test_datagrams_leave_whole_and_in_order(receiver, wait_until):
    port, got = receiver
    sent = [random.Random(size).randbytes(size) for size in (0, 1, 65_000, *range(1000, 1040))]
    counts, result = carry(port, sent, {"links.loss": "5%"})
    wait_until(lambda: len(got) == len(sent))
    assert (got, counts.forwarded, counts.dropped, result.delivered) == (sent, {"t1": 43}, 0, True)


def test_without_a_defence_nothing_wrong_comes_out(receiver):
    port, got = receiver
    counts, result = carry(port, [bytes(30_000)], {"code.scheme": "plain"})
    assert (got, counts.forwarded, result.delivered) == ([], {"t1": 0}, False)


def test_a_full_queue_drops_and_counts(receiver, wait_until, monkeypatch):
    monkeypatch.setattr("emulator.streams.SOURCE_BUFFER_BYTES", 1)
    monkeypatch.setattr("emulator.tunnel.QUEUE_DATAGRAMS", 4)
    port, got = receiver
    counts, _ = carry(port, [bytes([number]) for number in range(200)], {"transfer.flush": "50 ms"})
    wait_until(lambda: len(got) == counts.forwarded["t1"])
    assert 0 < counts.dropped == 200 - len(got)
    assert got == sorted(set(got))


@pytest.mark.skipif(sys.platform != "linux", reason="needs loopback to deliver within the call")
async def test_a_burst_overflows_neither_the_entrance_nor_a_receivers_buffer(monkeypatch):
    """One lost packet holds the burst back, and its repair releases all of it at once."""
    monkeypatch.setattr("emulator.tunnel.QUEUE_DATAGRAMS", 40)
    scenario = {
        "topology": {"edges": [["s", "t"]]},
        "links": {"round": "10 us", "delay": "50 ms", "loss": "2%"},
        "transfer": {"mode": "arq"},
    }
    plan, loop, got = stream_plan(scenario, {}), asyncio.get_running_loop(), []
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        other.bind(("127.0.0.1", 0))
        other.setblocking(False)

        def read():
            with suppress(BlockingIOError):
                while True:
                    got.append(other.recv(2000))

        def send(address):
            for _ in range(150):
                other.sendto(bytes(1000), address.target)

        loop.add_reader(other, read)
        forwards = parse_forwards(plan, [f"t={other.getsockname()[1]}"])
        tunnel = Tunnel(plan, parse_address("0", "--listen"), forwards)
        running = asyncio.create_task(tunnel.run(send, ()))
        async with asyncio.timeout(60):
            while tunnel.counts.received < 150:
                await asyncio.sleep(0)
        tunnel.stop.set()
        await running
        loop.remove_reader(other)
        read()
    assert (tunnel.counts.dropped, len(got)) == (0, 150)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--listen", "here", "--forward", "t1=9"], "--listen: expected HOST:PORT"),
        (["--listen", "99999", "--forward", "t1=9"], "--listen: expected HOST:PORT"),
        (["--listen", "0", "--forward", "9"], "--forward: expected SINK=HOST:PORT"),
        (["--listen", "0", "--forward", "c=9"], "--forward: 'c' is no sink"),
        (["--listen", "0", "--forward", "t1=0"], "--forward: expected HOST:PORT"),
        (["--listen", "9", "--forward", "t1=127.0.0.1:9"], "is where the tunnel itself listens"),
        (["--listen", "0", "--forward", "t1=9", "--duration", "soon"], "--duration: "),
        (
            ["--listen", "0", "--forward", "t1=9", "--set", "transfer.mode=gossip"],
            "carries no stream",
        ),
    ],
)
def test_bad_input_gets_one_line(ncemu, flags, cause):
    result = ncemu("tunnel", "butterfly-jammed", *flags)
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)
    assert cause in result.stderr


def test_a_port_in_use_is_named(ncemu, receiver, free_port):
    result = ncemu("tunnel", "insider", "--listen", receiver[0], "--forward", f"t1={free_port}")
    assert result.exit_code == 3
    assert f"cannot listen on 127.0.0.1:{receiver[0]}" in result.stderr


@pytest.mark.slow
def test_an_idle_tunnel_ends_after_its_duration_with_a_report(ncemu, receiver):
    flags = (
        "--listen",
        0,
        "--forward",
        f"t1={receiver[0]}",
        "--duration",
        "0.2s",
        "--report",
        "a.html",
    )
    result = ncemu("tunnel", "butterfly-jammed", *flags)
    assert (result.exit_code, Path("a.html").exists()) == (0, True)
    assert "Datagrams: 0 in" in result.stdout


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("mode", ["adaptive", "sliding-window", "arq"])
def test_ctrl_c_ends_it_with_a_summary(start_tunnel, receiver, wait_until, mode):
    port, got = receiver
    flags = (
        "--set",
        f"transfer.mode={mode}",
        "--set",
        "adversaries=[]",
        "--json",
        "--report",
        "a.html",
    )
    process, entrance = start_tunnel(port, *flags)
    with socket.socket(type=socket.SOCK_DGRAM) as outlet:
        outlet.sendto(b"hello", ("127.0.0.1", entrance))
    wait_until(lambda: got == [b"hello"])
    assert (ended(process)["datagrams"]["forwarded"], process.returncode) == ({"t1": 1}, 0)
    assert 'id="delay"' in Path("a.html").read_text()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_a_second_ctrl_c_does_not_wait_for_datagrams_in_flight(start_tunnel, receiver):
    port, got = receiver
    process, entrance = start_tunnel(port, "--set", "links.delay=20s")
    with socket.socket(type=socket.SOCK_DGRAM) as outlet:
        outlet.sendto(b"hello", ("127.0.0.1", entrance))
    assert "1 in" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(1)
    process.send_signal(signal.SIGINT)
    assert (process.wait(30), got) == (130, [])
    assert process.stderr.read().splitlines()[-1] == "ncemu: interrupted"


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix" or not shutil.which("iperf"), reason="needs iperf 2")
def test_iperf_sees_no_loss_through_the_jammed_butterfly(start_tunnel, spawn, free_port):
    def attempt():
        server = spawn(
            "-s", "-u", "-B", "127.0.0.1", "-p", free_port, "-w", "4M", "-P", 1, program=["iperf"]
        )
        process, entrance = start_tunnel(free_port, *FAST, "--json")
        client = ["iperf", "-u", "-c", "127.0.0.1", "-p", str(entrance), "-b", "20m", "-t", "10"]
        subprocess.run(client, check=True, capture_output=True, timeout=60)
        result = ended(process)
        server.terminate()
        return result, server.communicate(timeout=30)[0]

    for _ in range(3):
        result, report = attempt()
        lost, total = map(int, re.search(r"(\d+)/ *(\d+) \(", report).groups())
        if not (lost and any("behind real time" in notice for notice in result["notices"])):
            break
    else:
        pytest.skip("the host was too busy to emulate this rate in real time")
    assert (lost, "out-of-order" in report, result["delivered"]) == (0, False, True)
    assert total > 16_900  # 20 Mbit/s for 10 s, in datagrams of 1,470 bytes


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix" or not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_an_mpeg_stream_comes_out_byte_for_byte(start_tunnel, receiver, wait_until):
    port, got = receiver
    process, entrance = start_tunnel(port, "--set", "links.loss=5%", "--json")
    outputs = f"[f=mpegts]sent.ts|[f=mpegts]udp://127.0.0.1:{entrance}?pkt_size=1316"
    source = ["-re", "-f", "lavfi", "-i", "testsrc=duration=3:size=320x240", "-c:v", "mpeg2video"]
    command = ["ffmpeg", "-nostdin", *source, "-b:v", "1M", "-map", "0", "-f", "tee", outputs]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    result, sent = ended(process), Path("sent.ts").read_bytes()
    wait_until(lambda: len(got) == result["datagrams"]["forwarded"]["t1"])
    assert b"".join(got) == sent
    assert (len(sent) > 100_000, result["emulated_losses"] > 0) == (True, True)
