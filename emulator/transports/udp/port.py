"""A port is one node's UDP socket."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from emulator.errors import ScenarioError, TransportError
from emulator.scenario.transport import split_address
from emulator.transports.session.carrier import MAX_BACKLOG_BYTES

#: A host's numeric address and a port.
Address = tuple[str, int]

#: The most bytes that a datagram holds, over either version of IP.
LONGEST_DATAGRAM = 65_507
# A socket's buffer must hold what arrives while the process is stalled. The system grants as much
# of this as its limit allows, which by default on Linux is some 100 packets.
_BUFFER_BYTES = 4 << 20
# In each turn of the loop a node sends few datagrams and reads many, so that nodes in one process
# do not overflow each other's buffers, and a flood does not hold up the timers.
_SENDS_A_TURN, _READS_A_TURN = 8, 256


def _new_socket(host: str) -> socket.socket:
    return socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)


def source_address(text: str | None) -> Address:
    """Resolve the address that the scenario gives, or else choose a free port on loopback."""
    if text is None:
        with _new_socket("127.0.0.1") as probe:
            probe.bind(("127.0.0.1", 0))
            return "127.0.0.1", probe.getsockname()[1]
    host, port = split_address(text)
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise ScenarioError("transport.address", f"the host {host!r} is unknown") from None
    # Machines order a name's addresses differently, and all must choose the same.
    return str(min(found)[4][0]), port


def bound_socket(address: tuple[Any, ...], buffer_bytes: int = _BUFFER_BYTES) -> socket.socket:
    """Open a non-blocking socket with large buffers."""
    with ExitStack() as stack:
        sock = stack.enter_context(_new_socket(address[0]))
        sock.setblocking(False)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            with suppress(OSError):  # some systems refuse so large a buffer, and others cap it
                sock.setsockopt(socket.SOL_SOCKET, option, buffer_bytes)
        sock.bind(address)
        stack.pop_all()
    return sock


def _socket_towards(source: Address) -> socket.socket:
    """Open a socket on the interface that leads to the source."""
    with _new_socket(source[0]) as probe:
        probe.connect(source)  # this only looks up the route
        host = probe.getsockname()[0]
    while (sock := bound_socket((host, 0))).getsockname()[:2] == source:
        sock.close()  # it got the port of a source that has yet to start
    return sock


class Port:
    """A port gives each datagram to `receive` with its origin, and sends without blocking."""

    def __init__(
        self, source: Address, is_source: bool, receive: Callable[[bytes, Address], None]
    ) -> None:
        self._source, self._is_source, self._receive = source, is_source, receive
        self._waiting: deque[tuple[bytes, Address]] = deque()
        self._waiting_bytes = 0
        self._socket: socket.socket | None = None
        self._loop = asyncio.get_running_loop()
        self._failure: asyncio.Future[None] = self._loop.create_future()

    @property
    def is_drained(self) -> bool:
        return not self._waiting

    async def serve(self) -> None:
        """Work until cancelled, or raise what `receive` has raised."""
        try:
            sock = (bound_socket if self._is_source else _socket_towards)(self._source)
        except OSError as error:
            verb = "listen at" if self._is_source else "reach"
            place = f"port {self._source[1]} of {self._source[0]}"
            raise TransportError(f"transport.address: cannot {verb} {place} ({error})") from None
        with sock as self._socket:
            self._loop.add_reader(sock, self._read, sock)
            try:
                await self._failure
            finally:
                self._socket = None
                self._loop.remove_reader(sock)
                self._loop.remove_writer(sock)

    def send(self, datagram: bytes, to: Address) -> None:
        if self._socket is not None and self._waiting_bytes < MAX_BACKLOG_BYTES:
            if not self._waiting:
                self._loop.add_writer(self._socket, self._write, self._socket)
            self._waiting.append((datagram, to))
            self._waiting_bytes += len(datagram)

    def _write(self, sock: socket.socket) -> None:
        for _ in range(min(_SENDS_A_TURN, len(self._waiting))):
            try:
                sock.sendto(*self._waiting[0])
            except BlockingIOError:
                return
            except OSError:
                pass  # a firewall or a missing route loses it, and the receiver counts the gap
            self._waiting_bytes -= len(self._waiting.popleft()[0])
        if not self._waiting:
            self._loop.remove_writer(sock)

    def _read(self, sock: socket.socket) -> None:
        for _ in range(_READS_A_TURN):
            try:
                datagram, origin = sock.recvfrom(1 << 16)
            except OSError:  # none is left, or Windows reports that an earlier send failed
                return
            try:
                self._receive(datagram, origin[:2])
            except Exception as error:
                if not self._failure.done():
                    self._failure.set_exception(error)
