"""This makes aiomqtt's client safe against a socket that closes at any moment."""

import logging
import secrets
import socket
import ssl
from collections.abc import Callable
from functools import partial
from typing import Any

import aiomqtt

# By default mosquitto holds a message until the last is acknowledged, which Linux delays by 40 ms.
_QUICK_ACK: int | None = getattr(socket, "TCP_QUICKACK", None)
# A broker drops a client that has been silent for about this many seconds, as after a crash.
_KEEP_ALIVE_SECONDS = 30
_logger = logging.getLogger("ncemu.mqtt")
_logger.addHandler(logging.NullHandler())


class TurnedAway(aiomqtt.MqttError):
    """The broker took the connection, and closed it without an answer."""


class Client(aiomqtt.Client):
    """This client needs a call of `keep_alive` about once a second, and always one of `close`.

    aiomqtt asks the loop to watch a file descriptor only a turn later, when it may be closed or
    another client's. It also leaves its socket and a task behind when connecting fails.
    """

    def __init__(self, address: tuple[str, int], timeout: float, login: dict[str, Any]) -> None:
        super().__init__(
            *address,
            identifier=f"ncemu{secrets.token_hex(9)}",  # a repeated id evicts its first holder
            timeout=timeout,
            keepalive=_KEEP_ALIVE_SECONDS,
            logger=_logger,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **login,
        )

    def keep_alive(self) -> None:
        self._client.loop_misc()

    def close(self) -> None:
        paho = self._client
        paho.on_socket_open = None  # a thread may still be connecting
        paho._sock_close()
        paho.on_socket_close = paho.on_socket_unregister_write = None
        paho.on_socket_register_write = lambda *_: None
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()

    def _client_connect(self) -> None:
        try:
            super()._client_connect()
        except (ConnectionResetError, ssl.SSLEOFError):  # during the handshake of TLS
            raise TurnedAway("it hung up") from None

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        if self._connected.done():
            super()._on_disconnect(*arguments, **keywords)
        else:  # aiomqtt would wait for its timeout
            self._connected.set_exception(TurnedAway("it hung up"))

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        def read() -> None:
            client.loop_read()
            while client.socket() is sock and hasattr(sock, "pending") and sock.pending():
                client.loop_read()  # TLS holds bytes that the loop cannot see
            if _QUICK_ACK is not None and client.socket() is sock:
                sock.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)  # the kernel keeps resetting it

        self._when_ready(self._loop.add_reader, sock, read)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._when_ready(self._loop.add_writer, sock, client.loop_write)

    def _when_ready(self, add: Callable[..., None], sock: Any, work: Callable[[], object]) -> None:
        def watch() -> None:
            if sock.fileno() >= 0:
                add(sock.fileno(), partial(self._guarded, work))

        self._loop.call_soon_threadsafe(watch)

    def _guarded(self, work: Callable[[], object]) -> None:
        try:
            work()
        except Exception as error:  # it is raised in the task that reads the messages
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
