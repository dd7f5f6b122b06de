"""The source's station coordinates a session: it admits nodes, and starts and ends the transfer."""

import asyncio
import secrets

from emulator.errors import TransportError
from emulator.network.packet import Message
from emulator.planning.plan import Plan
from emulator.protocols.multicast.header import KeyRequest
from emulator.protocols.multicast.transfer import MulticastTransfer
from emulator.protocols.payload import Payload, preamble
from emulator.results.run import SourceRecord
from emulator.scenario.keys import filter_secret, transfer_key
from emulator.threads import first_of
from emulator.transports.job import Job, Outcome
from emulator.transports.session import control
from emulator.transports.session.carrier import TICK_SECONDS, Session
from emulator.transports.session.control import Control, End, Hello, Signer, Start, Verdict
from emulator.transports.session.roles import FILTER_VARIABLE, is_relay_filter
from emulator.transports.session.station import RESTARTED, Station
from emulator.transports.wire import NO_TRANSFER, Record, SymbolFormat, WireError
from topologies.errors import some_of

# A node that misses the end would wait for its timeout and then fail. So the end is repeated at
# each heartbeat, at most this often, until all nodes have said that they leave.
_END_REPEATS = 12
_RENAME_ADVICE = "give each group of nodes its own transport.run_name"


class Membership:
    """The membership records which nodes have joined, and finds out why others have not."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.nodes = plan, plan.wiring.network.nodes[1:]
        #: The carrier's uptime at each member's last heartbeat.
        self.heard: dict[str, float] = {}
        self.left: set[str] = set()
        self.with_wrong_key: set[str] = set()
        self.in_other_transfer: set[str] = set()
        #: Whether a second source has answered. Unless it has the key, it may be any stranger.
        self.saw_second_source = False
        #: This is the error once two groups of nodes have met, and a sink may hold either file.
        self.conflict: str | None = None
        self._sink_nonces: dict[str, str] = {}

    def note(self, name: str, hello: Hello, uptime: float) -> None:
        self.heard[name] = uptime
        if hello.leaving:
            self.left.add(name)
        # A relay may start again. A sink may not: its earlier generations would be missing.
        is_sink = name in self._plan.wiring.network.sinks
        if is_sink and self._sink_nonces.setdefault(name, hello.nonce) != hello.nonce:
            cause = f"the sink {name!r} started again, or runs twice; in that case {_RENAME_ADVICE}"
            self.conflict = self.conflict or cause

    def check(self, uptime: float) -> None:
        """Raise `TransportError` with the likeliest cause if a node is absent, or there twice."""
        if self.conflict is not None:
            raise TransportError(self.conflict)
        timeout = self._plan.scenario.transport.timeout
        absent = [node for node in self.nodes if uptime - self.heard.get(node, 0) > timeout]
        if not absent:
            return
        if wrong := [node for node in absent if node in self.with_wrong_key - self.heard.keys()]:
            absent, cause = wrong, "used another key than the source's"
            if any(is_relay_filter(self._plan, node) for node in wrong):
                cause += f"; a relay that filters needs its own in {FILTER_VARIABLE}"
        elif absent[0] in self.heard:
            cause = f"fell silent for {timeout:g} s"
        elif self.in_other_transfer.intersection(absent) and not self.saw_second_source:
            absent = [node for node in absent if node in self.in_other_transfer]
            cause = f"had joined an earlier transfer, so this source {RESTARTED}"
        else:
            cause = f"did not appear within {timeout:g} s with the same scenario"
        if self.saw_second_source:
            cause += f"; another source is there, so {_RENAME_ADVICE}"
        subject = "nodes" if len(absent) > 1 else "node"
        raise TransportError(f"{subject} {some_of([repr(node) for node in absent])} {cause}")


class Coordinator(Station):
    """The coordinator is the source's station."""

    def __init__(self, job: Job, session: Session, secret: bytes, payload: Payload) -> None:
        super().__init__(job, session, job.plan.wiring.network.source, secret)
        # A fresh id gives each transfer its own code, so one transfer teaches nothing of the next.
        self._token = secrets.token_hex(16)
        self.transfer_id = control.transfer_id(self._token)
        filter_secrets = {name: filter_secret(secret, name) for name in job.plan.wiring.filters}
        self._filters = {name: Signer(key, session.run) for name, key in filter_secrets.items()}
        key, head = transfer_key(secret, self.transfer_id), preamble(payload.size, payload.suffix)
        self.transfer = self._join(
            head, key=key, filter_secrets=filter_secrets, payload=payload, copies={}, codewords={}
        )
        self._preamble = head.hex() if self.transfer.is_judged else ""
        self._members = Membership(job.plan)
        self._second_sources_nonce: str | None = None
        self._is_over = False

    async def _main(self) -> Outcome:
        transfer = self.transfer
        try:
            async with transfer.network:
                record = await first_of(self._transmit(), self._watch_members())
            self._members.check(0)  # an absent node no longer matters, but a conflict does
        except TransportError as error:
            await self._end(False, transfer.refusals(None), str(error))
            raise
        self._is_over = True
        delivered = all(tally.data_bytes == record.stream_bytes for tally in record.tallies)
        source = transfer.source if isinstance(transfer, MulticastTransfer) else None
        limited = self._is_host_limited(source.backlog.lost_seconds if source else 0.0)
        await self._end(delivered, transfer.refusals(record), None)
        return self._outcome(transfer, source=record, delivered=delivered, was_host_limited=limited)

    async def _transmit(self) -> SourceRecord:
        await self._until(lambda: len(self._members.heard) == len(self._members.nodes))
        self._begin(0.0)
        self._send_control(None, self._start_message([]))
        return await self.transfer.lead()

    async def _watch_members(self) -> None:
        while True:
            self._members.check(self._carrier.uptime)
            await asyncio.sleep(TICK_SECONDS)

    async def _end(self, delivered: bool, wrong: list[int], error: str | None) -> None:
        members, mixed = self._members, self._members.conflict is not None
        end = End(token=self._token, delivered=delivered, wrong=wrong, error=error, mixed=mixed)

        def may_leave() -> bool:
            # After a conflict it stays, so that the other source and its nodes learn of it too.
            return len(members.left) == len(members.heard) and not mixed

        for _ in range(_END_REPEATS):
            self._send_control(None, end)
            if await self._until(may_leave, self._session.heartbeat):
                return

    def _start_message(self, nonces: list[str]) -> Start:
        elapsed = self._clock.time() if self._has_begun else None
        return Start(nonces=nonces, elapsed=elapsed, preamble=self._preamble)

    def _send_heartbeat(self) -> None:
        self._send_control(None, self._start_message([]))
        self._probe_for_second_source()

    def _probe_for_second_source(self) -> None:
        """Only a running source can answer this nonce. A replay of an earlier one cannot."""
        self._send_control(self.name, Hello(node=0, nonce=self._nonce))

    def _send_out_of_band(self, to: str, message: Message) -> None:
        keys = SymbolFormat(self._plan.code.field).pack(message.data.ravel())
        for record in self._filters[to].write_keys(self.transfer_id, message.generation, keys):
            self._carrier.post(self._number[to], record)

    def _on_control(self, record: Record, message: Control) -> None:
        is_ours, members = record.transfer == self.transfer_id, self._members
        if isinstance(message, Hello) and 0 <= message.node < len(self._network.nodes):
            self._on_hello(self._network.nodes[message.node], record, message)
        elif isinstance(message, Start):
            if self._nonce in message.nonces and not is_ours:
                members.saw_second_source = True
                if self._signer.is_authentic(record):
                    cause = f"two sources run this scenario on one broker; {_RENAME_ADVICE}"
                    members.conflict = cause
        elif isinstance(message, Verdict) and is_ours and self._signer.is_authentic(record):
            self._give_to_protocol(Message("", message.report))
        else:
            raise WireError("from outside the run")

    def _on_hello(self, name: str, record: Record, hello: Hello) -> None:
        signer = self._filters[name] if is_relay_filter(self._plan, name) else self._signer
        is_filter = name in self._plan.wiring.filtering
        if record.transfer != self.transfer_id and not self._is_over:
            answer = signer.write(self.transfer_id, self._start_message([hello.nonce]))
            self._carrier.post(hello.node, answer)
        if name == self.name:
            if hello.nonce not in (self._nonce, self._second_sources_nonce):
                self._second_sources_nonce = hello.nonce
                self._probe_for_second_source()
        elif (is_filter or name in self._network.sinks) and not signer.is_authentic(record):
            self._members.with_wrong_key.add(name)
            raise WireError("not authentic")
        elif record.transfer == self.transfer_id:
            self._members.note(name, hello, self._carrier.uptime)
            if hello.receipt is not None:
                self.transfer.note_receipt(name, hello.receipt)
            if is_filter and hello.keys:
                self._give_to_protocol(Message(name, KeyRequest(hello.keys)))
        elif record.transfer != NO_TRANSFER:
            self._members.in_other_transfer.add(name)

    def on_packet(self, message: Message) -> None:
        if not self._has_begun:
            raise WireError("before the start")
        super().on_packet(message)

    def _give_to_protocol(self, message: Message) -> None:
        if not self._is_over:
            self.on_packet(message)
