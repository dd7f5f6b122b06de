"""The source of an adaptive transfer learns its code, and sends repair packets."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import Any

from codec import Code
from codec.code import Protection
from emulator.protocols.multicast.generations import Generation, Piece
from emulator.protocols.multicast.header import Attempt, Burst, remembered
from emulator.protocols.multicast.learning import Learner
from emulator.protocols.multicast.on_the_fly import lacks
from emulator.protocols.multicast.source import Source
from emulator.protocols.payload import PLACE, framed
from emulator.results.tally import Choice, Report

# While a sink is cut off, probes take this share of the time, and pauses the rest.
PROBING = 1 / 16


@dataclass
class _Lesson:
    """A lesson collects the sinks' final reports on a generation, even after it is closed."""

    sinks: set[int]
    first_rounds: int
    silent_rounds: Counter[int]
    reports: dict[int, Report] = field(default_factory=dict)


class AdaptiveSource(Source):
    """An adaptive source knows the graph, but of losses and attacks only what the sinks report.

    A generation gets repair bursts for as long as they can help. If its trap fills up, its bytes go
    again as a new generation, under a stronger code.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        plan, given = self._plan, self._plan.scenario.transfer.rounds
        rounds = None if given == "auto" else math.ceil(given * plan.wiring.steps)
        self._learner = Learner(plan.scenario.code, self._codes, plan.wiring.min_cut, rounds)
        #: The pieces whose generations have failed, and which go out before any new bytes.
        self._again: deque[Piece] = deque()
        self._lessons: dict[int, _Lesson] = {}
        self.log.needed = Counter()

    @property
    def _has_data(self) -> bool:
        return bool(self._again or self._stream.left)

    def _oldest_repairable(self, generation: Generation) -> int:
        return next(iter(self._open))

    def _begin(self) -> Generation | None:
        number, sizes = self._next_generation, self._learner.sizes
        code = self._codes.learnt(sizes)
        piece = self._next_piece(code.data_bytes - PLACE.size)
        piece.strongest = max(piece.strongest, _strength(code))
        self.log.choices.add(Choice(self._node.now, code.error_rank, code.trap_size))
        code, sizes, seal = self._fitted(code, piece) or (code, sizes, self._codes.seal(sizes))
        rounds = self._limited(self._learner.first_burst(code), 0)
        first = Burst(Attempt(number, 0, sizes, seal), rounds)
        generation = self._encode(piece, framed(piece.offset, piece.data), code, first)
        self._lessons[number] = _Lesson(set(piece.lacking), rounds, generation.silent_rounds)
        if len(self._lessons) > remembered(self._plan.window):  # some reports were lost
            self._learn(next(iter(self._lessons)))
        return generation

    @property
    def _has_room(self) -> bool:
        """A new generation must not make the nodes forget one that is still open."""
        span = self._next_generation - next(iter(self._open), self._next_generation)
        return super()._has_room and span < remembered(self._plan.window)

    def _fitted(self, code: Code, piece: Piece) -> tuple[Code, Protection, bytes] | None:
        """A shorter code for a piece that does not fill this one, with its sizes and its seal."""
        return None

    def _read(self, room: int) -> tuple[int, bytes]:
        return self._stream.read(room)

    def _next_piece(self, room: int) -> Piece:
        if not self._again:
            return Piece(*self._read(room), set(self._sinks), self._node.now)
        piece = self._again.popleft()
        if len(piece.data) > room:
            rest = replace(piece, offset=piece.offset + room, data=piece.data[room:])
            self._again.appendleft(replace(rest, lacking=set(piece.lacking)))
        return replace(piece, data=piece.data[:room])

    def _follow_up(self, generation: Generation) -> None:
        sent, rounds = generation.burst.end, 1
        for sink in filter(generation.can_gain, generation.piece.lacking):
            report, lacking = generation.reports.get(sink), generation.lacking(sink)
            if generation.has_timed_out and (report is None or report.rounds < sent):
                lacking = 1  # it may have decoded, and one packet makes it say so again
            heard = sent - generation.silent_rounds[sink]
            rounds = max(rounds, self._learner.repair(lacking, generation.held(sink), heard))
        generation.burst = Burst(generation.burst.attempt, self._limited(rounds, sent), sent)

    def _limited(self, rounds: int, sent: int) -> int:
        """The rounds of a burst, within an attempt's limit, and cut to a probe in an outage."""
        if pause := self.timeouts.pause(self._node.now):
            rounds = min(rounds, math.ceil(PROBING * pause / self._step))
        return min(rounds, self._plan.most_rounds - sent)

    def _goes_on(self, generation: Generation) -> bool:
        has_hope = any(map(generation.can_gain, generation.piece.lacking))
        return has_hope and generation.burst.end < self._plan.most_rounds

    def _has_gained(self, generation: Generation, report: Report) -> bool:
        return bool(report.lacking) and report.clean > generation.held(report.sink)

    def _nothing_arrived(self, generation: Generation, sink: int) -> None:
        shortfall = lacks(generation.lacking(sink))
        self._note_gain(sink, False, f"{shortfall}, and no packets reach it")

    def _take_report(self, report: Report) -> None:
        report = self._plausible(report)
        lesson = self._lessons.get(report.generation)
        if lesson and not (report.lacking or report.is_interim) and report.sink in lesson.sinks:
            lesson.reports[report.sink] = report
            if len(lesson.reports) == len(lesson.sinks):
                self._learn(report.generation)
        super()._take_report(report)

    def _plausible(self, report: Report) -> Report:
        """Hold a report to what was sent, so that a false one does little harm."""
        size, rounds = self._codes.base.generation_size, max(1, min(report.rounds, self.log.rounds))
        return report.but(
            lacking=min(max(report.lacking, 0), size),
            clean=min(max(report.clean, 0), size),
            junk=min(max(report.junk, 0), self.code.packet_symbols),
            junk_share=min(max(report.junk_share, 0), 1),
            needed=min(max(report.needed, 1), rounds),
            flow=max(report.flow, 1 / rounds),
        )

    def _learn(self, number: int) -> None:
        lesson = self._lessons.pop(number, None)
        if lesson is None or not (reports := list(lesson.reports.values())):
            return
        # Rounds of which a sink heard nothing, as in an outage, say nothing about the usual flow.
        for index, report in enumerate(reports):
            if silent := lesson.silent_rounds[report.sink]:
                heard = max(1, report.needed - silent)
                reports[index] = report.but(flow=report.flow * report.needed / heard)
        self._learner.learn(reports)
        is_whole = len(reports) == len(lesson.sinks) and len(self._sinks) == len(self.tallies)
        if is_whole and all(report.decoded for report in reports) and self.log.needed is not None:
            self.log.needed[max(report.needed for report in reports)] += 1

    def _closed(self, generation: Generation) -> None:
        """Send the generation's bytes again if a sink still lacks them."""
        piece = generation.piece
        if not piece.lacking:
            super()._closed(generation)
            return
        self._learn(generation.number)
        for sink in filter(generation.can_gain, piece.lacking):
            self.tallies[sink].fail(f"{self._plan.most_rounds:,} rounds, the limit, were too few")
        piece.failures += _strength(self._codes.learnt(self._learner.sizes)) <= piece.strongest
        self._again.appendleft(piece)
        if piece.failures > self._plan.scenario.transfer.retries:
            for sink in list(piece.lacking):
                # Giving up one sink reviews other generations, which may give up the next.
                if self._learner.refusal and sink in self._sinks:
                    cause = f", and a stronger code cannot be built ({self._learner.refusal})"
                    self.tallies[sink].last_failure += cause
                self._give_up(sink)

    def _give_up(self, sink: int) -> None:
        for piece in self._again:
            piece.lacking.discard(sink)
        self._again = deque(piece for piece in self._again if piece.lacking)
        for lesson in self._lessons.values():
            lesson.sinks.discard(sink)
            lesson.reports.pop(sink, None)
        super()._give_up(sink)


def _strength(code: Code) -> int:
    return code.error_rank + (code.trap_size or 0)
