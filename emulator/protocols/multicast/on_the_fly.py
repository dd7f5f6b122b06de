"""An adaptive sink decodes on the fly, at the first packet that allows it."""

from bisect import bisect_left
from itertools import compress

import numpy as np

from codec import Code
from codec.code import trap_margin
from codec.field import Symbols
from emulator.coding.ranks import Growth
from emulator.planning.codes import protection_for
from emulator.protocols.multicast.header import Attempt
from emulator.protocols.multicast.reception import Reception, SinkContext, decode
from emulator.protocols.payload import unframed
from emulator.results.tally import Report

# Once a sink holds so many generations' worth of packets, it keeps only the innovative ones, so
# that a generation which takes very long needs no more memory.
FULL_GENERATIONS = 8
# After a failure the true injected rank is unknown. A sink with a trap reports the most that it can
# be. Without one that would leave no room for data, so it reports this multiple of what it saw.
GUESS_FACTOR = 2
# A trap that the user has made too small for its margin is still trusted up to this share of it.
TRUSTED_TRAP = 1 / 2
# A reported flow must not promise one round fewer than the sink needed, so it misses that by this
# share of a round.
_SHORT_OF_A_ROUND = 0.001


def lacks(dimensions: int) -> str:
    return f"it lacks {dimensions} dimension{'s' * (dimensions > 1)}"


class OnTheFlyReception(Reception):
    """An adaptive transfer's reception takes repair packets until it can decode, or never will.

    With a trap, the syndromes tell how many uncorrupted dimensions the sink holds. Under another
    scheme it can only try whenever its rank has grown, and sees the errors once it has the data.
    """

    def __init__(self, sink: SinkContext, attempt: Attempt, code: Code) -> None:
        super().__init__(sink, attempt, code)
        self._blank = self._blank.but(sizes=attempt.sizes)
        self._state = self._blank.but(lacking=code.least_rank)
        self._rounds: list[int] = []
        self._data: bytes | None = None
        # With a trap, a row for each packet that has been looked at: its syndrome and its header.
        self._rows: Symbols | None = None
        # The number of packets at the last look, and that from which the next could succeed.
        self._assessed, self._next_look = 0, code.least_rank
        # The rank at the last try to decode, and the uncorrupted dimensions that this try needed.
        self._tried_rank, self._clean_needed = 0, code.least_rank
        self._is_closed = False
        # The header of a shortened generation begins with so many symbols that are not its own.
        self._padding = sink.settings.generation_size - code.generation_size

    def add(self, packet: Symbols, link: int, number: int) -> bool:
        if self._is_closed:
            return False
        self._packets.append(packet[self._padding :] if self._padding else packet)
        self._links.append(link)
        self._rounds.append(number)
        return len(self._rounds) == self._next_look

    def poll(self, *, is_complete: bool) -> Report | None:
        if not self._assess() or self._state.lacking:
            return None
        # What the source should learn is known only once the slower paths have caught up.
        is_early = self._state.decoded and not is_complete
        return self._state.but(is_interim=True) if is_early else self._close()

    def report(self) -> Report:
        self._assess()
        if not (state := self._state).lacking:
            return self._close()
        self._note_links(self._syndromes)
        return state.but(reason=f"{lacks(state.lacking)}, and holds {state.junk} injected")

    def _assess(self) -> bool:
        """Look at any new packets, and try to decode if that could succeed. False if none came."""
        if not self._state.lacking or len(self._packets) == self._assessed:
            return False
        least, (clean, injected) = self._code.least_rank, self._ranks()
        if clean >= least and clean + injected > self._tried_rank:
            self._clean_needed = clean if self._tried_rank else least
            self._tried_rank = clean + injected
            if self._settles(clean, injected):
                return True
        lacking = max(1, least - clean)
        gained = self._gained(clean, injected)
        self._state = self._blank.but(lacking=lacking, clean=gained, junk=injected)
        if len(self._packets) > FULL_GENERATIONS * self._code.generation_size + clean + injected:
            self._keep_innovative()
        self._assessed = len(self._packets)
        self._next_look = self._assessed + lacking
        return True

    def _ranks(self) -> tuple[int, int]:
        """The uncorrupted and the injected dimensions, as far as the sink can tell them apart."""
        code, field = self._code, self._code.field
        if (rows := self._updated_rows()) is not None:
            # With the syndromes first, the pivots beyond them are the uncorrupted dimensions.
            pivots = field.echelon(rows)[1]
            injected = int(pivots.searchsorted(rows.shape[1] - code.generation_size))
            return len(pivots) - injected, injected
        packets = self._matrix()
        clean = field.rank(packets[:, : code.generation_size])
        return clean, field.rank(packets) - clean if code.corrects_errors else 0

    def _gained(self, clean: int, injected: int) -> int:
        """The dimensions that count as progress, for which the source keeps waiting."""
        if self._rows is None:
            return clean + injected
        if injected <= self._surely_caught:
            return clean
        # Errors that slip past a full trap look like uncorrupted dimensions, but are no gain.
        growth = Growth.of(self._code.field, *self._split(self._rows))
        return int(growth.clean[growth.injected <= self._surely_caught][-1])

    def _updated_rows(self) -> Symbols | None:
        """Add the rows of the new packets, if the code has a trap."""
        code, known = self._code, 0 if self._rows is None else len(self._rows)
        if known < len(self._packets) and (known or not self._assessed):
            packets = self._matrix(known)
            if (syndromes := code.syndromes(packets, self._blank.generation)) is not None:
                rows = np.concatenate([syndromes, packets[:, : code.generation_size]], axis=1)
                self._rows = rows if self._rows is None else np.concatenate([self._rows, rows])
        return self._rows

    def _split(self, rows: Symbols) -> tuple[Symbols, Symbols]:
        """The headers and the syndromes in these rows."""
        return rows[:, -self._code.generation_size :], rows[:, : -self._code.generation_size]

    @property
    def _syndromes(self) -> Symbols | None:
        return None if self._rows is None else self._split(self._rows)[1]

    def _settles(self, clean: int, injected: int) -> bool:
        """Try to decode. Returns True on success, or if more packets could only add errors."""
        code, packets, has_trap = self._code, self._matrix(), self._rows is not None
        data, report = decode(code, packets, self._blank)
        if data is not None:
            symbols = self._sink.settings.generation_size * code.payload_symbols
            if (piece := unframed(data, report.generation, symbols)) is None:
                reason = "the data claims a place outside the file"
                report = report.but(decoded=False, reason=reason)
            else:
                self._sink.store(*piece)
                self._data, report = data, report.but(junk=injected)
        elif self._is_hopeless(clean, injected):
            if not has_trap or injected > self._surely_caught:
                injected = len(packets) if has_trap else GUESS_FACTOR * injected + 1
                if code.corrects_errors:
                    report = report.but(reason="more errors came than the code can take")
            share = injected / (injected + code.least_rank)
            report = report.but(clean=code.least_rank, junk=injected, junk_share=share)
        else:
            return False
        self._state = self._with_true_ranks(packets, data, report)
        return True

    @property
    def _surely_caught(self) -> int:
        """The rank of syndromes up to which the trap has surely caught all errors."""
        trap = self._code.trap_size or 0
        return max(trap - trap_margin(self._code.field), int(TRUSTED_TRAP * trap))

    def _is_hopeless(self, clean: int, injected: int) -> bool:
        code = self._code
        if self._rows is not None:
            return injected > self._surely_caught or clean == code.generation_size
        return not (code.corrects_errors and self._withstands(0, injected))

    def _withstands(self, erased: int, injected: int) -> bool:
        """Whether a code without a trap can decode with so many dimensions lost and injected.

        A user's scheme may not say, and is then held to the limit of a Gabidulin code, 2ℓ.
        """
        code = self._code
        need = protection_for(self._sink.settings, code.field, erased, injected)
        return need.error_rank <= code.error_rank and injected < 2 * code.generation_size

    def _keep_innovative(self) -> None:
        self._note_links(self._syndromes)
        rows = self._matrix() if self._rows is None else self._rows
        is_innovative = np.diff(self._code.field.prefix_ranks(rows)) > 0
        if self._rows is not None:
            self._rows = self._rows[is_innovative]
        self._packets = list(compress(self._packets, is_innovative))
        self._links = list(compress(self._links, is_innovative))
        self._rounds = list(compress(self._rounds, is_innovative))

    def _close(self) -> Report:
        """The final report on a settled attempt. Its packets are freed."""
        if not self._is_closed:
            errors: Symbols | None
            if (rows := self._updated_rows()) is not None:
                headers, errors = self._split(rows)
            else:
                packets = self._matrix()
                headers = packets[:, : self._code.generation_size]
                errors = self._errors(packets, self._data)
            self._note_links(errors)
            if self._data is not None and errors is not None:
                self._state = self._with_need(headers, errors)
            self._is_closed, self._data, self._rows = True, None, None
            self._packets, self._links, self._rounds = [], [], []
        return self._state

    def _with_need(self, headers: Symbols, errors: Symbols) -> Report:
        """Add the round in which the sink first had enough, had no packet overtaken another.

        From "decoded" alone, the source would never learn that fewer rounds would do.
        """
        code, has_trap = self._code, self._rows is not None
        # Only the rounds that brought a packet are listed, since an attempt may have very many.
        numbers = sorted(set(self._rounds))
        listed, last = np.array(numbers).searchsorted(self._rounds), len(numbers)
        growth = Growth.by_round(code.field, headers, errors, listed, last)
        clean, injected = growth.clean.tolist(), growth.injected.tolist()
        enough = bisect_left(clean, self._clean_needed if has_trap else code.least_rank, 1, last)
        while not has_trap and code.corrects_errors and enough < last:
            if self._withstands(code.generation_size - clean[enough], injected[enough]):
                break
            enough += 1
        needed = numbers[enough - 1] + 1
        flow = code.least_rank / needed
        if has_trap:  # the last round may have had more to give than was needed
            pace = max(clean[enough] / needed, clean[enough - 1] / max(1, needed - 1))
            flow = min(max(flow, pace), code.least_rank / (needed - 1 + _SHORT_OF_A_ROUND))
        return self._state.but(
            clean=clean[enough],
            junk=max(self._state.junk, injected[enough]),
            junk_share=injected[enough] / max(1, injected[enough] + clean[enough]),
            needed=needed,
            flow=flow,
        )
