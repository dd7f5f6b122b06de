"""A protocol is one async function, which every node of the graph runs as its program.

Gossip, the sliding window and ARQ are such programs, like those that a user registers.
"""

import asyncio
import hashlib
from collections.abc import AsyncIterator
from dataclasses import replace
from functools import cached_property, partial

from codec import Code
from emulator.network.node import Node, Surroundings
from emulator.planning.codes import CodeSummary
from emulator.protocols.judge import Judge
from emulator.protocols.payload import PREAMBLE
from emulator.protocols.transfer import Host, Receipt, Transfer
from emulator.results.run import CopyRecord, SourceRecord
from emulator.results.traffic import Traffic
from emulator.scenario.modes import Program

# Once a program has returned, its node keeps only so many unread packets, for any task that the
# program has left behind.
_MOST_UNREAD = 256
# A reason travels in a control message, which must fit a datagram.
_LONGEST_REASON = 300
# A notice says when a message of more than so many packets crossed a link in the time of one.
_OVERSIZED = 2


class ProtocolNode(Node):
    """A protocol runs on this node, which adds the source's input and the sinks' delivery."""

    def __init__(self, transfer: "ProgramTransfer", name: str, surroundings: Surroundings) -> None:
        super().__init__(name, surroundings)
        self._transfer, self._host = transfer, transfer.host
        self.is_source = name == self._host.plan.wiring.network.source
        self.is_sink = name in self._host.copies
        #: The transfer's secret key at the source and the sinks, and None at other nodes.
        self.key = self._host.key if self.is_source or self.is_sink else None
        self._digest, self._failure = hashlib.sha256(), ""
        self._delivered, self._delivered_at, self._has_returned = 0, 0.0, False

    @cached_property
    def code(self) -> Code:
        """The scenario's code. Only the source's and the sinks' have the key."""
        return self._host.plan.code.build(self.key or b"")

    @cached_property
    def input(self) -> AsyncIterator[bytes]:
        """At the source, this gives the payload as it is offered, in parts that fit a packet."""
        if not self.is_source:
            raise RuntimeError(f"node {self.name!r} has no input, since it is not the source")
        return self._parts()

    def deliver(self, data: bytes) -> None:
        """At a sink: hand over the next bytes of the payload, in order."""
        if not self.is_sink:
            raise RuntimeError(f"node {self.name!r} cannot deliver, since it is not a sink")
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"deliver takes bytes, not {type(data).__name__}")
        if data := bytes(data):
            self._host.copies[self.name].store(PREAMBLE.size + self._delivered, data)
            self._digest.update(data)
            self._delivered, self._delivered_at = self._delivered + len(data), self.now
            self._transfer.note_change(self)

    def note_failure(self, reason: str) -> None:
        """At a sink: say why it cannot deliver. The result shows that if the sink stays short."""
        self._failure = str(reason)[:_LONGEST_REASON]

    def _receipt(self, digest: str = "") -> Receipt:
        delivered = self._delivered, digest, self._delivered_at
        return Receipt(*delivered, self._has_returned, self._failure)

    async def _parts(self) -> AsyncIterator[bytes]:
        inflow, size = self._transfer.inflow, max(1, int(self._host.plan.code.payload_bytes))
        while not inflow.is_over:
            if count := inflow.waiting(self.now, size):
                yield inflow.read(count)
            else:
                await inflow.wait(self._clock)


class ProgramTransfer(Transfer[ProtocolNode]):
    """This transfer starts a program at each node, and has a `Judge` watch the sinks."""

    is_judged = True

    def __init__(self, host: Host, program: Program) -> None:
        super().__init__(host, partial(ProtocolNode, self))
        self._program = program
        self._judge = None if host.payload is None else Judge(host, host.payload, self.inflow)

    def start(self) -> None:
        super().start()
        for copy in self.host.copies.values():
            copy.store(0, self.host.preamble)
        for name, node in self.network.items():
            task = self.network._start(name, self._program(node))
            task.add_done_callback(partial(self._ended, node))

    async def lead(self) -> SourceRecord:
        judge = self._judge
        assert judge is not None
        seconds = await judge.wait()
        await asyncio.sleep(0)  # a node that has just crashed must end the run first
        for name in self.host.copies:
            judge.note(name, self.receipt(name))
        tallies, size = judge.tallies(), self.inflow.size
        return SourceRecord(
            CodeSummary.of(self.code), size, size, seconds, self._wall_seconds, tallies
        )

    def note_last_offer(self) -> None:
        assert self._judge is not None
        self._judge.note_last_offer()

    def note_change(self, node: ProtocolNode) -> None:
        """Take note that a node has delivered more, or that its program has returned."""
        if self._judge is not None:
            self._judge.note(node.name, node._receipt())
        elif node._has_returned or self.host.copies[node.name].is_whole:
            self.host.on_news()

    def receipt(self, name: str) -> Receipt:
        node = self.network[name]
        return node._receipt(node._digest.hexdigest())

    def note_receipt(self, name: str, receipt: Receipt) -> None:
        if self._judge is not None:
            self._judge.note(name, receipt)

    def refusals(self, record: SourceRecord | None) -> list[int]:
        if record is None:
            return [1] * len(self.host.plan.wiring.network.sinks)
        return [
            int(tally.wrong or tally.data_bytes < record.stream_bytes) for tally in record.tallies
        ]

    def finish_copy(self, sink: str, *, is_right: bool) -> CopyRecord:
        copy = self.host.copies[sink]
        return copy.finish(is_right=is_right and self.network[sink]._delivered == copy.size)

    def traffic(self) -> Traffic:
        bits = self.code.packet_symbols * (self.code.field.order - 1).bit_length()
        large = sum(node._largest_in_a_slot > _OVERSIZED * bits for node in self.network.values())
        return replace(super().traffic(), oversized_senders=large)

    def _ended(self, node: ProtocolNode, task: asyncio.Task[object]) -> None:
        if task.cancelled():
            return
        if (error := task.exception()) is not None:
            error.add_note(f"raised by node {node.name!r} at {node.now:g} s")
            self.network._fail(error)
            return
        node._limit_unread(_MOST_UNREAD)
        node._has_returned = True
        self.note_change(node)
