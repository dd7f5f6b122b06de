"""A relay or a sink on a broker."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from codec.code import Protection
from emulator.errors import TransportError
from emulator.network.node import Node
from emulator.network.packet import Burst, Packet, Train
from emulator.planning.assembly import Assembly
from emulator.planning.codes import CodeBook
from emulator.results.tally import Report
from emulator.scenario.keys import emulation_key, filter_secret, transfer_key
from emulator.transfer.copies import Copy
from emulator.transfer.feedback import Feedback
from emulator.transfer.sink import Sink, Truth
from emulator.transports.job import Job, Outcome, Tap
from emulator.transports.mqtt.control import (
    End,
    Hello,
    Message,
    Signer,
    Start,
    Verdict,
    transfer_id,
)
from emulator.transports.mqtt.flow import Inlet, link_window
from emulator.transports.mqtt.null_keys import Checkpoint
from emulator.transports.mqtt.roles import FILTER_VARIABLE, is_relay_filter
from emulator.transports.mqtt.station import Station
from emulator.transports.mqtt.venue import TICK_SECONDS, Venue
from emulator.transports.wire import Kind, Record, WireError, frame, read_position
from topologies.basics.graph import clean_name


class NodeStation(Station):
    """`secret` is the one that the node's role needs, if any. Only a sink has a `copy`."""

    def __init__(
        self,
        job: Job,
        name: str,
        venue: Venue,
        secret: bytes | None,
        copy: Copy | None,
        truth: Truth | None,
    ) -> None:
        super().__init__(job, name, venue, secret)
        self._secret, self._copy, self._truth = secret, copy, truth
        self._only_filters = is_relay_filter(self._plan, name)
        self._checkpoint: Checkpoint | None = None
        # The codes that the source has announced, if this node can verify that.
        self._sizes: set[Protection] | None = None
        self._received = 0
        self._ports = self._plan.wiring.ports[name][0]
        inputs = self._ports.widths
        self._inlets = {link: Inlet(link_window(len(inputs))) for link in inputs}
        self._node: Node | None = None
        self._feedback = Feedback(self._plan, self._plan.scenario.seed)
        self._waiting: asyncio.TimerHandle | None = None
        self._taps: list[Tap] = []
        self._heard = 0.0
        self._saw_wrong_key = False
        self._ending: End | None = None

    async def _main(self) -> Outcome:
        await self._until(lambda: self._ending or self._awake - self._heard > self._timeout)
        end, copy = self._ending, self._copy
        if end is not None:
            self._beat()
            await self._until(lambda: not self._urgent, TICK_SECONDS)
        # A sink that holds everything needs nothing more from the source.
        is_content = copy and copy.is_whole and not (end and end.mixed)
        if (end is None or end.error) and not is_content:
            raise TransportError(self._failure())
        lost = sum(inlet.lost for inlet in self._inlets.values())
        refused = sum(part.refused for part in (self._node, self._checkpoint) if part)
        traffic = self._traffic(lost=lost, refused=refused)
        if copy is None:
            return Outcome(traffic, delivered=end is not None and end.delivered)
        wrong = 0 if end is None else end.wrong[self._network.sinks.index(self.name)]
        record = copy.finish(is_right=not wrong)
        return Outcome(traffic, None, {self.name: record}, record.delivered)

    def _failure(self) -> str:
        source = f"the source {self._network.source!r}"
        if self._ending is not None:
            return f"{source} gave up: {clean_name(self._ending.error)[:300]}"
        if self._node is not None:
            return f"{source} fell silent for {self._timeout:g} s"
        if self._saw_wrong_key:
            advice = f"; set {FILTER_VARIABLE} to what `ncemu filter-key` prints for it"
            return (
                f"{source} speaks with another key than {self.name!r}" + advice * self._only_filters
            )
        return f"{source} did not appear within {self._timeout:g} s with the same scenario"

    def _beat(self) -> None:
        hello = Hello(
            node=self._number[self.name],
            nonce=self._nonce,
            leaving=self._ending is not None,
            received=self._received,
            keys=self._checkpoint.overdue(self._loop.time()) if self._checkpoint else [],
        )
        self._tell(self._network.source, hello)

    def _on_control(self, record: Record, message: Message) -> None:
        is_authentic = self._signer.signed(record)
        is_answer = isinstance(message, Start) and self._nonce in message.nonces
        if not is_authentic and (self._copy is not None or (self._only_filters and is_answer)):
            self._saw_wrong_key |= isinstance(message, Start)
            raise WireError("not authentic")
        if isinstance(message, Start) and self._node is None:
            if not is_answer:
                return
            self._sizes = set() if is_authentic and not self._only_filters else None
            self._join(record.transfer)
        if record.transfer != self._transfer or self._node is None:
            raise WireError("foreign")
        if isinstance(message, Start):
            self._heard = self._awake
            if self._origin is None and message.elapsed is not None:
                self._origin = self._loop.time() - message.elapsed
            if self._sizes is not None and is_authentic:
                self._sizes.update(message.sizes)
        elif isinstance(message, End) and transfer_id(message.token) == self._transfer:
            self._ending = self._ending or message
        else:
            raise WireError("foreign")

    def _join(self, transfer: bytes) -> None:
        self._transfer = transfer
        plan, seed, name, secret = self._plan, self._plan.scenario.seed, self.name, self._secret
        # A relay takes only sizes from the code, so any key serves.
        key = (
            transfer_key(secret, transfer)
            if secret and not self._only_filters
            else emulation_key(seed)
        )
        own = {}
        if secret is not None and name in plan.wiring.filtering:
            own[name] = secret if self._only_filters else filter_secret(secret, name)
        assembly, listen = Assembly(plan, CodeBook(plan.code, key), seed, transfer, own), None
        if (screen := assembly.filter_at(name)) is not None:
            signer = Signer(own[name], self._venue.run)
            self._checkpoint = Checkpoint(plan, name, screen, signer, assembly.limit)
        if self._copy is not None:
            ends = self._copy.store, self._report, self._truth
            index = self._network.sinks.index(self.name)
            listen = Sink(index, assembly, *ends).listen
        self._node = assembly.node(self.name, listen)
        self._attach(assembly)
        self._taps = [watch(transfer, self._truth) for watch in self.job.watchers]
        self._beat()

    def _on_link(self, records: Sequence[Record]) -> None:
        bursts: dict[Burst, list[tuple[int, Packet]]] = defaultdict(list)
        for record in records:
            if record.kind == Kind.PROBE:
                link, sequence = read_position(record.body)
                self._inlet(link).advance(sequence, is_packet=False)
                credit = frame(Kind.CREDIT, self._transfer, record.body)
                self._post(credit, "node", self._number[self._network.links[link].tail])
            else:
                link, sequence, packet, burst = self._packets.read_record(record, self._plan.rounds)
                if ((sizes := burst.attempt.sizes) is not None) != self._plan.is_adaptive:
                    raise WireError("of the other mode")
                self._inlet(link).advance(sequence, is_packet=True)
                if sizes is not None and self._sizes is not None and sizes not in self._sizes:
                    self._rejected += 1  # or it could make this node build code after code
                    continue
                bursts[burst].append((self._ports.place(link, packet.slot), packet))
        for burst, slots in bursts.items():
            self._on_slots(burst, slots)

    def _inlet(self, link: int) -> Inlet:
        if link not in self._inlets:
            raise WireError("not this node's link")
        return self._inlets[link]

    def _on_slots(self, burst: Burst, slots: list[tuple[int, Packet]]) -> None:
        assert self._node is not None and self._assembly is not None
        code, now = self._assembly.codes.base, self._now()
        # One after the other, as on the link. A relay that had them all at once would mix them by
        # a full random matrix, which loses a dimension once in q hops, and the plan has no spare.
        times = now + np.arange(1 - len(slots), 1) * 1e-9
        places = np.array([place for place, _ in slots])
        rows, empty = [packet.symbols for _, packet in slots], code.field.zeros(code.packet_symbols)
        train = Train.of(burst, self._ports, places, times, rows, empty)
        for tap in self._taps:
            tap(now, train)
        self._received += len(slots)
        checkpoint = self._checkpoint
        self._pass_on(
            [train] if checkpoint is None else checkpoint.admit(train, self._loop.time()), now
        )

    def _on_keys(self, record: Record) -> None:
        if self._checkpoint is not None:
            now = self._now()
            self._pass_on(self._checkpoint.learn(record, now), now)
        elif self.name not in self._plan.wiring.filters:  # one that has turned is sent keys too
            super()._on_keys(record)

    def _pass_on(self, trains: list[Train], now: float) -> None:
        assert self._node is not None
        for train in trains:
            if (outgoing := self._node.receive(train, now)) is not None:
                self._send(outgoing)
        self._release()

    def _release(self) -> None:
        """Send the rounds whose wait has run out, and set the alarm for the next."""
        assert self._node is not None
        if self._node.due:
            for train in self._node.release(self._now()):
                self._send(train)
            if self._waiting is not None:
                self._waiting.cancel()
            if due := min(self._node.due.values(), default=None):
                self._waiting = self._loop.call_later(due - self._now(), self._release)

    def _report(self, report: Report, time: float) -> None:
        if (delay := self._feedback.delay(report)) is not None:
            self._loop.call_later(delay, self._tell, self._network.source, Verdict(report=report))
