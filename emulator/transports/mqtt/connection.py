"""This half of the MQTT carrier stays connected and subscribed, and tests that its broker works."""

import asyncio
import secrets
from abc import abstractmethod
from contextlib import closing

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from emulator.errors import TransportError
from emulator.planning.plan import Plan
from emulator.threads import first_of
from emulator.transports.mqtt.broker import PASSWORD_VARIABLE, USER_VARIABLE, Endpoint
from emulator.transports.mqtt.client import Client, TurnedAway
from emulator.transports.mqtt.flow import LINK_RECORD
from emulator.transports.session.carrier import TICK_SECONDS, Carrier, Owner, Session, sleep_a_tick
from emulator.transports.session.control import LONGEST_CONTROL
from emulator.transports.wire import Record, WireError, parse

# Packets share messages of up to this many bytes. Peers reject longer ones, so it cannot grow.
_BATCH_BYTES = 1 << 16
# A broker that has not answered after this many seconds at the start is probably a wrong address.
_FIRST_CONTACT_SECONDS = 5.0
# The pause before reconnecting doubles from the first to the second value, in seconds. A restarted
# broker is thus found quickly, and an absent one is not flooded.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
# An idle client hears its echo within this many heartbeats. A longer silence is the broker's.
_ECHO_HEARTBEATS = 3


class _Silent(aiomqtt.MqttError):
    """The broker holds the connection, and passes nothing on."""


def _lasting_cause(error: aiomqtt.MqttError) -> str | None:
    """Name the cause if trying again cannot help."""
    # MQTT's codes for a bad login. After the login, the same numbers mean a lost connection.
    if isinstance(error, MqttConnectError) and error.rc in (4, 5, 134, 135):
        return f"refused the user or password; check {USER_VARIABLE} and {PASSWORD_VARIABLE}"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return f"has a certificate that is not trusted; check transport.ca_file ({error})"
    return None


def _cause(error: aiomqtt.MqttError, seconds: float) -> str:
    if isinstance(error, _Silent):
        return (
            f"passed no message on for {seconds:g} s; it is frozen, "
            "or its access control denies the topics under ncemu/"
        )
    if isinstance(error, TurnedAway | MqttConnectError):
        return (
            f"turned this client away for {seconds:g} s ({error}); each node is a client, "
            "so check its limit of connections, and whether it expects TLS"
        )
    return f"was unreachable for {seconds:g} s ({error})"


class ConnectedCarrier(Carrier):
    """This carrier reconnects to its broker as needed. A subclass fills and reads the messages.

    Messages go at QoS 0. A higher level would add round trips and repair nothing: a broker that
    restarts, or whose queue is full, loses those too. Brokers silently drop what is forbidden or
    too large, so the client sends echoes to itself to find out what gets through.
    """

    def __init__(self, endpoint: Endpoint, plan: Plan, session: Session, owner: Owner) -> None:
        super().__init__(plan, session, owner)
        self._endpoint, self._login = endpoint, endpoint.login()
        self._echo_topic = f"ncemu/{session.run}/echo/{secrets.token_hex(8)}"
        self._topics = [self._topic(self._number[owner.name]), self._echo_topic]
        if owner.name != plan.wiring.network.source:
            self._topics.append(self._topic(None))
        self._has_work, self._echoes = asyncio.Event(), asyncio.Queue[bytes]()
        self._is_up = self._has_heard = False
        self._silence = 0.0
        # The embedded broker is surely there, but may be slow with many clients at once.
        self._first_contact = session.timeout if endpoint.is_embedded else _FIRST_CONTACT_SECONDS
        self._least_room = max(LONGEST_CONTROL, self._packets.coded_record_bytes + LINK_RECORD)
        # `_room` is the size of the largest message that the broker is thought to pass.
        self._room = self._most_room = max(self._least_room, _BATCH_BYTES + LINK_RECORD)

    @abstractmethod
    def _next_message(self) -> tuple[int | None, bytes] | None:
        """Return a node and a message for it. Set `_has_work` when there may be another."""

    @abstractmethod
    def _receive(self, record: Record) -> None: ...

    @abstractmethod
    def _tick(self) -> None: ...

    def _topic(self, node: int | None) -> str:
        """Topics hold only numbers, and never a user's text."""
        return f"ncemu/{self._session.run}/" + ("all" if node is None else f"node/{node}")

    async def maintain(self) -> None:
        clock = asyncio.get_running_loop().time
        timeout = min(self._first_contact, self._session.timeout)
        since, pause = clock(), _FIRST_PAUSE
        while True:
            try:
                await self._connect()
            except aiomqtt.MqttError as error:
                if cause := _lasting_cause(error):
                    raise self._failure(cause) from None
                if self._is_up:
                    since, pause = clock() - self._silence, _FIRST_PAUSE
                    timeout, self._is_up = self._session.timeout, False
                if clock() - since >= timeout:
                    raise self._failure(_cause(error, timeout)) from None
            await asyncio.sleep(min(pause, since + timeout - clock()))
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _connect(self) -> None:
        client = Client(self._endpoint.address, self._first_contact, self._login)
        with closing(client):
            async with client:
                granted = await client.subscribe([(topic, 0) for topic in self._topics])
                if any(getattr(code, "value", code) >= 0x80 for code in granted):
                    raise self._failure("refused a subscription under ncemu/")
                await self._exchange(client)

    async def _exchange(self, client: Client) -> None:
        self._silence, self._echoes = 0.0, asyncio.Queue()
        try:
            await first_of(self._read(client), self._write(client), self._watch(client))
        except aiomqtt.MqttError as error:
            if self._is_up or isinstance(error, _Silent):
                raise
            # Some brokers hang up on a message that is too large.
            tried, self._room = self._room, max(self._least_room, self._room // 2)
            raise aiomqtt.MqttError(f"it hung up at a message of {tried:,} bytes") from None

    def _failure(self, cause: str) -> TransportError:
        return TransportError(f"the broker {self._endpoint.url} {cause}")

    async def _measure_room(self, client: Client) -> None:
        """Halve `_room` until such a message comes back. A small one after it shows its loss."""
        while True:
            mark = secrets.token_bytes(8)
            large, has_passed = mark.ljust(self._room, b"\0"), False
            for payload in (large, mark):
                await client.publish(self._echo_topic, payload, timeout=self._session.timeout)
            while (echo := await self._echoes.get()) != mark:
                has_passed |= echo == large
            if has_passed:
                return
            if self._room == self._least_room:
                raise self._failure(
                    f"drops messages of {self._room:,} bytes, which this scenario needs; "
                    "raise its size limit, or lower code.payload_symbols"
                )
            self._silence, self._room = 0.0, max(self._least_room, self._room // 2)

    async def _watch(self, client: Client) -> None:
        """Tick and count the uptime, until the broker has been silent for too long."""
        heartbeat, timeout = self._session.heartbeat, self._session.timeout
        while self._silence < (timeout if self._is_up else min(timeout, self._first_contact)):
            client.keep_alive()
            if self._is_up:
                self._tick()
                if self._silence > heartbeat + TICK_SECONDS / 2:
                    await client.publish(self._echo_topic, b"?", timeout=timeout)
            slept = await sleep_a_tick()  # meanwhile, another task may reset the silence
            self._silence += slept
            if self._has_heard and self._is_up:
                self.uptime += min(self._silence, _ECHO_HEARTBEATS * heartbeat)
                self._silence, self._has_heard = 0.0, False
        raise _Silent

    async def _read(self, client: Client) -> None:
        async for message in client.messages:
            self._has_heard = True
            if message.topic.value != self._echo_topic:
                self._unpack(message.payload)
            elif not self._is_up:
                self._echoes.put_nowait(message.payload)

    def _unpack(self, message: bytes) -> None:
        try:
            if len(message) > self._most_room:
                raise WireError("oversized")
            for record in parse(message):
                try:
                    self._receive(record)
                except WireError:
                    self.rejected += 1
        except WireError:
            self.rejected += 1

    async def _write(self, client: Client) -> None:
        await self._measure_room(client)
        self._is_up, self._silence = True, 0.0
        self._tick()
        while True:
            self._has_work.clear()
            while message := self._next_message():
                node, payload = message
                await client.publish(self._topic(node), payload, timeout=self._session.timeout)
            await self._has_work.wait()
