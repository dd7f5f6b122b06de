"""A run uses the broker that its scenario names, or else an embedded one that starts here."""

import asyncio
import logging
import os
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from weakref import WeakSet

from emulator.errors import ScenarioError, TransportError
from emulator.scenario.transport import Transport

USER_VARIABLE, PASSWORD_VARIABLE = "NCEMU_MQTT_USER", "NCEMU_MQTT_PASSWORD"


@dataclass(frozen=True)
class Endpoint:
    """An endpoint is a broker's address. It holds no credentials, so none is pickled or shown."""

    url: str
    ca_file: Path | None = None
    is_embedded: bool = False

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or (8883 if parts.scheme == "mqtts" else 1883)

    def login(self) -> dict[str, Any]:
        """Read the credentials and the certificates, as keywords of aiomqtt's client."""
        if self.is_embedded:
            return {}
        user, password = os.getenv(USER_VARIABLE) or None, os.getenv(PASSWORD_VARIABLE) or None
        if password and not user:
            raise ScenarioError(PASSWORD_VARIABLE, f"has no effect without {USER_VARIABLE}")
        login: dict[str, Any] = {"username": user, "password": password}
        try:
            if self.url.startswith("mqtts"):
                login["tls_context"] = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            is_malformed = isinstance(error, ssl.SSLError)
            cause = "holds no PEM certificate" if is_malformed else error.strerror
            raise ScenarioError("transport.ca_file", f"{self.ca_file}: {cause}") from None
        return login


@asynccontextmanager
async def broker_for(transport: Transport) -> AsyncIterator[Endpoint]:
    if transport.broker is not None:
        yield Endpoint(transport.broker, transport.ca_file)
        return
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).addHandler(logging.NullHandler())
    listeners = {"default": {"type": "tcp", "bind": "127.0.0.1:0"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": listeners, "plugins": plugins})
    connections: WeakSet[asyncio.StreamWriter] = WeakSet()
    serve = broker.stream_connected

    async def remember(reader: object, writer: asyncio.StreamWriter, listener_name: str) -> None:
        connections.add(writer)
        await serve(reader, writer, listener_name)

    broker.stream_connected = remember
    try:
        await broker.start()
    except BrokerError as error:
        raise TransportError(f"the embedded broker did not start: {error}") from None
    # amqtt has no public way to tell which port the system chose.
    server = broker._servers["default"]
    try:
        (listener,) = server.instance.sockets
        yield Endpoint(f"mqtt://127.0.0.1:{listener.getsockname()[1]}", is_embedded=True)
    finally:
        # From Python 3.12 on, amqtt would wait for ever for connections that it never closes.
        server.instance.close()
        server.instance = None
        await broker.shutdown()
        for connection in connections:
            connection.transport.abort()
