"""The source on a broker: it gathers the nodes, sends, and declares the end."""

import secrets

from emulator.errors import TransportError
from emulator.planning.assembly import Assembly
from emulator.planning.codes import CodeBook
from emulator.results.run import SourceRecord
from emulator.scenario.keys import transfer_key
from emulator.transfer.pacing import Pacer, make_source
from emulator.transfer.payload import Payload
from emulator.transports.job import Job, Outcome, Sending
from emulator.transports.mqtt.control import End, Hello, Message, Start, Verdict, transfer_id
from emulator.transports.mqtt.station import TICK_SECONDS, Station, Venue
from emulator.transports.mqtt.tasks import first_of
from emulator.transports.wire import WireError
from topologies.errors import some_of

FAREWELL_TICKS = 12


class SourceStation(Station):
    def __init__(self, job: Job, venue: Venue, secret: bytes, payload: Payload) -> None:
        super().__init__(job, job.plan.wiring.network.source, venue, secret)
        self._payload = payload
        # A fresh id gives each transfer its own code, so one transfer teaches nothing of the next.
        self._token = secrets.token_hex(16)
        self._transfer = transfer_id(self._token)
        plan, scenario = job.plan, job.plan.scenario
        codes = CodeBook(plan.code, transfer_key(secret, self._transfer))
        assembly = Assembly(plan, codes, scenario.seed)
        self._attach(assembly)
        self.source = make_source(assembly, payload.stream(), retries=scenario.transfer.retries)
        self._pacer: Pacer | None = None
        self._peers = self._network.nodes[1:]
        self._nonces = dict.fromkeys(self._network.nodes, "")
        self._heard: dict[str, float] = {}
        self._wrong_key: set[str] = set()
        self._left: set[str] = set()
        self._last_verdict = 0.0

    async def _main(self) -> Outcome:
        try:
            record = await first_of(self._transmit(), self._watch())
        except TransportError as error:
            await self._end(delivered=False, error=str(error))
            raise
        delivered = all(own.data_bytes == record.stream_bytes for own in record.log.tallies)
        await self._end(delivered=delivered, error=None)
        return Outcome(self._traffic(), record, delivered=delivered)

    async def _transmit(self) -> SourceRecord:
        await self._until(lambda: len(self._heard) == len(self._peers))
        sending = Sending(self.job, self._payload, self.source)
        self._pacer = Pacer(self.source, self._plan.wiring.step_seconds, self._now, sending.advance)
        self._last_verdict = self._awake
        self._tick()
        await self._pacer.run(self._send)
        return sending.record(self._pacer.ended)

    async def _watch(self) -> None:
        """Fails when a node stays away, or nothing comes through."""
        journey = self._plan.round_trip + self._plan.rounds * self._plan.wiring.step_seconds
        while True:
            before = self._awake
            await self._until(lambda: self._awake > before)  # noqa: B023
            self._check_peers()
            if self._pacer is None:
                continue
            if self._awake - self._last_verdict > 2 * self._timeout + journey:
                raise TransportError(
                    f"all nodes answer, but no packet has come through the broker "
                    f"{self._venue.endpoint.url} for {2 * self._timeout:g} s"
                )

    def _check_peers(self) -> None:
        absent = [p for p in self._peers if self._awake - self._heard.get(p, 0) > self._timeout]
        if absent:
            names = some_of([repr(node) for node in absent])
            if self._wrong_key.intersection(absent):
                cause = "spoke with another key than the source's"
            elif absent[0] in self._heard:
                cause = f"fell silent for {self._timeout:g} s"
            else:
                cause = f"did not appear within {self._timeout:g} s with the same scenario"
            raise TransportError(f"node{'s' * (len(absent) > 1)} {names} {cause}")

    async def _end(self, *, delivered: bool, error: str | None) -> None:
        wrong = [tally.wrong for tally in self.source.log.tallies]
        end = End(token=self._token, delivered=delivered, wrong=wrong, error=error)
        for _ in range(FAREWELL_TICKS):
            self._tell(None, end)
            await self._until(lambda: self._left >= set(self._heard), TICK_SECONDS)
            if self._left >= set(self._heard):
                return

    def _tick(self) -> None:
        elapsed = None if self._pacer is None else self._now()
        self._tell(None, Start(nonces=list(self._nonces.values()), elapsed=elapsed))

    def _on_control(self, transfer: bytes, message: Message, is_authentic: bool) -> None:
        if isinstance(message, Hello) and 0 < message.node < len(self._network.nodes):
            self._on_hello(self._network.nodes[message.node], transfer, message, is_authentic)
        elif (
            isinstance(message, Verdict)
            and is_authentic
            and transfer == self._transfer
            and self._pacer
        ):
            if self._pacer.hear(message.report):
                self._last_verdict = self._awake
        else:
            raise WireError("foreign")

    def _on_hello(self, name: str, transfer: bytes, hello: Hello, is_authentic: bool) -> None:
        is_sink = name in self._network.sinks
        if is_sink and not is_authentic:
            if name not in self._heard:
                self._wrong_key.add(name)
            raise WireError("not authentic")
        if transfer == self._transfer:
            self._heard[name] = self._awake
            self._wrong_key.discard(name)
            if hello.leaving:
                self._left.add(name)
        # A relay may start again. A sink may not: its earlier generations would be missing.
        elif not (is_sink and name in self._heard):
            self._nonces[name] = hello.nonce
