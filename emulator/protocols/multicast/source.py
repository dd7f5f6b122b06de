"""The source sends bursts round by round, and acts on the sinks' reports."""

import asyncio
import math
import zlib
from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from codec import Code
from codec.field import Symbols
from emulator.coding.encoder import Encoder
from emulator.coding.filter import KeyDealer
from emulator.network.network import EmulatedNetwork
from emulator.network.node import Node
from emulator.network.packet import Message
from emulator.planning.plan import MulticastPlan
from emulator.protocols.multicast.codes import CodeBook
from emulator.protocols.multicast.filtering import MOST_ASKED
from emulator.protocols.multicast.generations import Generation, PacketFeed, Piece
from emulator.protocols.multicast.header import Burst, KeyRequest
from emulator.protocols.multicast.outlets import Outlets
from emulator.protocols.multicast.timeouts import Backlog, Timeouts
from emulator.protocols.transfer import Host
from emulator.results.tally import Log, Report, Tally

# A real clock wakes the source late, and it makes up for at most so many seconds. Making up for a
# long pause would fill the queues with a backlog that never drains.
MOST_CATCH_UP = 0.01


class Source(ABC):
    """A source keeps a window of generations open, and sends a burst whenever one needs it.

    A subclass decides on each generation's code, and on what follows a burst that was not enough.
    """

    def __init__(
        self,
        network: EmulatedNetwork[Node],
        host: Host,
        plan: MulticastPlan,
        codes: CodeBook,
        dealer: KeyDealer | None,
    ) -> None:
        assert host.payload is not None
        self._network, self._host, self._plan = network, host, plan
        self._node, self._stream = network[plan.wiring.network.source], host.payload.stream()
        self._codes, self._dealer = codes, dealer
        self._coding = plan.source_coding(codes.base.field, host.seed)
        self._outlets, self._ways_back = Outlets(self._node, plan), plan.feedback_delays
        self._slots = plan.wiring.slot_counts[self._node.name][1]
        self._step, self._follows_links = plan.wiring.step_seconds, plan.follows_links
        #: The sinks that have not been given up.
        self._sinks = set(range(len(self._ways_back)))
        #: The generations that some sink lacks, and the numbers of those that need another burst.
        self._open: dict[int, Generation] = {}
        self._due: deque[int] = deque()
        self._sending: Generation | None = None
        #: When the last round left, for each generation whose reports are awaited, oldest first.
        self._in_flight: dict[int, float] = {}
        #: For each sink, the positions and generations of the bursts that it has to report on.
        self._unreported: list[deque[tuple[int, int]]] = [deque() for _ in self._sinks]
        self._next_generation, self._next_round_at, self._settled_bytes = 0, 0.0, 0
        self.timeouts, self.log, self.backlog = Timeouts(plan), Log(), Backlog(plan)
        self.tallies = tuple(Tally() for _ in self._sinks)
        #: The latest generation's code, and the time of the latest report or timeout.
        self.code, self.ended = codes.base, 0.0

    async def run(self) -> None:
        while True:
            self._expire()
            self._show_progress()
            if self._is_finished:
                return
            if (generation := self._choose()) is None:
                self._hear(await self._node.receive(self._wake_at))
                self._next_round_at = max(self._next_round_at, self._node.now)
            else:
                await self._send_burst(generation)

    # The two kinds of transfer decide the following for themselves.

    @abstractmethod
    def _begin(self) -> Generation | None:
        """Open the next generation, unless its data should wait for more."""

    @abstractmethod
    def _follow_up(self, generation: Generation) -> None:
        """Set the next burst of a generation that some sink still lacks."""

    @abstractmethod
    def _goes_on(self, generation: Generation) -> bool:
        """Whether a generation that some sink lacks, after all reports, gets another burst."""

    @abstractmethod
    def _has_gained(self, generation: Generation, report: Report) -> bool:
        """Whether a report that is no success shows that its sink is still worth waiting for."""

    @abstractmethod
    def _nothing_arrived(self, generation: Generation, sink: int) -> None:
        """Act on a burst that has left a sink silent, although no report is ever lost."""

    def _closed(self, generation: Generation) -> None:
        """Act on a generation that gets no more bursts."""
        self._settled_bytes += len(generation.piece.data)

    def _oldest_repairable(self, generation: Generation) -> int:
        """The oldest generation whose packets the nodes must keep after this one's burst."""
        return generation.number + 1

    def _stops(self, generation: Generation, number: int) -> bool:
        """Whether the burst ends early, after the round with this number."""
        return not generation.awaited

    @property
    def _wake_at(self) -> float:
        """When a source with nothing to send must look again, if no report comes."""
        return self._deadline

    def _show_progress(self) -> None:
        self._host.progress(self._settled_bytes, self._stream.size)

    @property
    def _has_data(self) -> bool:
        return self._stream.left > 0

    @property
    def _has_room(self) -> bool:
        """Whether another generation may be opened."""
        return len(self._open) < self._plan.window

    # Sending.

    @property
    def _is_finished(self) -> bool:
        return not self._sinks or not (self._has_data or self._open)

    def _choose(self) -> Generation | None:
        while self._due:
            if (generation := self._open.get(self._due.popleft())) is not None:
                self._follow_up(generation)
                return generation
        return self._begin() if self._has_data and self._has_room else None

    def _encode(self, piece: Piece, data: bytes, code: Code, first: Burst) -> Generation:
        """Open the generation that holds these bytes, with this first burst."""
        began, number = self._node.now, first.attempt.generation
        data = data.ljust(code.data_bytes, b"\0")
        codeword = code.encode(data, number)
        if missing := self._codes.base.generation_size - len(codeword):
            # Relays need not know of a shortened generation, whose headers begin with zeros.
            codeword = np.pad(codeword, ((missing, 0), (missing, 0)))
        self.timeouts.note_encoding(self._node.now - began)
        self._next_generation, self.code, self.log.first_burst = number + 1, code, first.rounds
        feed = self._feed(codeword[missing:])
        generation = Generation(number, piece, code, codeword, zlib.crc32(data), feed, first)
        self._open[number] = generation
        if self._host.codewords is not None:
            self._host.codewords[number] = codeword
        return generation

    def _feed(self, codeword: Symbols) -> PacketFeed:
        return PacketFeed(Encoder(self._coding, codeword), self._plan.timetable.rows)

    async def _send_burst(self, generation: Generation) -> None:
        node, log = self._node, self.log
        oldest = self._oldest_repairable(generation)
        burst = generation.burst._replace(position=log.rounds, oldest=oldest)
        self._announce(generation, burst)
        self._sending = generation
        generation.feed.expect(burst.rounds * self._slots)
        for number in range(burst.first, burst.end):
            left_at = self._send_round(burst, number, generation.feed)
            while message := await node.receive(self._next_round_at):
                self._hear(message)
            if self._stops(generation, number):
                break
        generation.feed.expect(0)
        generation.burst = burst._replace(rounds=number + 1 - burst.first)
        generation.left[burst.position] = self._in_flight[generation.number] = left_at
        self._sending = None
        self._review(generation)
        if self._plan.is_real_time:
            self.backlog.note_burst(burst.position, left_at)
            await self._drain_backlog()
        await self._pause()

    def _send_round(self, burst: Burst, number: int, feed: PacketFeed) -> float:
        """Send one round, set the time of the next, and return the present time."""
        now, time = self._node._time(), self._next_round_at
        if time < now - MOST_CATCH_UP:
            self.backlog.lost_seconds += now - MOST_CATCH_UP - time
            time = now - MOST_CATCH_UP
        self._outlets.send_round(burst, number, time, feed, now)
        self._next_round_at = time + self._step
        if self._follows_links:
            self._next_round_at = max(self._next_round_at, self._outlets.room_at(now))
        self.log.rounds += 1
        self.log.sending_seconds += self._next_round_at - time
        return now

    def _announce(self, generation: Generation, burst: Burst) -> None:
        """Record that a burst awaits its reports, and send what goes with it out of band."""
        number, name = generation.number, self._node.name
        generation.burst, generation.has_timed_out = burst, False
        generation.left[burst.position] = math.inf
        generation.awaited = set(filter(generation.can_gain, generation.piece.lacking))
        for sink in generation.awaited:
            self._unreported[sink].append((burst.position, number))
        self.log.bursts += 1
        if burst.first == 0:
            self.log.attempts += 1
            self._deal_keys(generation)
        # The adversary knows the source's schedule, so it can fill slots that it has no packet for.
        for attacker in filter(name.__ne__, self._plan.wiring.attackers_at):
            overheard = Message(name, None, number, _stamp=(burst, 0, self._node.now))
            self._network._send_out_of_band(attacker, overheard, 0.0)

    def _deal_keys(self, generation: Generation) -> None:
        """Send every filter its keys, since the source cannot tell which of them are Byzantine."""
        if self._dealer is not None:
            for name, keys in self._dealer.deal(generation.codeword).items():
                message = Message(self._node.name, keys, generation.number)
                self._network._send_out_of_band(name, message, self._plan.key_delays[name])

    async def _drain_backlog(self) -> None:
        """Pause only between bursts, since a gap within one would set off the relays' timers."""
        await asyncio.sleep(0)  # rounds that are shorter than their computing never yield
        if seconds := self.backlog.take_pause(self._node.now):
            self._next_round_at = until = self._node.now + seconds
            while not self._is_finished and (message := await self._node.receive(until)):
                self._hear(message)

    async def _pause(self) -> None:
        """Wait after a burst while a sink is cut off, or until that sink gains something."""
        node = self._node
        until = node.now + self.timeouts.pause(node.now)
        while self.timeouts.pause(node.now) and (message := await node.receive(until)):
            self._hear(message)
        if until > self._next_round_at + MOST_CATCH_UP * self._plan.is_real_time:
            self._next_round_at = node.now

    # Listening.

    def _hear(self, message: Message | None) -> None:
        if message is None or message.data is None:
            return
        if isinstance(message.data, KeyRequest):
            for number in message.data.generations[:MOST_ASKED]:
                if number in self._open:
                    self._deal_keys(self._open[number])
        elif message.data.sink in self._sinks:
            self._take_report(message.data)

    def _take_report(self, report: Report) -> None:
        sink, position, now = report.sink, report.position, self._node.now
        if self._plan.is_real_time and not report.is_interim:
            self.backlog.note_report(sink, position, now)
        # A sink finishes bursts in order, so it has heard nothing of earlier ones without a report.
        unreported = self._unreported[sink]
        while not report.is_interim and unreported and unreported[0][0] < position:
            skipped, number = unreported.popleft()
            if (earlier := self._open.get(number)) and earlier.burst.position == skipped:
                self._miss(earlier, sink)
        generation = self._open.get(report.generation)
        if not (generation and sink in generation.piece.lacking and position in generation.left):
            return
        self.timeouts.note_report(now - generation.left[position])
        is_awaited = position == generation.burst.position and sink in generation.awaited
        if not (is_awaited or report.decoded):  # a late "decoded" counts, whichever burst it is on
            return
        self.ended, piece, tally = now, generation.piece, self.tallies[sink]
        tally.note_ranks(report)
        if report.decoded:
            piece.lacking.remove(sink)
            time = max(now - self._ways_back[sink], piece.first_sent)
            is_wrong = report.fingerprint != generation.fingerprint
            tally.succeed(len(piece.data), piece.padding, is_wrong, time, time - piece.first_sent)
        elif not report.lacking:
            tally.fail(report.reason)
        has_gained = report.decoded or self._has_gained(generation, report)
        generation.reports[sink] = report
        generation.awaited.discard(sink)
        self._note_gain(sink, has_gained, report.reason)
        self._review(generation)

    @property
    def _deadline(self) -> float:
        return next(iter(self._in_flight.values()), math.inf) + self.timeouts.timeout

    def _expire(self) -> None:
        """Go on without the reports that are overdue."""
        if self._deadline > self._node.now:
            return
        timeout, self.ended = self.timeouts.timeout, self._node.now
        while self._in_flight and next(iter(self._in_flight.values())) + timeout <= self.ended:
            generation = self._open[next(iter(self._in_flight))]
            for sink in sorted(generation.awaited):
                self._miss(generation, sink)

    def _miss(self, generation: Generation, sink: int) -> None:
        """Go on without a sink's report on a generation's latest burst."""
        if sink not in generation.awaited:
            return
        generation.awaited.remove(sink)
        generation.silent_rounds[sink] += generation.burst.rounds
        if self._plan.loses_reports:
            self.log.timeouts += not generation.has_timed_out
            generation.has_timed_out = True
            self._note_gain(sink, False, "no report came")
        else:
            self._nothing_arrived(generation, sink)
        self._review(generation)

    def _review(self, generation: Generation) -> None:
        """Decide on a generation, once its burst has left and awaits no more reports."""
        number = generation.number
        if generation.awaited or generation is self._sending or number not in self._open:
            return
        was_in_flight = self._in_flight.pop(number, None) is not None
        if generation.piece.lacking and not was_in_flight:
            return  # it is due again already
        if generation.piece.lacking and self._goes_on(generation):
            self._due.append(number)
            return
        del self._open[number]
        if self._host.codewords is not None:
            del self._host.codewords[number]
        self._closed(generation)

    def _note_gain(self, sink: int, has_gained: bool, reason: str) -> None:
        if sink in self._sinks and self.timeouts.is_hopeless(sink, has_gained, self._node.now):
            cause = f"it gained nothing for {self.timeouts.patience:,.3g} s: {reason}"
            self.tallies[sink].last_failure = cause
            self._give_up(sink)

    def _give_up(self, sink: int) -> None:
        self._sinks.discard(sink)
        self.timeouts.forget(sink)
        name = self._plan.wiring.network.sinks[sink]
        self._host.on_give_up(name, self.tallies[sink].last_failure)
        for generation in list(self._open.values()):
            generation.piece.lacking.discard(sink)
            generation.awaited.discard(sink)
            generation.reports.pop(sink, None)
            self._review(generation)
