"""A tunnel takes datagrams from a UDP port through the emulated network, and out at the sinks."""

import asyncio
import socket
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from emulator.errors import ScenarioError, TransportError, at_key
from emulator.planning.plan import Plan
from emulator.protocols.transfer import Watcher
from emulator.streams import Stream, open_planned_stream
from emulator.threads import cancel_all, first_of
from emulator.transports.udp.port import bound_socket
from topologies.basics.graph import find_node
from topologies.errors import quoted, some_of

#: This many datagrams may wait for the source's buffer. More are dropped.
QUEUE_DATAGRAMS = 1000
# The entrance's socket asks for a buffer that bridges a stall of half a second at 100 Mbit/s.
_BUFFER_BYTES = 8 << 20
# A sink releases many datagrams at once after a repair. It sends them in batches that a receiver's
# socket buffer of the usual size can hold, with a pause in which the receiver can read.
_BATCH_DATAGRAMS, _BATCH_PAUSE_SECONDS = 32, 0.001


class Address(NamedTuple):
    """An address is a host and a port, in the form that a socket of this family takes."""

    family: int
    target: tuple[Any, ...]

    def __str__(self) -> str:
        host, port = self.target[:2]
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parse_address(text: str, key: str) -> Address:
    """Read "host:port". A port alone is on loopback."""
    text = text.strip()
    try:
        parts = urlsplit("//" + (f":{text}" if text.isdecimal() else text))
        host, port = parts.hostname or "127.0.0.1", parts.port
        if port is None or parts.path or parts.username or (port == 0 and key != "--listen"):
            raise ValueError
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except ValueError:
        raise ScenarioError(key, f"expected HOST:PORT, got {quoted(text)}") from None
    except OSError:
        raise ScenarioError(key, f"unknown host {quoted(host)}") from None
    family, *_, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return Address(family, target)


def parse_forwards(plan: Plan, texts: Sequence[str]) -> dict[str, list[Address]]:
    """Read each "sink=host:port". A sink may have several addresses."""
    network, forwards = plan.wiring.network, dict[str, list[Address]]()
    for text in texts:
        name, is_pair, address = text.rpartition("=")
        if not is_pair:
            raise ScenarioError("--forward", f"expected SINK=HOST:PORT, got {quoted(text)}")
        with at_key("--forward"):
            name = find_node(network.whole, name)
        if name not in network.sinks:
            sinks = some_of([quoted(sink) for sink in network.sinks])
            raise ScenarioError("--forward", f"{quoted(name)} is no sink; the sinks are {sinks}")
        forwards.setdefault(name, []).append(parse_address(address, "--forward"))
    return forwards


@dataclass
class Datagrams:
    """A tunnel counts its datagrams here. One is `dropped` if it finds the input queue full."""

    received: int = 0
    received_bytes: int = 0
    dropped: int = 0
    forwarded: dict[str, int] = field(default_factory=dict)
    #: The number of datagrams that the operating system refused to send.
    unsent: int = 0

    def __str__(self) -> str:
        left = ", ".join(f"{count:,} out of {sink}" for sink, count in self.forwarded.items())
        unsent = f", {self.unsent:,} refused by the system" if self.unsent else ""
        return f"{self.received:,} in, {self.dropped:,} dropped at the entrance, {left}{unsent}"


class Tunnel:
    """A tunnel works one way, in real time, until `stop` is set or no forwarded sink is left."""

    def __init__(self, plan: Plan, listen: Address, forwards: Mapping[str, list[Address]]) -> None:
        self._plan, self._listen, self._forwards = plan, listen, forwards
        self.stop, self.counts = asyncio.Event(), Datagrams(forwarded=dict.fromkeys(forwards, 0))
        self._queue: asyncio.Queue[bytes] = asyncio.Queue(QUEUE_DATAGRAMS)
        for address in chain.from_iterable(forwards.values()):
            host, port = address.target[:2]
            is_loopback = host.startswith("127.") or host == "::1"
            hosts = (host, "0.0.0.0", "::") if is_loopback else (host,)
            if listen.target[0] in hosts and listen.target[1] == port:
                raise ScenarioError("--forward", f"{address} is where the tunnel itself listens")

    async def run(
        self, on_listening: Callable[[Address], None], watchers: Sequence[Watcher]
    ) -> Stream:
        """Return the closed stream, which has the result."""
        try:
            inlet = bound_socket(self._listen.target, _BUFFER_BYTES)
        except OSError as error:
            raise TransportError(f"cannot listen on {self._listen}: {error.strerror}") from None
        tasks: list[asyncio.Future[Any]] = []
        try:
            async with open_planned_stream(self._plan, watchers) as stream:
                on_listening(Address(inlet.family, inlet.getsockname()))
                task_of = {s: asyncio.create_task(self._forward(stream, s)) for s in stream.sinks}
                forwarding = asyncio.gather(*(task_of[sink] for sink in self._forwards))
                forwarding.add_done_callback(lambda _: self.stop.set())
                tasks = [forwarding, *task_of.values()]
                await first_of(self._read_until_stopped(inlet), self._feed(stream))
            await asyncio.gather(*tasks)
        finally:
            inlet.close()
            await cancel_all(tasks)
        return stream

    async def _read_until_stopped(self, inlet: socket.socket) -> None:
        await first_of(self.stop.wait(), self._read(inlet))
        await self._queue.join()

    async def _read(self, inlet: socket.socket) -> None:
        loop, counts = asyncio.get_running_loop(), self.counts
        while True:
            datagram = await loop.sock_recv(inlet, 1 << 16)
            counts.received += 1
            counts.received_bytes += len(datagram)
            if self._queue.full():
                counts.dropped += 1
            else:
                self._queue.put_nowait(datagram)
            # Reading never waits during a flood, so the network gets a turn to empty the queue.
            if counts.received % (QUEUE_DATAGRAMS // 2) == 0:
                await asyncio.sleep(0)

    async def _feed(self, stream: Stream) -> None:
        while True:
            datagram = await self._queue.get()
            try:
                await stream.send(datagram)
            except TransportError:
                self.counts.dropped += 1
            finally:
                self._queue.task_done()

    async def _forward(self, stream: Stream, sink: str) -> None:
        """A sink without an address is read all the same, or it would hold up the others."""
        with ExitStack() as stack, suppress(TransportError):
            outlets = [
                (stack.enter_context(socket.socket(address.family, socket.SOCK_DGRAM)), address)
                for address in self._forwards.get(sink, ())
            ]
            while True:
                datagram = await stream.receive(sink)
                for outlet, address in outlets:
                    try:
                        outlet.sendto(datagram, address.target)
                    except OSError:
                        self.counts.unsent += 1
                if outlets:
                    self.counts.forwarded[sink] += 1
                    if self.counts.forwarded[sink] % _BATCH_DATAGRAMS == 0:
                        await asyncio.sleep(_BATCH_PAUSE_SECONDS)
