"""A sink collects each attempt's packets, decodes them, and reports to the source."""

from collections.abc import Awaitable, Sequence
from functools import cached_property

import numpy as np

from emulator.network.network import EmulatedNetwork
from emulator.network.node import Node
from emulator.network.packet import Message
from emulator.planning.plan import MulticastPlan
from emulator.protocols.multicast.codes import CodeBook
from emulator.protocols.multicast.header import Attempt, Burst
from emulator.protocols.multicast.inbox import Inbox
from emulator.protocols.multicast.reception import Reception, SinkContext
from emulator.protocols.multicast.rounds import RoundKeeper
from emulator.randomness import stream
from emulator.results.tally import Report


class Sink:
    """A sink decodes from the received packets and the key alone.

    It reports as soon as an attempt is settled, and at the end of every burst that it has heard of.
    """

    def __init__(
        self,
        network: EmulatedNetwork[Node],
        plan: MulticastPlan,
        context: SinkContext,
        codes: CodeBook,
        kind: type[Reception],
        inbox: Inbox,
    ) -> None:
        name = plan.wiring.network.sinks[context.index]
        self._network, self._node, self._plan, self._inbox = network, network[name], plan, inbox
        self._context, self._codes, self._kind = context, codes, kind
        self._widths, self._way_back = plan.wiring.widths, plan.feedback_delays[context.index]
        most_packets = plan.most_rounds * plan.wiring.slot_counts[name][0]
        self._rounds = RoundKeeper(plan, name, self._begin, most_packets, is_sink=True)

    async def run(self) -> None:
        wait, clock = self._inbox.wait, self._node._time
        while True:
            await wait(self._rounds.deadline, True)
            self.take(clock())

    def wait(self, until: float, for_packets: bool) -> Awaitable[None]:
        """Any packet may be the one that lets a sink decode, so it always wakes for packets."""
        deadline = self._rounds.deadline
        return self._inbox.wait(until if until < deadline else deadline, True)

    def take(self, now: float) -> Sequence[Message]:
        """Handle the packets that have come, and pass them on, for a sink that is also a relay."""
        rounds, messages, promising = self._rounds, self._inbox.take(now), {}
        for message in messages:
            if reception := rounds.note(message):
                link, (burst, slot, _) = message._link, message._stamp
                if reception.add(message.data, link, slot // self._widths[link]):
                    promising[reception] = burst
        rounds.hand_out(now, self._end_burst)
        for reception, burst in promising.items():
            if report := reception.poll(is_complete=rounds.is_complete(burst)):
                self._tell(report, burst)
        return messages

    @property
    def rejected(self) -> int:
        return self._rounds.rejected

    def _begin(self, attempt: Attempt) -> Reception | None:
        code = self._codes.of(attempt)
        return None if code is None else self._kind(self._context, attempt, code)

    def _end_burst(
        self, burst: Burst, number: int, time: float, reception: Reception | None, now: float
    ) -> None:
        if reception is not None:
            self._tell(reception.report(), burst)

    def _tell(self, report: Report, burst: Burst) -> None:
        loss = self._plan.scenario.transfer.feedback_loss
        if not (loss and self._way_back_rng.random() < loss):
            report = report.but(position=burst.position, rounds=burst.end)
            source, message = self._plan.wiring.network.source, Message(self._node.name, report)
            self._network._send_out_of_band(source, message, self._way_back)

    @cached_property
    def _way_back_rng(self) -> np.random.Generator:
        return stream(self._node._seed, "feedback", self._context.index)
