"""An adaptive sink decodes on the fly, at the first packet that allows it."""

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

# Once a sink holds so many generations' worth of packets, it keeps only the innovative ones.
_FULL_GENERATIONS = 8


class OnTheFlyReception(Reception):
    """An attempt of an adaptive transfer, with its repair packets.

    With a trap, the syndromes tell how many uncorrupted dimensions the sink holds. Under another
    scheme it can only try whenever its rank has grown, and sees the errors once it has the data.
    """

    def __init__(self, sink: SinkContext, attempt: Attempt, code: Code) -> None:
        super().__init__(sink, attempt, code)
        self._blank = self._blank.but(sizes=attempt.sizes)
        self._state = self._blank.but(lacking=code.least_rank)
        self._rounds: list[int] = []
        self._data: bytes | None = None
        #: Each packet's syndrome and then its header, if the code has a trap.
        self._narrow: Symbols | None = None
        #: The number of packets at the last look, and that from which the next could succeed.
        self._assessed, self._next_look = 0, code.least_rank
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
        if not self._state.lacking or len(self._packets) == self._assessed:
            return None
        self._assess()
        if self._state.lacking:
            return None
        # What the source should learn is known only once the slower paths have caught up.
        is_early = self._state.decoded and not is_complete
        return self._state.but(is_interim=True) if is_early else self._close()

    def report(self) -> Report:
        if self._state.lacking and len(self._packets) > self._assessed:
            self._assess()
        if not self._state.lacking:
            return self._close()
        self._note_links(self._syndromes)
        lacking, injected = self._state.lacking, self._state.junk
        missing = f"{lacking} dimension{'s' * (lacking > 1)}"
        return self._state.but(reason=f"it lacks {missing}, and holds {injected} injected")

    def _assess(self) -> None:
        """Find the ranks of what is held, and try to decode if that could succeed."""
        code, field = self._code, self._code.field
        least, trap = code.least_rank, self._update_syndromes()
        if self._narrow is not None:
            # With the syndromes first, the pivots beyond them are the uncorrupted dimensions.
            pivots = field.echelon(self._narrow)[1]
            rank, injected = len(pivots), int(pivots.searchsorted(trap))
            clean = rank - injected
        else:
            packets = self._matrix()
            clean = field.rank(packets[:, : code.generation_size])
            rank = field.rank(packets) if code.corrects_errors else clean
            injected = rank - clean
        if clean >= least and rank > self._tried_rank:
            self._clean_needed = clean if self._tried_rank else least
            self._tried_rank = rank
            if self._settles(self._matrix(), clean, injected):
                return
        gained, lacking = clean if self._narrow is not None else rank, max(1, least - clean)
        if self._narrow is not None and injected > self._surely_caught:
            # Errors that slip past a full trap look like uncorrupted dimensions, but are no gain.
            growth = Growth.of(field, self._narrow[:, trap:], self._narrow[:, :trap])
            gained = int(growth.clean[growth.injected <= self._surely_caught][-1])
        self._state = self._blank.but(lacking=lacking, clean=gained, junk=injected)
        if len(self._packets) > max(_FULL_GENERATIONS * code.generation_size, 2 * rank):
            self._keep_innovative()
        self._assessed = len(self._packets)
        self._next_look = self._assessed + lacking

    def _update_syndromes(self) -> int:
        """Compute the syndromes of the new packets, and return the length of one."""
        code, known = self._code, 0 if self._narrow is None else len(self._narrow)
        if known < len(self._packets) and (known or not self._assessed):
            packets = self._matrix(known)
            if (syndromes := code.syndromes(packets, self._blank.generation)) is not None:
                rows = np.concatenate([syndromes, packets[:, : code.generation_size]], axis=1)
                self._narrow = (
                    rows if self._narrow is None else np.concatenate([self._narrow, rows])
                )
        return 0 if self._narrow is None else self._narrow.shape[1] - code.generation_size

    @property
    def _syndromes(self) -> Symbols | None:
        return None if self._narrow is None else self._narrow[:, : -self._code.generation_size]

    def _settles(self, packets: Symbols, clean: int, injected: int) -> bool:
        """Try to decode. Returns True on success, or if more packets could only add errors."""
        code, has_trap = self._code, self._narrow is not None
        data, report = decode(code, packets, self._blank)
        if data is not None:
            symbols = self._sink.settings.generation_size * code.payload_symbols
            if (piece := unframed(data, report.generation, symbols)) is None:
                report = report.but(
                    decoded=False, reason="the data claims a place outside the file"
                )
            else:
                self._sink.store(*piece)
                self._data, report = data, report.but(junk=injected)
        elif self._is_hopeless(clean, injected):
            if not has_trap or injected > self._surely_caught:
                # The true injected rank is unknown, so the next code is made for plenty.
                injected = len(packets) if has_trap else 2 * injected + 1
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
        return max(trap - trap_margin(self._code.field), trap // 2)

    def _is_hopeless(self, clean: int, injected: int) -> bool:
        code = self._code
        if self._narrow is not None:
            return injected > self._surely_caught or clean == code.generation_size
        if not code.corrects_errors:
            return True
        need = protection_for(self._sink.settings, code.field, 0, injected)
        return need.error_rank > code.error_rank or injected >= 2 * code.generation_size

    def _keep_innovative(self) -> None:
        self._note_links(self._syndromes)
        rows = self._matrix() if self._narrow is None else self._narrow
        is_innovative = np.diff(self._code.field.prefix_ranks(rows)) > 0
        if self._narrow is not None:
            self._narrow = self._narrow[is_innovative]
        self._packets = list(compress(self._packets, is_innovative))
        self._links = list(compress(self._links, is_innovative))
        self._rounds = list(compress(self._rounds, is_innovative))

    def _close(self) -> Report:
        """The last word on a settled attempt. Its packets are freed."""
        if not self._is_closed:
            trap = self._update_syndromes()
            if self._narrow is not None:
                headers, errors = self._narrow[:, trap:], self._syndromes
            else:
                packets = self._matrix()
                headers = packets[:, : self._code.generation_size]
                errors = self._errors(packets, self._data)
            self._note_links(errors)
            if self._data is not None and errors is not None:
                self._state = self._with_need(headers, errors)
            self._is_closed, self._data, self._narrow = True, None, None
            self._packets, self._links, self._rounds = [], [], []
        return self._state

    def _with_need(self, headers: Symbols, errors: Symbols) -> Report:
        """Add the round in which it first had enough, had no packet overtaken another.

        From "decoded" alone, the source would never learn that fewer rounds would do.
        """
        code, has_trap = self._code, self._narrow is not None
        # Only the rounds that brought a packet are listed, since an attempt may have very many.
        numbers = sorted(set(self._rounds))
        listed = np.searchsorted(numbers, self._rounds)
        last = len(numbers)
        clean, injected = Growth.by_round(code.field, headers, errors, listed, last)
        enough = min(
            max(1, int(clean.searchsorted(self._clean_needed if has_trap else code.least_rank))),
            last,
        )
        while not has_trap and code.corrects_errors and enough < last:
            erased = code.generation_size - int(clean[enough])
            need = protection_for(self._sink.settings, code.field, erased, int(injected[enough]))
            if need.error_rank <= code.error_rank:
                break
            enough += 1
        needed = numbers[enough - 1] + 1
        flow = code.least_rank / needed
        if has_trap and needed > 1:
            # The last round may have had more to give than was needed.
            pace = max(clean[enough] / needed, clean[enough - 1] / (needed - 1))
            flow = min(max(flow, float(pace)), code.least_rank / (needed - 0.999))
        elif has_trap:
            flow = max(flow, float(clean[1]))
        return self._state.but(
            clean=int(clean[enough]),
            junk=max(self._state.junk, int(injected[enough])),
            junk_share=float(injected[enough] / max(1, injected[enough] + clean[enough])),
            needed=needed,
            flow=flow,
        )
