"""The source on a broker: it gathers the nodes, sends, and declares the end."""

import secrets

from codec.code import Protection
from emulator.errors import TransportError
from emulator.network.packet import Train
from emulator.planning.assembly import Assembly, secrets_for
from emulator.planning.codes import CodeBook
from emulator.results.run import SourceRecord
from emulator.scenario.keys import transfer_key
from emulator.transfer.pacing import Pacer, make_source
from emulator.transfer.payload import Payload
from emulator.transports.job import Job, Outcome, Sending
from emulator.transports.mqtt.control import (
    LONGEST_CONTROL,
    End,
    Hello,
    Message,
    Signer,
    Start,
    Verdict,
    transfer_id,
)
from emulator.transports.mqtt.null_keys import MOST_ASKED, key_records
from emulator.transports.mqtt.roles import is_relay_filter
from emulator.transports.mqtt.roster import Roster
from emulator.transports.mqtt.station import Station
from emulator.transports.mqtt.tasks import first_of
from emulator.transports.mqtt.venue import Venue
from emulator.transports.wire import Record, WireError

FAREWELLS, ANNOUNCED_SIZES = 12, 16


class SourceStation(Station):
    def __init__(self, job: Job, venue: Venue, secret: bytes, payload: Payload) -> None:
        super().__init__(job, job.plan.wiring.network.source, venue, secret)
        self._payload = payload
        # A fresh id gives each transfer its own code, so one transfer teaches nothing of the next.
        self._token = secrets.token_hex(16)
        self._transfer = transfer_id(self._token)
        plan, scenario = job.plan, job.plan.scenario
        codes = CodeBook(plan.code, transfer_key(secret, self._transfer))
        filter_secrets = secrets_for(plan, secret)
        self._filters = {name: Signer(own, venue.run) for name, own in filter_secrets.items()}
        assembly = Assembly(plan, codes, scenario.seed, self._transfer, filter_secrets)
        self._attach(assembly)
        self.source = make_source(assembly, payload.stream(), retries=scenario.transfer.retries)
        self._pacer: Pacer | None = None
        self._roster = Roster(plan)
        self._sizes: list[Protection] = []
        self._dealt_again: set[int] = set()
        self._received: dict[str, int] = {}
        self._last_sign = 0.0
        self._rival: str | None = None
        self._is_over = False

    async def _main(self) -> Outcome:
        try:
            record = await first_of(self._transmit(), self._watch())
            self._roster.check(0)
        except TransportError as error:
            await self._end(delivered=False, error=str(error))
            raise
        self._is_over = True
        delivered = all(own.data_bytes == record.stream_bytes for own in record.log.tallies)
        await self._end(delivered=delivered, error=None)
        return Outcome(self._traffic(), record, delivered=delivered)

    async def _transmit(self) -> SourceRecord:
        await self._until(lambda: self._roster.is_complete)
        sending = Sending(self.job, self._payload, self.source)
        self._pacer = Pacer(self.source, self._plan.wiring.step_seconds, self._now, sending.advance)
        self._last_sign = self._awake
        self._announce()
        await self._pacer.run(self._start_burst)
        return sending.record(self._pacer.ended)

    def _start_burst(self, train: Train) -> None:
        generation, _, sizes = train.burst.attempt
        if sizes is not None and sizes not in self._sizes:
            self._sizes = [sizes, *self._sizes][:ANNOUNCED_SIZES]
            self._announce()
        if train.burst.first == 0:
            self._deal(generation)
        begun = float(train.times[0])
        self._send(train)
        self.source.patience.worked(self._now() - begun)

    def _deal(self, generation: int) -> None:
        assert self._assembly is not None
        if (codeword := self.source.codeword(generation)) is not None:
            for name, keys in self._assembly.deal(codeword).items():
                signer, delay = self._filters[name], self._plan.key_delays[name]
                records = key_records(self._plan, signer, self._transfer, generation, keys)
                self._loop.call_later(delay, self._post_keys, name, records)

    def _post_keys(self, name: str, records: list[bytes]) -> None:
        batch = self._connection.room // LONGEST_CONTROL
        for start in range(0, len(records), batch):
            self._post(b"".join(records[start : start + batch]), "node", self._number[name])

    async def _watch(self) -> None:
        """Fails when a node stays away or is there twice, or nothing comes through."""
        journey = self._plan.round_trip + self._plan.rounds * self._plan.wiring.step_seconds
        while True:
            before = self._awake
            await self._until(lambda: self._awake > before or self._roster.mix_up)  # noqa: B023
            self._roster.check(self._awake)
            # A sink that is slow, or whose reports are lost, is for the source's patience to judge.
            limit = max(2 * self._timeout, self.source.patience.slowness)
            if self._pacer is not None and self._awake - self._last_sign > limit + journey:
                raise TransportError(
                    f"all nodes answer, but no packet has come through the broker "
                    f"{self._venue.endpoint.url} to a sink for {limit:,.0f} s"
                )

    async def _end(self, *, delivered: bool, error: str | None) -> None:
        wrong, roster = [tally.wrong for tally in self.source.log.tallies], self._roster
        is_mixed = roster.mix_up is not None
        end = End(token=self._token, delivered=delivered, wrong=wrong, error=error, mixed=is_mixed)
        for _ in range(FAREWELLS):
            self._tell(None, end)
            # After a mix-up it stays, so that the other source and its nodes learn of it too.
            if await self._until(lambda: roster.is_deserted and not is_mixed, self._venue.beat):
                return

    def _announce(self) -> None:
        elapsed = None if self._pacer is None else self._now()
        self._tell(None, Start(nonces=[], elapsed=elapsed, sizes=self._sizes))

    def _beat(self) -> None:
        self._dealt_again.clear()
        self._announce()
        self._call_rivals()

    def _call_rivals(self) -> None:
        """Another source answers this nonce, which no recording of an earlier one can."""
        self._tell(self.name, Hello(node=0, nonce=self._nonce))

    def _signer_for(self, name: str) -> Signer:
        return self._filters[name] if is_relay_filter(self._plan, name) else self._signer

    def _on_control(self, record: Record, message: Message) -> None:
        is_own = record.transfer == self._transfer
        if isinstance(message, Hello) and 0 <= message.node < len(self._network.nodes):
            self._on_hello(self._network.nodes[message.node], record, message)
        elif isinstance(message, Start):
            if self._nonce in message.nonces and not is_own:
                self._roster.note_rival(is_authentic=self._signer.signed(record))
        elif (
            isinstance(message, Verdict) and is_own and self._signer.signed(record) and self._pacer
        ):
            if self._pacer.hear(message.report):
                self._last_sign = self._awake
        else:
            raise WireError("foreign")

    def _on_hello(self, name: str, record: Record, hello: Hello) -> None:
        signer, is_sink = self._signer_for(name), name in self._network.sinks
        if record.transfer != self._transfer and not self._is_over:
            answer = signer.write(self._transfer, Start(nonces=[hello.nonce], elapsed=None))
            self._post(answer, "node", hello.node)
        if name == self.name:
            if hello.nonce not in (self._nonce, self._rival):
                self._rival = hello.nonce
                self._call_rivals()
        elif (is_sink or name in self._plan.wiring.filtering) and not signer.signed(record):
            self._roster.note_wrong_key(name)
            raise WireError("not authentic")
        elif record.transfer == self._transfer:
            self._roster.note(name, hello, self._awake)
            if is_sink and hello.received > self._received.get(name, 0):
                self._received[name], self._last_sign = hello.received, self._awake
            if name in self._plan.wiring.filtering:
                for generation in set(hello.keys[:MOST_ASKED]) - self._dealt_again:
                    self._dealt_again.add(generation)
                    self._deal(generation)
