"""The source of an adaptive stream sends the data as it is offered."""

import math
from collections import deque
from contextlib import suppress
from typing import Any

from codec import Code
from codec.code import DIGEST_BYTES, Protection
from emulator.errors import ScenarioError
from emulator.network.packet import Message
from emulator.planning.codes import has_trap
from emulator.protocols.inflow import Inflow
from emulator.protocols.multicast.adaptive import AdaptiveSource
from emulator.protocols.multicast.generations import Generation, Piece
from emulator.protocols.multicast.learning import MEMORY
from emulator.protocols.payload import PLACE, PREAMBLE, PayloadReader
from emulator.results.tally import Report

# While nothing else waits, a burst goes on for as many rounds as any recent one fell short, and for
# so many more, which cover the first loss after a quiet spell.
SPARE_ROUNDS = 3


class StreamSource(AdaptiveSource):
    """This source sends a generation when it is full, or has waited for `transfer.flush`.

    One that is not full gets a shorter code. Idle rounds carry repair packets of the generation
    that was sent last, which save the round trip that a report would take.
    """

    def __init__(self, inflow: Inflow, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._inflow, self._flush = inflow, self._plan.scenario.transfer.flush
        self._stream = PayloadReader(inflow.size, inflow.read, self._host.preamble)
        #: The round at which the present burst would end without its spare rounds.
        self._needed_end = 0
        #: By how many rounds the first bursts of recent generations fell short, at each sink.
        self._shortfalls: deque[int] = deque(maxlen=MEMORY * len(self._sinks))
        settings = self._plan.scenario.code
        # Where a trap cancels the errors, the error rank is only a share that may be missing.
        self._scales_rank = settings.error_rank == "auto" and has_trap(self._codes.base)
        wake_up = Message(self._node.name, None)
        inflow.on_offer = lambda: self._node._expect(self._node.now, wake_up)

    @property
    def _has_data(self) -> bool:
        return bool(self._again or self._preamble_left) or not self._inflow.is_over

    @property
    def _preamble_left(self) -> int:
        return max(0, PREAMBLE.size - (self._stream.size - self._stream.left))

    @property
    def _ready_at(self) -> float:
        """When the next generation is due, or when an offer may change that."""
        if not (self._has_data and self._has_room):
            return math.inf
        inflow, now = self._inflow, self._node.now
        room = self._codes.learnt(self._learner.sizes).data_bytes - PLACE.size
        waiting = inflow.waiting(now, room)
        if self._again or waiting == room or inflow.position + waiting == inflow.size:
            return now
        return min(inflow.waiting_since + self._flush if waiting else math.inf, inflow.next_time)

    @property
    def _wake_at(self) -> float:
        return min(self._deadline, self._ready_at)

    @property
    def _is_idle(self) -> bool:
        return not self._due and self._ready_at > self._node.now

    def _begin(self) -> Generation | None:
        return None if self._ready_at > self._node.now else super()._begin()

    def _read(self, room: int) -> tuple[int, bytes]:
        preamble = min(room, self._preamble_left)
        return self._stream.read(preamble + self._inflow.waiting(self._node.now, room - preamble))

    def _fitted(self, code: Code, piece: Piece) -> tuple[Code, Protection, bytes] | None:
        size, rank = code.generation_size, code.error_rank
        if size > code.payload_symbols:  # a shorter code could have the other orientation
            return None
        wanted = len(piece.data) + PLACE.size
        packet_bytes = (code.data_bytes + DIGEST_BYTES) / (size - rank)
        for packets in range(math.ceil((wanted + DIGEST_BYTES) / packet_bytes), size - rank):
            spare = math.ceil(packets * rank / (size - rank)) if self._scales_rank else rank
            sizes = Protection(spare, self._learner.sizes.trap_size)
            with suppress(ScenarioError):
                if (short := self._codes.shortened(sizes, packets + spare)).data_bytes >= wanted:
                    return short, sizes, self._codes.seal(sizes, packets + spare)
        return None

    def _choose(self) -> Generation | None:
        if (generation := super()._choose()) is not None:
            burst = generation.burst
            self._needed_end = burst.end
            if self._is_idle:
                spare = SPARE_ROUNDS + max(self._shortfalls, default=burst.rounds)
                rounds = self._limited(burst.rounds + spare, burst.first)
                generation.burst = burst._replace(rounds=rounds)
        return generation

    def _take_report(self, report: Report) -> None:
        if report.decoded and not report.is_interim and report.generation in self._lessons:
            expected = self._lessons[report.generation].first_rounds
            # An outage makes a generation need any number of rounds, which spare ones cannot mend.
            self._shortfalls.append(min(max(0, report.needed - expected), expected + SPARE_ROUNDS))
        super()._take_report(report)

    def _stops(self, generation: Generation, number: int) -> bool:
        """Whether to stop sending this generation's repair packets, because other data waits.

        Relays keep recoding a generation until they see the next, so an idle source never stops.
        """
        is_enough = number + 1 >= self._needed_end or not generation.awaited
        return is_enough and not self._is_idle
