"""One client that stays connected and subscribed."""

import asyncio
import logging
import secrets
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from emulator.errors import TransportError
from emulator.transports.mqtt.broker import PASSWORD_VARIABLE, USER_VARIABLE, Endpoint
from emulator.transports.mqtt.tasks import first_of

FIRST_CONTACT_SECONDS = 5.0
_LONGEST_PAUSE = 1.0
_BAD_LOGIN = (4, 5, 134, 135)
_logger = logging.getLogger("ncemu.mqtt")
_logger.addHandler(logging.NullHandler())


@asynccontextmanager
async def _closing_socket(client: aiomqtt.Client) -> AsyncIterator[None]:
    """aiomqtt leaves its socket open when connecting fails, and later calls into a closed loop."""
    try:
        yield
    finally:
        paho = client._client
        paho._sock_close()
        paho.on_socket_close = paho.on_socket_unregister_write = None


class Connection:
    """Hands each message to `receive`, and publishes what `pull` gives until it gives None.

    Messages go at QoS 0. A higher level would add round trips and mend nothing: a broker that
    restarts, or whose queue is full, loses those too.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Sequence[str],
        receive: Callable[[bytes], None],
        pull: Callable[[], tuple[str, bytes] | None],
        timeout: float,
    ) -> None:
        self._endpoint, self._topics, self._timeout = endpoint, topics, timeout
        self._receive, self._pull = receive, pull
        self._tls, self._credentials = endpoint.tls(), endpoint.credentials()
        self._work = asyncio.Event()
        self.is_up = False

    def wake(self) -> None:
        """There may be something to publish."""
        self._work.set()

    async def maintain(self) -> None:
        """Runs until cancelled, or raises `TransportError` when the broker stays away."""
        clock, url = asyncio.get_running_loop().time, self._endpoint.url
        patience = min(FIRST_CONTACT_SECONDS, self._timeout)
        since, pause = clock(), 0.05
        while True:
            try:
                await self._session()
            except aiomqtt.MqttError as error:
                # Only as the answer to a login: elsewhere the same numbers mean a lost connection.
                if isinstance(error, MqttConnectError) and error.rc in _BAD_LOGIN:
                    raise TransportError(
                        f"the broker {url} refused the user or password; "
                        f"check {USER_VARIABLE} and {PASSWORD_VARIABLE}"
                    ) from None
                if "CERTIFICATE_VERIFY_FAILED" in str(error):
                    raise TransportError(
                        f"the certificate of the broker {url} is not trusted; "
                        f"check transport.ca_file ({error})"
                    ) from None
                if self.is_up:
                    since, pause, patience = clock(), 0.05, self._timeout
                self.is_up = False
                if clock() - since >= patience:
                    raise TransportError(
                        f"the broker {url} was unreachable for {patience:g} s ({error})"
                    ) from None
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _session(self) -> None:
        user, password = self._credentials
        client = aiomqtt.Client(
            *self._endpoint.address,
            username=user,
            password=password,
            # A repeated id would evict its first holder.
            identifier=f"ncemu{secrets.token_hex(9)}",
            tls_context=self._tls,
            timeout=FIRST_CONTACT_SECONDS,
            keepalive=30,
            logger=_logger,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        async with _closing_socket(client), client:
            granted = await client.subscribe([(topic, 0) for topic in self._topics])
            if any(getattr(code, "value", code) >= 0x80 for code in granted):
                raise TransportError(
                    f"the broker {self._endpoint.url} refused a subscription under ncemu/"
                )
            self.is_up = True
            await first_of(self._read(client), self._write(client))

    async def _read(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            self._receive(message.payload)

    async def _write(self, client: aiomqtt.Client) -> None:
        while True:
            self._work.clear()
            while message := self._pull():
                await client.publish(*message, timeout=self._timeout)
            await self._work.wait()
