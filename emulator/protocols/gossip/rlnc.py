"""With random linear network coding, a gossiping node sends combinations of all that it holds."""

from collections import Counter
from collections.abc import Callable

from codec import Code, DecodeError
from codec.code import trap_margin
from codec.field import Symbols
from codec.field.combinations import RandomCombinations
from codec.packets import Span
from emulator.protocols.gossip.holding import Holding, Verdict

#: A check returns an uncorrupted packet for the one that it is given, or None.
Check = Callable[[Symbols], Symbols | None]


class Recoded(Holding):
    """A node sends to a neighbour only while its rank exceeds what the two are known to share.

    They share the packets that it has sent there, and the innovative ones that came from there.

    A node without a check cannot tell pollution from data. If the code corrects errors, it keeps
    independent packets beyond the generation size, so that a node further on can cancel the
    pollution. It is then done once neighbours that are done no longer add anything.
    """

    check: Check | None = None
    #: Whether it checks packets even when it is done, which only tells pollution from duplicates.
    checks_late_packets = True

    def __init__(
        self,
        code: Code,
        generation: int,
        combinations: RandomCombinations,
        *,
        decodes: bool,
        is_checked: bool,
    ) -> None:
        self._code, self._generation, self._decodes = code, generation, decodes
        self._combinations, size = combinations, code.generation_size
        # No sink could cancel more pollution than this many packets hold.
        most = max(size, code.trap_size or 0)
        self._spare = most if code.corrects_errors and not is_checked else 0
        self._span = Span(code.field, size, code.packet_symbols, self._spare)
        self._shared: Counter[str] = Counter()
        # It is done after so many redundant packets in a row, which chance gives once in 2^24.
        self._redundant_needed = 1 + trap_margin(code.field) if self._spare else 0
        self._redundant = 0

    @property
    def packets(self) -> Symbols:
        return self._span.packets

    def fill(self, data: bytes) -> None:
        code = self._code
        self._span = Span(code.field, code.generation_size, code.packet_symbols, 0)
        for packet in code.encode(data.ljust(code.data_bytes, b"\0"), self._generation):
            self._span.add(packet)
        self.is_done = self.is_full = True

    def add(self, peer: str, packet: Symbols, is_from_done: bool) -> Verdict:
        span, code = self._span, self._code
        if isinstance(packet, bytes) or len(packet) != code.packet_symbols:
            return "polluted"
        if self.is_done and not self.checks_late_packets:
            return "duplicate"
        if (checked := packet if self.check is None else self.check(packet)) is None:
            return "polluted"
        if self.is_done:
            return "duplicate"
        if is_innovative := span.add(checked):
            self._shared[peer] += 1
            self._redundant = 0
        elif is_from_done and self.is_full:
            self._redundant += 1
        self.is_full = span.header_rank == code.generation_size
        self.is_done = self.is_full and self._redundant >= self._redundant_needed
        if self._decodes and (self.is_done or (is_innovative and span.rank >= code.least_rank)):
            self._decode()
        return "innovative" if is_innovative else "duplicate"

    def can_help(self, peer: str) -> bool:
        return self._span.rank > self._shared[peer] and not self.failure

    def packet_for(self, peer: str) -> Symbols:
        self._shared[peer] += 1
        return self._combinations.combine(self._span.rows, self._span.rank)

    def lacking(self) -> int:
        missing = self._code.generation_size - self._span.header_rank
        return missing + self._redundant_needed - self._redundant

    def note_lacking(self, peer: str, lacking: int) -> None:
        self._shared[peer] = max(0, self._span.rank - lacking)

    def _decode(self) -> None:
        try:
            self.data = self._code.decode(self._span.packets, self._generation)
        except DecodeError as error:
            if self.is_done:
                self.failure, self.is_full = str(error), False
            return
        if self._spare or not self.is_full:
            self.fill(self.data)  # which replaces polluted packets, and adds the missing ones
        self.is_done = True
