"""A multicast transfer decides which program each node runs, and starts it."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from codec import Code
from emulator.coding.filter import KeyDealer, secret_matrix
from emulator.network.node import Node
from emulator.network.packet import OUT_OF_BAND, Message
from emulator.planning.codes import CodeSummary
from emulator.planning.plan import AdaptivePlan, MulticastPlan
from emulator.protocols.multicast.adaptive import AdaptiveSource
from emulator.protocols.multicast.codes import CodeBook
from emulator.protocols.multicast.filtering import Filter
from emulator.protocols.multicast.header import NO_SEAL, Attempt, KeyRequest, remembered
from emulator.protocols.multicast.inbox import Inbox
from emulator.protocols.multicast.on_the_fly import OnTheFlyReception
from emulator.protocols.multicast.planned import PlannedSource
from emulator.protocols.multicast.reception import Reception, SinkContext
from emulator.protocols.multicast.relay import Forwarder
from emulator.protocols.multicast.sink import Sink
from emulator.protocols.multicast.source import Source
from emulator.protocols.multicast.stream_source import StreamSource
from emulator.protocols.payload import PREAMBLE
from emulator.protocols.transfer import Host, Transfer
from emulator.results.run import SourceRecord
from emulator.results.tally import Report
from emulator.results.traffic import Sightings, Traffic

# The source's clock may show this many times a node's, and so many seconds more, since clocks drift
# and a node sets its own by a message that may have been delayed.
CLOCK_RATIO, CLOCK_OFFSET = 2, 1.0


class MulticastTransfer(Transfer[Node]):
    """A multicast transfer runs each of this host's nodes as a task."""

    def __init__(self, host: Host, plan: MulticastPlan) -> None:
        self._plan, self._codes = plan, CodeBook(plan.code, host.key or b"")
        super().__init__(host, Node, self._label)
        self._is_adaptive, code = isinstance(plan, AdaptivePlan), self._codes.base
        self._matrices = {
            name: secret_matrix(code, plan.filter_symbols, secret, host.transfer_id)
            for name, secret in host.filter_secrets.items()
        }
        self._sightings = Sightings()
        self._parts: list[Filter | Sink | Forwarder] = []
        self._dealer: KeyDealer | None = None
        self._sending: asyncio.Task[object] | None = None
        self.source: Source | None = None
        if host.payload is not None:
            self._dealer = KeyDealer(code, self._matrices) if self._matrices else None
            kind: Callable[..., Source] = AdaptiveSource if self._is_adaptive else PlannedSource
            kind = partial(StreamSource, self.inflow) if plan.is_stream else kind
            self.source = kind(self.network, host, plan, self._codes, self._dealer)

    def start(self) -> None:
        super().start()
        for name, node in self.network.items():
            if self.source is not None and name == self._plan.wiring.network.source:
                self._sending = self.network._start(name, self.source.run())
                continue
            # A packet passes the node's filter, then its sink, and then its relay.
            inbox = self._filter_at(name) or Inbox.of(node)
            sink = self._sink_at(name, inbox)
            if node.successors:
                relay = Forwarder(node, self._plan, self._codes.base, self.host.seed)
                self._parts.append(relay)
                self.network._start(name, relay.run(Inbox(sink.wait, sink.take) if sink else inbox))
            elif sink is not None:
                self.network._start(name, sink.run())

    async def lead(self) -> SourceRecord:
        source, payload = self.source, self.host.payload
        assert self._sending is not None and source is not None and payload is not None
        await self._sending
        payload.check()
        sizes = self.inflow.size, PREAMBLE.size + self.inflow.size
        times = source.ended, self._wall_seconds
        return SourceRecord(CodeSummary.of(source.code), *sizes, *times, source.tallies, source.log)

    def admit(self, message: Message) -> Message | None:
        plan, now = self._plan, self.host.clock.time()
        is_source = self.source is not None
        if message._stamp is None:
            is_for_source = isinstance(message.data, Report | KeyRequest)
            return message if message._link == OUT_OF_BAND and is_for_source == is_source else None
        burst, slot, time = message._stamp
        if message._link == OUT_OF_BAND:
            is_in_burst = message.data is None
        else:
            is_packet = getattr(message.data, "shape", ()) == (self._codes.base.packet_symbols,)
            is_in_burst = (
                is_packet and burst.first <= slot // plan.wiring.widths[message._link] < burst.end
            )
        # The source cannot have sent more rounds than there was time for.
        is_in_time = burst.position * plan.wiring.step_seconds <= CLOCK_RATIO * now + CLOCK_OFFSET
        is_possible = is_in_time and burst.end <= plan.most_rounds
        if is_source or not (is_in_burst and is_possible and self._is_of_this_mode(burst.attempt)):
            return None
        message._stamp = burst, slot, min(time, now)
        return message

    def refusals(self, record: SourceRecord | None) -> list[int]:
        assert self.source is not None
        return [tally.wrong for tally in self.source.tallies]

    def traffic(self) -> Traffic:
        counted, names = super().traffic(), self._plan.wiring.link_names
        polluted, checked = self._sightings.polluted, self._sightings.checked
        return replace(
            counted,
            rejected=counted.rejected + sum(part.rejected for part in self._parts),
            filtered=sum(part.dropped for part in self._parts if isinstance(part, Filter)),
            filter_key_bytes=self._dealer.dealt_bytes if self._dealer else 0,
            clean_links=tuple(names[link] for link in sorted(checked - polluted)),
            polluted_links=tuple(names[link] for link in sorted(polluted)),
        )

    def _is_of_this_mode(self, attempt: Attempt) -> bool:
        if self._is_adaptive:
            return attempt.seal != NO_SEAL
        return attempt.seal == NO_SEAL and attempt.sizes == self._plan.code.sizes

    def _filter_at(self, name: str) -> Inbox | None:
        if name not in self._plan.wiring.filtering:
            return None
        keys = self._codes.base, self._matrices[name]
        screen = Filter(self.network, name, self._plan, *keys, self._sightings)
        self._parts.append(screen)
        return Inbox(screen.wait, screen.take)

    def _sink_at(self, name: str, inbox: Inbox) -> Sink | None:
        host, plan = self.host, self._plan
        if name not in host.copies:
            return None
        index, store = plan.wiring.network.sinks.index(name), host.copies[name].store
        settings, kept = plan.scenario.code, remembered(plan.window)
        context = SinkContext(index, settings, store, self._sightings, host.codewords, kept)
        kind = OnTheFlyReception if self._is_adaptive else Reception
        self._parts.append(sink := Sink(self.network, plan, context, self._codes, kind, inbox))
        return sink

    def _label(self, message: Message) -> tuple[int, int, partial[Code]]:
        burst, slot, _ = message._stamp
        return burst.attempt.number, slot, partial(self._code_for_insider, burst.attempt)

    def _code_for_insider(self, attempt: Attempt) -> Code:
        return self._codes.of(attempt) or self._codes.base
