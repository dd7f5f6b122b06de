"""Every socket here is on loopback, or inside a network namespace that the test has made."""

import asyncio
import json
import random
import shutil
import socket
import subprocess
import sys
from asyncio import get_running_loop
from pathlib import Path

import numpy as np
import pytest

import emulator
from emulator.errors import TransportError
from emulator.runner import prepare
from emulator.threads import cancel_all
from emulator.transports.session.carrier import Session
from emulator.transports.session.control import Hello, Signer
from emulator.transports.udp.carrier import UdpCarrier
from emulator.transports.udp.directory import Directory
from emulator.transports.udp.port import Port
from emulator.transports.wire import NO_TRANSFER, POSITION, Kind, WireError, frame, parse

UDP = {"transport.kind": "udp"}
LINE = {"topology": {"kind": "line", "hops": 2}, "payload": {"size": 20_000}}


def sends_exactly(scenario, size, settings, **options):
    Path("in.bin").write_bytes(data := np.random.default_rng(size).bytes(size))
    result = emulator.run(scenario, settings=UDP | settings, input="in.bin", output="o", **options)
    assert [path.read_bytes() == data for path in Path("o").iterdir()] == [True] * len(result.sinks)
    return result


@pytest.mark.parametrize(
    ("scenario", "mode", "apart"),
    [
        ("butterfly-jammed", "planned", False),
        ("filter-rescue", "adaptive", False),
        pytest.param("filter-rescue", "planned", True, marks=pytest.mark.slow),
    ],
)
def test_a_multicast_arrives_with_nothing_lost_or_rejected(scenario, mode, apart):
    result = sends_exactly(scenario, 60_000, {"transfer.mode": mode}, processes=apart)
    assert (result.transport, result.transport_losses, result.rejected) == ("udp", 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["planned", "adaptive"])
def test_control_messages_survive_loss_duplication_and_reordering(monkeypatch, mode):
    send, chance = Port.send, random.Random(0)

    def unreliably(port, datagram, to):
        if datagram[3] == Kind.PACKET and mode == "planned":  # its code allows for no loss
            return send(port, datagram, to)
        for _ in range(chance.choice([0, 1, 1, 2])):
            get_running_loop().call_later(chance.uniform(0, 0.03), send, port, datagram, to)
        return None

    monkeypatch.setattr(Port, "send", unreliably)
    settings = {"transfer.mode": mode, "links.round": "2 ms"}
    result = sends_exactly("filter-rescue", 500_000, settings)
    assert result.sinks["t"].decoded == result.sinks["t"].generations
    if mode == "adaptive":
        assert result.transport_losses == pytest.approx(result.packet_hops / 4, rel=0.25)


@pytest.mark.slow
def test_a_report_whose_first_copy_is_lost_costs_no_attempt(monkeypatch):
    send, seen = Port.send, set()

    def without_first_copies(port, datagram, to):
        if datagram[3] != Kind.NUMBERED or datagram in seen:
            send(port, datagram, to)
        seen.add(datagram)

    monkeypatch.setattr(Port, "send", without_first_copies)
    result = sends_exactly("butterfly-jammed", 300_000, {"links.round": "4 ms"})
    assert any(datagram[3] == Kind.NUMBERED for datagram in seen)
    assert result.attempts <= result.sinks["t1"].generations + 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs loopback to deliver within the call")
async def test_a_flood_neither_overflows_a_neighbour_in_this_process_nor_stops_timers(free_port):
    address, got = ("127.0.0.1", free_port), []
    receiver = Port(address, True, lambda datagram, origin: got.append(datagram))
    senders = [Port(address, False, None) for _ in range(4)]
    serving = [asyncio.create_task(port.serve()) for port in (receiver, *senders)]
    await asyncio.sleep(0)
    receiver._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 200_000)  # Linux's usual limit
    for sender in senders * 500:
        sender.send(bytes(1400), address)
    for _ in range(2000):
        await asyncio.sleep(0)
    assert len(got) == 2000

    def flood(datagram, origin):  # each datagram that is read brings another
        got.append(datagram)
        if len(got) < 12_000:
            senders[0]._socket.sendto(datagram, address)

    receiver._receive = flood
    senders[0].send(b"x", address)
    while len(got) == 2000:
        await asyncio.sleep(0)
    assert len(got) < 4000
    await cancel_all(serving)


def test_strangers_are_counted_and_get_no_more_than_they_sent(free_port, monkeypatch):
    settings = UDP | {"transport.address": f"127.0.0.1:{free_port}", "transport.run_name": "known"}
    session = Session.of(prepare(LINE, settings, over_mqtt=True), "known", UdpCarrier)
    run, send, seen = bytes.fromhex(session.run), Port.send, set()
    hello = Signer(None, session.run).write(NO_TRANSFER, Hello(node=1, nonce="0" * 16))
    question = frame(Kind.ADDRESS, run, (1).to_bytes(4) + b"a guess!")
    junk = [b"", b"NC" * 700, hello, question, question * 2, frame(Kind.ADDRESS, run, b"")]
    junk += [frame(Kind.NUMBERED, NO_TRANSFER, POSITION.pack(n, 0) + hello) for n in (0, 1, 99)]
    junk += [frame(kind, run, bytes(12)) for kind in Kind]

    def overheard(port, datagram, to):
        if (to, datagram[3]) not in seen and datagram[3] != Kind.ADDRESS:
            seen.add((to, datagram[3]))
            for forged in (*junk, datagram):
                stranger.sendto(forged, to)
        send(port, datagram, to)

    monkeypatch.setattr(Port, "send", overheard)
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind(("127.0.0.1", 0))
        result = sends_exactly(LINE | {"payload": {}}, 20_000, settings)
        stranger.setblocking(False)
        assert len(stranger.recv(1 << 16)) == len(question)
        with pytest.raises(BlockingIOError):
            stranger.recv(1 << 16)
    assert len(seen) == 5  # control messages to three nodes, and packets to two
    assert (result.rejected, result.attempts) == (5 * (len(junk) + 1), 1)


@pytest.mark.parametrize("host", ["192.0.2.1", "2001:db8::1"])
def test_a_node_is_replaced_only_once_it_has_fallen_silent(host):
    """Nothing is sent here: the directories hand their records straight to each other."""
    plan, directories, now = prepare(LINE, UDP, over_mqtt=True), {}, 0.0

    def start(name, port):
        def send(record, to):
            directories[to].take(parse(record)[0], (host, port), now)

        directory = Directory(plan, Session.of(plan, "", UdpCarrier), name, (host, 1), send)
        directories[host, port] = directory
        directory.ask()
        return directory

    _, sink, relay = start("s", 1), start("t", 3), start("r1", 2)
    assert (sink.addresses[1], relay.addresses[2]) == ((host, 2), (host, 3))
    with pytest.raises(WireError, match="another node"):
        start("r1", 4)
    assert sink.addresses[1] == (host, 2)
    now = 2.0
    assert start("r1", 5).is_registered and sink.addresses[1] == (host, 5)


@pytest.mark.parametrize(("symbols", "noticed"), [(1341, []), (1342, [True])])
def test_a_packet_over_the_mtu_gets_a_notice(symbols, noticed):
    notices = emulator.run(LINE, settings=UDP | {"code.payload_symbols": symbols}).notices
    assert ["1,501 bytes are 1 over" in text for text in notices if "MTU" in text] == noticed


@pytest.mark.usefixtures("_own_plugins")
def test_a_packet_that_fits_no_datagram_is_refused():
    @emulator.register_protocol("whole")
    async def whole(node):
        node.send(node.neighbours[0], bytes(70_000))

    for key, value in (("code.payload_symbols", 65_500), ("transfer.mode", "whole")):
        with pytest.raises(emulator.ScenarioError, match=f"^{key}: .* fits no UDP datagram"):
            emulator.run(LINE, settings=UDP | {key: value})


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set transport.kind=udp", "--address: is needed"),
        (
            "--address 127.0.0.1:9",
            'transport.address: has no effect unless transport.kind is "udp"',
        ),
        ("--set transport.kind=udp --broker mqtt://127.0.0.1:9", "no effect on the udp transport"),
        ("--set transport.kind=memory", 'must be "mqtt" or "udp"'),
        *(
            (f"--set transport.kind=udp --address {text}", "expected host:port")
            for text in ("127.0.0.1", "udp://127.0.0.1:9", "0.0.0.0:9", "[::1:9", "a:70000", ":9")
        ),
    ],
)
def test_bad_addresses_get_one_line(ncemu, flags, cause):
    result = ncemu("node", "butterfly-jammed", "s", *flags.split())
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)
    assert cause in result.stderr


def test_an_address_in_use_is_named():
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{holder.getsockname()[1]}"
        with pytest.raises(TransportError, match=r"transport\.address: cannot listen at port"):
            emulator.run(LINE, settings=UDP | {"transport.address": address})


@pytest.mark.slow
def test_the_most_nodes_meet():
    assert sends_exactly({"topology": {"kind": "line", "hops": 199}}, 1000, {}).delivered


def in_lossy_namespace(*command):
    """Run a command in a new network namespace, whose kernel drops a tenth of all datagrams."""
    rules = (
        "add table inet lossy; add chain inet lossy in { type filter hook input priority 0; }; "
        "add rule inet lossy in meta l4proto udp numgen random mod 10 == 0 drop"
    )
    script = f'PATH="$PATH:/usr/sbin:/sbin"; ip link set lo up; nft "{rules}"; exec "$@"'
    unshared = ["unshare", "--net", "sh", "-ec", script, "sh", *command]
    return subprocess.run(unshared, capture_output=True, text=True, timeout=120)


@pytest.mark.slow
def test_the_kernels_losses_cost_what_emulated_ones_do():
    if not shutil.which("unshare") or in_lossy_namespace("true").returncode:
        pytest.skip("needs root, unshare, iproute2 and nftables")
    Path("in.bin").write_bytes(data := np.random.default_rng(0).bytes(1_000_000))
    slow = {"transfer.mode": "adaptive", "links.round": "8 ms", "links.delay": "8 ms"}
    virtual = emulator.run("butterfly-jammed", settings=slow | {"links.loss": 0.1}, input="in.bin")
    flags = [f"--set={key}={value}" for key, value in (slow | UDP).items()]
    flags += ["--input", "in.bin", "--output", "out", "--json"]
    for _ in range(3):  # another program may have had the CPU
        done = in_lossy_namespace(
            sys.executable, "-m", "emulator", "run", "butterfly-jammed", *flags
        )
        assert done.returncode == 0, done.stderr
        real = json.loads(done.stdout)
        assert [path.read_bytes() == data for path in Path("out").iterdir()] == [True, True]
        assert real["emulated_losses"] == 0
        assert real["transport_losses"] == pytest.approx(real["packet_hops"] / 10, rel=0.15)
        share = real["share_of_bound"] * real["flow_bound"] / virtual.flow_bound
        if abs(share - virtual.share_of_bound) < 0.05:
            break
    assert share == pytest.approx(virtual.share_of_bound, abs=0.05)
