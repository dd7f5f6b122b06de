"""The station of a relay or a sink joins the source's transfer, and stays until its end."""

from emulator.errors import TransportError
from emulator.network.packet import Message
from emulator.planning.plan import MulticastPlan
from emulator.protocols.copies import Copy
from emulator.protocols.multicast.header import KeyRequest
from emulator.protocols.transfer import Codewords
from emulator.scenario.keys import filter_secret, transfer_key
from emulator.transports.job import Job, Outcome
from emulator.transports.session import control
from emulator.transports.session.carrier import TICK_SECONDS, Session
from emulator.transports.session.control import Control, End, Hello, Signer, Start, Verdict
from emulator.transports.session.roles import FILTER_VARIABLE, is_relay_filter
from emulator.transports.session.station import RESTARTED, Station
from emulator.transports.wire import Kind, Record, WireError
from topologies.basics.graph import clean_name


class Member(Station):
    """A member is the station of any node but the source. Only a sink has a `copy`.

    `codewords` are the source's, if that runs in the same process.
    """

    def __init__(
        self,
        job: Job,
        session: Session,
        name: str,
        secret: bytes | None,
        codewords: Codewords | None,
        copy: Copy | None,
    ) -> None:
        super().__init__(job, session, name, secret)
        self._secret, self._codewords, self._copy = secret, codewords, copy
        self._is_relay_filter = is_relay_filter(self._plan, name)
        self._keys: control.KeyCollector | None = None
        self._source_heard = 0.0
        self._saw_wrong_key = self._saw_new_source = False
        self._end: End | None = None

    async def _main(self) -> Outcome:
        await self._until(lambda: self._transfer or self._source_is_silent())
        if (transfer := self._transfer) is None:
            raise TransportError(self._failure())
        async with transfer.network:
            await self._until(lambda: self._end or self._source_is_silent())
        end, copy, limited = self._end, self._copy, self._is_host_limited()
        if end is not None:
            self._send_heartbeat()  # which says that this node leaves
            await self._until(lambda: self._carrier.is_drained, TICK_SECONDS)
        # A sink that has verified everything itself needs nothing more from the source.
        is_verified = copy and copy.is_whole and not transfer.is_judged and not (end and end.mixed)
        if (end is None or end.error) and not is_verified:
            raise TransportError(self._failure())
        copies, delivered = {}, end is not None and end.delivered
        if copy is not None:
            wrong = end is not None and end.wrong[self._network.sinks.index(self.name)]
            copies[self.name] = transfer.finish_copy(self.name, is_right=not wrong)
            delivered = copies[self.name].delivered
        return self._outcome(transfer, copies=copies, delivered=delivered, was_host_limited=limited)

    def _source_is_silent(self) -> bool:
        return self._carrier.uptime - self._source_heard > self._session.timeout

    def _failure(self) -> str:
        source, timeout = f"the source {self._network.source!r}", self._session.timeout
        if self._end is not None:
            return f"{source} gave up: {clean_name(self._end.error)[:300]}"
        if self._saw_new_source:
            return f"{source} {RESTARTED}"
        if self._transfer is not None:
            return f"{source} fell silent for {timeout:g} s"
        if not self._saw_wrong_key:
            return f"{source} did not appear within {timeout:g} s with the same scenario"
        cause = f"{source} uses another key than {self.name!r}"
        if self._is_relay_filter:
            cause += f"; set {FILTER_VARIABLE} to what `ncemu filter-key` prints for it"
        return cause

    def _send_heartbeat(self, missing_keys: tuple[int, ...] = ()) -> None:
        hello = Hello(
            node=self._number[self.name],
            nonce=self._nonce,
            leaving=self._end is not None,
            keys=list(missing_keys),
            receipt=self._transfer.receipt(self.name) if self._transfer else None,
        )
        self._send_control(self._network.source, hello)

    def _send_out_of_band(self, to: str, message: Message) -> None:
        if isinstance(message.data, KeyRequest):
            self._send_heartbeat(tuple(message.data.generations))
        else:
            self._send_control(to, Verdict(report=message.data))

    def on_record(self, record: Record) -> None:
        if record.kind != Kind.KEYS or self.name not in self._plan.wiring.filters:
            super().on_record(record)
        # A Byzantine filter is sent keys too, and ignores them.
        elif self._keys is not None and (keys := self._keys.take(record)):
            self.on_packet(keys)

    def _on_control(self, record: Record, message: Control) -> None:
        is_answer = isinstance(message, Start) and self._nonce in message.nonces
        # The source uses a filter's own secret only for the answer to that filter.
        can_verify = self._copy is not None or (self._is_relay_filter and is_answer)
        if can_verify and not self._signer.is_authentic(record):
            self._saw_wrong_key |= isinstance(message, Start)
            raise WireError("not authentic")
        if isinstance(message, Start) and self._transfer is None:
            if not is_answer:
                return
            self._enter(record.transfer, message)
        if record.transfer != self.transfer_id or self._transfer is None:
            self._saw_new_source |= is_answer
            raise WireError("from outside the run")
        if isinstance(message, Start):
            self._source_heard, self._saw_new_source = self._carrier.uptime, False
            if message.elapsed is not None:
                self._begin(message.elapsed)
        elif isinstance(message, End) and control.transfer_id(message.token) == self.transfer_id:
            self._end = self._end or message
        else:
            raise WireError("from outside the run")

    def _enter(self, transfer: bytes, start: Start) -> None:
        self.transfer_id, plan, name, secret = transfer, self._plan, self.name, self._secret
        secrets = {}
        if secret is not None and name in plan.wiring.filtering and isinstance(plan, MulticastPlan):
            secrets[name] = secret if self._is_relay_filter else filter_secret(secret, name)
            self._keys = control.KeyCollector(plan, Signer(secrets[name], self._session.run))
        self._join(
            bytes.fromhex(start.preamble),
            key=transfer_key(secret, transfer) if secret and not self._is_relay_filter else None,
            filter_secrets=secrets,
            payload=None,
            copies={} if self._copy is None else {name: self._copy},
            codewords=self._codewords,
        )
        self._send_heartbeat()
