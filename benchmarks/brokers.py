"""Packets per second through each broker and over UDP, beside a bare sender and receiver."""

import asyncio
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import aiomqtt

import emulator
from benchmarks.measuring import agree, faster, line
from emulator.scenario.transport import Transport
from emulator.transports.mqtt.broker import broker_for

MESSAGES, AHEAD = 4000, 500


@contextmanager
def mosquitto(program: str) -> Iterator[str]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with TemporaryDirectory() as folder:
        settings = Path(folder, "mosquitto.conf")
        settings.write_text(
            f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        )
        with subprocess.Popen([program, "-c", settings], stderr=subprocess.DEVNULL) as broker:
            try:
                time.sleep(0.5)
                yield f"mqtt://127.0.0.1:{port}"
            finally:
                broker.terminate()


async def _bare(transport: dict[str, Any]) -> float:
    """Seconds a message of one packet, at QoS 0 as ncemu sends, and never too far ahead."""
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with (
        broker_for(Transport(**transport)) as endpoint,
        aiomqtt.Client(*endpoint.address, socket_options=options) as publisher,
        aiomqtt.Client(*endpoint.address, socket_options=options) as subscriber,
    ):
        await subscriber.subscribe("bench")
        room = asyncio.Semaphore(AHEAD)

        async def publish() -> None:
            for _ in range(MESSAGES):
                await room.acquire()
                await publisher.publish("bench", bytes(1480))

        start, sending = time.perf_counter(), asyncio.create_task(publish())
        async with asyncio.timeout(60):
            for _ in range(MESSAGES):
                await anext(subscriber.messages)
                room.release()
        await sending
        return (time.perf_counter() - start) / MESSAGES


async def _bare_udp() -> float:
    """Seconds a datagram of one packet, from one of asyncio's endpoints to another."""
    loop, arrived = asyncio.get_running_loop(), asyncio.Queue[bytes]()

    class Receiver(asyncio.DatagramProtocol):
        def datagram_received(self, data: bytes, origin: object) -> None:
            arrived.put_nowait(data)

    receiver, _ = await loop.create_datagram_endpoint(Receiver, local_addr=("127.0.0.1", 0))
    address = receiver.get_extra_info("sockname")
    sender, _ = await loop.create_datagram_endpoint(asyncio.DatagramProtocol, remote_addr=address)
    with closing(receiver), closing(sender):
        start = time.perf_counter()
        async with asyncio.timeout(60):
            for _ in range(MESSAGES):
                sender.sendto(bytes(1480))
                await arrived.get()
        return (time.perf_counter() - start) / MESSAGES


def _compare(name: str, transport: dict[str, Any]) -> None:
    # Links so fast that the transport, and not the link model, sets the pace.
    settings = {
        "transport": transport,
        "links.round": "1 us",
        "links.delay": 0,
        "payload.size": "2 MB",
    }
    ours, theirs, is_udp = [], [], transport["kind"] == "udp"
    for _ in range(5):
        result = emulator.run("butterfly-jammed", settings=settings)
        agree(result.delivered and not result.transport_losses, name)
        ours.append(result.emulation_seconds / result.packet_hops)
        theirs.append(asyncio.run(_bare_udp() if is_udp else _bare(transport)))
    faster(
        f"a packet hop of the jammed butterfly, {name}",
        median(ours),
        "bare asyncio datagrams" if is_udp else "bare aiomqtt",
        median(theirs),
    )


def brokers() -> None:
    _compare("UDP", {"kind": "udp"})
    _compare("embedded broker", {"kind": "mqtt"})
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if program is None:
        line("a packet hop over mosquitto", "mosquitto is missing")
        return
    with mosquitto(program) as url:
        _compare("mosquitto", {"kind": "mqtt", "broker": url})
