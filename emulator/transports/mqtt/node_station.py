"""A relay or a sink on a broker."""

import secrets

from codec.field import Symbols
from emulator.errors import TransportError
from emulator.network.node import Node
from emulator.scenario.keys import emulation_key, transfer_key
from emulator.transfer.copies import Copy
from emulator.transfer.sink import Sink
from emulator.transports.assembly import Assembly
from emulator.transports.job import Job, Outcome, Tap, Truth
from emulator.transports.mqtt.control import End, Hello, Message, Start, Verdict, transfer_id
from emulator.transports.mqtt.flow import Inlet, link_window
from emulator.transports.mqtt.station import TICK_SECONDS, Station, Venue
from emulator.transports.wire import Kind, Record, WireError, frame, read_position
from topologies.basics.graph import clean_name


class NodeStation(Station):
    """`secret` is None for a relay that holds no key, and `copy` for any node but a sink."""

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
        self._nonce = secrets.token_hex(8)
        inputs = self._plan.wiring.inputs[name]
        self._inlets = {link: Inlet(link_window(len(inputs))) for link in inputs}
        self._node: Node | None = None
        self._sink: Sink | None = None
        self._taps: list[Tap] = []
        self._heard = 0.0
        self._saw_wrong_key = False
        self._ending: End | None = None

    async def _main(self) -> Outcome:
        await self._until(lambda: self._ending or self._awake - self._heard > self._timeout)
        end, copy = self._ending, self._copy
        if end is not None:
            self._hello()
            await self._until(lambda: not self._urgent, TICK_SECONDS)
        # A sink that holds everything needs nothing more from the source.
        if (end is None or end.error) and not (copy and copy.is_whole):
            raise TransportError(self._failure())
        lost = sum(inlet.lost for inlet in self._inlets.values())
        traffic = self._traffic(lost=lost, refused=self._node.refused if self._node else 0)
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
            return f"{source} speaks with another key than {self.name!r}"
        return f"{source} did not appear within {self._timeout:g} s with the same scenario"

    def _tick(self) -> None:
        self._hello()

    def _hello(self) -> None:
        hello = Hello(
            node=self._number[self.name], nonce=self._nonce, leaving=self._ending is not None
        )
        self._tell(self._network.source, hello)

    def _on_control(self, transfer: bytes, message: Message, is_authentic: bool) -> None:
        if self._copy is not None and not is_authentic:
            self._saw_wrong_key |= isinstance(message, Start)
            raise WireError("not authentic")
        if isinstance(message, Start) and self._node is None:
            if self._nonce not in message.nonces:
                return
            self._join(transfer)
        if transfer != self._transfer or self._node is None:
            raise WireError("foreign")
        if isinstance(message, Start):
            self._heard = self._awake
            if self._origin is None and message.elapsed is not None:
                self._origin = self._loop.time() - message.elapsed
        elif isinstance(message, End) and transfer_id(message.token) == transfer:
            self._ending = self._ending or message
        else:
            raise WireError("foreign")

    def _join(self, transfer: bytes) -> None:
        self._transfer = transfer
        plan, seed = self._plan, self._plan.scenario.seed
        # A relay takes only sizes from the code, so any key serves.
        key = emulation_key(seed) if self._secret is None else transfer_key(self._secret, transfer)
        assembly = Assembly(plan, plan.code.build(key), seed)
        if self._copy is not None:
            index = self._network.sinks.index(self.name)
            self._sink = Sink(index, assembly.code, self._copy.store, self._truth)
        self._node = assembly.node(self.name, self._deliver if self._sink else None)
        self._attach(assembly)
        self._taps = [watch(transfer, self._truth) for watch in self.job.watchers]
        self._hello()

    def _on_link(self, record: Record) -> None:
        packet = None
        if record.kind == Kind.PROBE:
            link, sequence = read_position(record.body)
        else:
            link, sequence, packet = self._packets.read(record.body)
        if link not in self._inlets or self._node is None:
            raise WireError("not this node's link")
        self._inlets[link].advance(sequence, is_packet=packet is not None)
        if packet is None:
            credit = frame(Kind.CREDIT, self._transfer, record.body)
            self._post(credit, "node", self._number[self._network.links[link].tail])
        else:
            for tap in self._taps:
                tap(self._now(), link, packet)
            if outgoing := self._node.receive(link, packet):
                self._send(outgoing)

    def _deliver(self, generation: int, attempt: int, packets: list[Symbols]) -> None:
        if self._sink is not None:
            report = self._sink.decode(generation, attempt, packets)
            self._tell(self._network.source, Verdict(report=report))
