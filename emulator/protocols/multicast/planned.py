"""The source of a planned transfer has one code, and makes fresh attempts of one length."""

from emulator.protocols.multicast.generations import Generation, Piece
from emulator.protocols.multicast.header import Attempt, Burst
from emulator.protocols.multicast.source import Source
from emulator.results.tally import Report

# The wire format numbers attempts with 16 bits.
_ATTEMPT_NUMBERS = 1 << 16


class PlannedSource(Source):
    """A planned source sends a generation until every sink has it, or its retries are used up."""

    def _begin(self) -> Generation:
        code, plan = self._codes.base, self._plan
        piece = Piece(*self._stream.read(code.data_bytes), set(self._sinks), self._node.now)
        piece.padding = code.data_bytes - len(piece.data)
        attempt = Attempt(self._next_generation, 0, plan.code.sizes)
        return self._encode(piece, piece.data, code, Burst(attempt, plan.rounds))

    def _follow_up(self, generation: Generation) -> None:
        failed = generation.burst.attempt
        attempt = failed._replace(number=(failed.number + 1) % _ATTEMPT_NUMBERS)
        generation.burst = Burst(attempt, self._plan.rounds)
        generation.feed, generation.reports = self._feed(generation.codeword), {}

    def _goes_on(self, generation: Generation) -> bool:
        # A lost report says nothing about the code, and so uses up no retry.
        generation.piece.failures += not generation.has_timed_out
        return generation.piece.failures <= self._plan.scenario.transfer.retries

    def _has_gained(self, generation: Generation, report: Report) -> bool:
        return True  # only its retries limit a sink that answers

    def _nothing_arrived(self, generation: Generation, sink: int) -> None:
        tally = self.tallies[sink]
        tally.fail("no packets arrived")
        tally.error_rank_max = generation.code.generation_size

    def _show_progress(self) -> None:
        """Progress is counted in generations, since they are all of one size."""
        size = self._codes.base.data_bytes
        self._host.progress(-(-self._settled_bytes // size), -(-self._stream.size // size))
