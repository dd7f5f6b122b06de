"""The source: which burst goes next."""

import math
import zlib
from collections import deque
from dataclasses import replace

from codec import Code
from codec.field import Symbols
from emulator.network.mixer import Mixer, Mixing
from emulator.network.packet import Attempt, Burst, Train
from emulator.planning.codes import CodeBook
from emulator.results.tally import Choice, Log, Report, Tally
from emulator.transfer.generations import Generation, Piece, is_final, plausible
from emulator.transfer.learning import Learner
from emulator.transfer.patience import Patience
from emulator.transfer.payload import PLACE, Stream, framed

MAX_ATTEMPT = 0xFFFF


class Source:
    """Sends generations in bursts, and keeps up to `window` of them open.

    With a `learner`, a generation gets the code and the first burst that were learnt, and top-ups
    of up to `rounds` in all. Without one, it gets the plan's code, and attempts of so many rounds.
    """

    def __init__(
        self,
        codes: CodeBook,
        mixing: Mixing,
        stream: Stream,
        learner: Learner | None,
        patience: Patience,
        *,
        rounds: int,
        window: int,
        retries: int,
        first_generation: int = 0,
    ) -> None:
        self._codes, self._mixing, self._stream, self._learner = codes, mixing, stream, learner
        self.patience, self._rounds, self._window, self._retries = patience, rounds, window, retries
        self._next, self._sinks = first_generation, set(range(len(patience.ways_back)))
        self._open: dict[int, Generation] = {}
        self._in_flight: dict[int, float] = {}  # when the last round leaves, by generation
        self._due: deque[int] = deque()
        self._again: deque[Piece] = deque()
        self.log = Log(tuple(Tally() for _ in self._sinks))
        self.code, self.settled_bytes = codes.base, 0
        #: Attempts that are over, for a transport to free and clear.
        self.over: deque[Attempt] = deque(maxlen=window)

    @property
    def finished(self) -> bool:
        return not self._sinks or not (self._stream.left or self._open or self._again)

    @property
    def deadline(self) -> float:
        """When the oldest burst in flight counts as lost."""
        return next(iter(self._in_flight.values()), math.inf) + self.patience.timeout

    def codeword(self, generation: int) -> Symbols | None:
        """The ground truth of a generation in flight, for measurement. No decoder sees it."""
        state = self._open.get(generation)
        return None if state is None else state.codeword

    def emit(self, now: float) -> Train | None:
        """The next burst, or None if the source must wait for reports."""
        while self._due and self._due[0] not in self._open:
            self._due.popleft()
        if self._due:
            state = self._open[self._due.popleft()]
            burst = self._following(state)
        elif (piece := self._next_piece(now)) is not None:
            state = self._begin(piece, now)
            burst = state.burst
        else:
            return None
        # A routing timetable repeats with the attempt's own rounds.
        carries = self._learner is not None and self._mixing.rows is None
        state.burst = burst = burst._replace(position=self.log.rounds if carries else burst.first)
        state.awaited = {sink for sink in state.piece.lacking if not is_final(state, sink)}
        left = now + burst.rounds * self._mixing.round_seconds
        self._in_flight[burst.attempt.generation] = state.left[burst.attempt.number, burst.end] = (
            left
        )
        self.log.attempts += burst.first == 0
        self.log.bursts += 1
        self.log.rounds += burst.rounds
        return state.mixer.train(burst, now)

    def hear(self, report: Report, now: float) -> bool:
        """Take a sink's report. Returns False for one that is no news."""
        state = self._open.get(report.generation)
        if state is None or report.sink not in state.piece.lacking:
            return False
        burst, piece, tally = state.burst, state.piece, self.log.tallies[report.sink]
        left = state.left.get((report.attempt, report.rounds if report.sizes else burst.end))
        is_awaited = left == self._in_flight.get(report.generation) and report.sink in state.awaited
        # A late "decoded" counts, whichever burst it is about.
        if (
            left is None
            or report.sizes != burst.attempt.sizes
            or not (is_awaited or report.decoded)
        ):
            return False
        self.patience.took(now - left)
        report = plausible(report, state)
        tally.note_ranks(report)
        before = state.reports.get(report.sink)
        has_gained = report.decoded or self._learner is None
        if report.decoded:
            piece.lacking.remove(report.sink)
            time = now - self.patience.ways_back[report.sink] - report.early
            time = max(time, piece.first_sent)
            is_wrong = report.fingerprint != state.fingerprint
            tally.succeed(len(piece.data), is_wrong, time, time - piece.first_sent)
        elif report.lacking:
            has_gained = report.clean > (before.clean if before else 0)
        else:
            tally.fail(report.reason)
        state.dry_bursts *= not (has_gained and report.lacking)
        state.reports[report.sink] = report
        state.awaited.discard(report.sink)
        self._note_gain(report.sink, has_gained, report.reason, now)
        if report.generation in self._open and not state.awaited:
            self._review(state)
        return True

    def expire(self, now: float) -> None:
        """Go on without the reports that are overdue.

        That uses up no retry: a lost packet or report says nothing about the code.
        """
        if self.deadline <= now:
            timeout = self.patience.timeout
            self.patience.missed()
            for generation in [g for g, left in self._in_flight.items() if left + timeout <= now]:
                if (state := self._open.get(generation)) is not None:
                    self.log.timeouts += 1
                    silent, state.awaited = state.awaited, set()
                    self._review(state, is_complete=False)
                    for sink in silent:
                        self._note_gain(sink, False, "no report came", now)

    def _next_piece(self, now: float) -> Piece | None:
        oldest = next(iter(self._open), self._next)
        # Nodes remember a bounded number of attempts, so none may fall too far behind.
        is_far = self._learner is not None and self._next - oldest >= 2 * self._window
        if len(self._open) >= self._window or is_far or not (self._again or self._stream.left):
            return None
        if self._learner is not None:
            self.code = self._codes.sized(self._learner.sizes)
        room = self.code.data_bytes - (0 if self._learner is None else PLACE.size)
        if not self._again:
            return Piece(*self._stream.read(room), set(self._sinks), now)
        piece = self._again.popleft()
        if len(piece.data) <= room:
            return piece
        rest = piece.offset + room, piece.data[room:], set(piece.lacking), piece.first_sent
        self._again.appendleft(Piece(*rest, piece.failures, piece.strongest))
        return replace(piece, data=piece.data[:room])

    def _begin(self, piece: Piece, now: float) -> Generation:
        code, generation, learner = self.code, self._next, self._learner
        self._next += 1
        data = piece.data if learner is None else framed(piece.offset, piece.data)
        data = data.ljust(code.data_bytes, b"\0")
        if learner is None:
            burst = Burst(Attempt(generation), self._rounds)
        else:
            burst = Burst(Attempt(generation, 0, learner.sizes), learner.first_burst(code))
            self.log.choices.add(Choice(now, code.error_rank, code.trap_size))
        self.log.first_burst = burst.rounds
        piece.strongest = max(piece.strongest, _strength(code))
        codeword = code.encode(data, generation)
        mixer = Mixer(self._mixing, codeword)
        self._open[generation] = Generation(piece, code, codeword, zlib.crc32(data), mixer, burst)
        return self._open[generation]

    def _following(self, state: Generation) -> Burst:
        """A top-up, or under the plan's code a fresh attempt."""
        burst, attempt = state.burst, state.burst.attempt
        if self._learner is None:
            state.mixer, state.reports = Mixer(self._mixing, state.codeword), {}
            number = (attempt.number + 1) & MAX_ATTEMPT
            return Burst(attempt._replace(number=number), self._rounds)
        state.dry_bursts += 1
        # One round is enough to ask again for a report that was lost.
        short = [own for own in state.reports.values() if own.lacking and own.rounds == burst.end]
        rounds = max((self._learner.top_up(own, state.dry_bursts) for own in short), default=1)
        return Burst(attempt, min(rounds, self._rounds - burst.end), burst.end)

    def _review(self, state: Generation, *, is_complete: bool = True) -> None:
        """Decide on a generation whose burst awaits no more reports."""
        piece, generation, learner = state.piece, state.burst.attempt.generation, self._learner
        was_in_flight = self._in_flight.pop(generation, None) is not None
        if piece.lacking and not was_in_flight:
            return  # it is due again already
        if learner is None:
            piece.failures += is_complete
            goes_on = piece.failures <= self._retries
        else:
            has_hope = not all(is_final(state, sink) for sink in piece.lacking)
            goes_on = has_hope and state.burst.end < self._rounds
        if piece.lacking and goes_on:
            self._due.append(generation)
            return
        del self._open[generation]
        self.over.append(state.burst.attempt)
        if learner is not None:
            self._learn(learner, state)
        if learner is None or not piece.lacking:
            self.settled_bytes += len(piece.data)

    def _learn(self, learner: Learner, state: Generation) -> None:
        """Learn from a generation that is over, and send its bytes again if a sink lacks them."""
        piece = state.piece
        if final := [own for own in state.reports.values() if not own.lacking]:
            learner.learn(final)
            if not piece.lacking and len(self._sinks) == len(self.log.tallies):
                self.log.needed[max(own.needed for own in final)] += 1
        if not piece.lacking:
            return
        for sink in piece.lacking:
            if not is_final(state, sink):
                self.log.tallies[sink].fail(f"{self._rounds:,} rounds, the limit, were too few")
        piece.failures += _strength(self._codes.sized(learner.sizes)) <= piece.strongest
        self._again.appendleft(piece)
        if piece.failures > self._retries:
            for sink in list(piece.lacking):
                # Giving up one sink reviews other generations, which may give up the next.
                if learner.refusal and sink in self._sinks:
                    cause = f", and a stronger code cannot be built ({learner.refusal})"
                    self.log.tallies[sink].last_failure += cause
                self._give_up(sink)

    def _note_gain(self, sink: int, has_gained: bool, reason: str, now: float) -> None:
        if sink in self._sinks and self.patience.is_lost(sink, has_gained, now):
            cause = f"it gained nothing for {self.patience.limit:,.3g} s: {reason}"
            self.log.tallies[sink].last_failure = cause
            self._give_up(sink)

    def _give_up(self, sink: int) -> None:
        self._sinks.discard(sink)
        self.patience.forget(sink)
        for piece in self._again:
            piece.lacking.discard(sink)
        self._again = deque(piece for piece in self._again if piece.lacking)
        for generation, state in list(self._open.items()):
            state.piece.lacking.discard(sink)
            state.awaited.discard(sink)
            state.reports.pop(sink, None)
            if generation in self._open and not state.awaited:
                self._review(state)


def _strength(code: Code) -> int:
    return code.error_rank + (code.trap_size or 0)
