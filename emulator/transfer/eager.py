"""An adaptive sink's side of one attempt."""

import math
from typing import TYPE_CHECKING

from codec import Code
from codec.code import trap_margin
from codec.field import Symbols
from emulator.errors import ScenarioError
from emulator.network.packet import Attempt, Burst, Held, Train
from emulator.network.ranks import Growth
from emulator.planning.codes import protection_for
from emulator.results.tally import Report
from emulator.transfer.reception import Reception, judge

if TYPE_CHECKING:
    from emulator.transfer.sink import Sink


class EagerReception(Reception):
    """An attempt under a learnt code. It is decoded at the first packet that allows it.

    With a trap, the syndromes tell how many clean dimensions are held. Under another scheme the
    sink can only try, whenever its rank has grown, and sees the junk once it has the data.
    """

    def __init__(self, sink: "Sink", attempt: Attempt) -> None:
        super().__init__(sink, attempt)
        self._assessed = self._tried = 0
        self._has_trap = False
        self._state = self._blank
        self._data: bytes | None = None
        self._used, self._time = self._held.symbols, math.inf
        self._is_over = (attempt.generation, attempt.sizes) in sink.successes
        self._least_clean = 0

    def take(self, train: Train) -> None:
        if self._is_over and self._data is None:
            return
        self._held.add(train)
        # One packet that claims other sizes is not worth building their code.
        if not self._is_over and len(self._held.times) >= max(
            2, self._assessed + self._state.lacking
        ):
            self._try()

    def _code(self) -> Code | None:
        try:
            return self._sink.codes.of(self._attempt)
        except ScenarioError:  # no source would have chosen these sizes
            return None

    def _try(self) -> None:
        code, held = self._code(), self._held
        if code is None:
            self._is_over = True
            return
        order = held.times.argsort(kind="stable")
        packets, times = held.symbols.take(order, 0), held.times[order]
        size, least = code.generation_size, code.least_rank
        headers, syndromes = packets[:, :size], code.syndromes(packets, self._attempt.generation)
        self._has_trap = syndromes is not None
        if syndromes is not None:
            clean, junk = Growth.of(code.field, headers, syndromes)
            ranks = clean + junk
        else:
            clean = code.field.prefix_ranks(headers)
            ranks = code.field.prefix_ranks(packets) if code.corrects_errors else clean
            junk = ranks - clean
        count = int(clean.searchsorted(least))
        while (count := max(count, int(ranks.searchsorted(self._tried, "right")))) < len(ranks):
            count = int(times.searchsorted(times[count - 1], "right"))
            self._data, report = judge(code, packets[:count], self._blank)
            self._least_clean = int(clean[count]) if self._tried else least
            self._tried, self._used = int(ranks[count]), packets[:count]
            if self._data is not None:
                self._state = self._sink.keep(code, self._data, report)
                self._state = self._state.but(junk=int(junk[count]))
                self._is_over, self._time = True, float(times[count - 1])
                return
            if self._is_hopeless(code, int(clean[count]), int(junk[count]), syndromes is not None):
                # It is unknown how much junk there is, so the next code is made for plenty.
                plenty = len(packets) if syndromes is not None else 2 * int(junk[count]) + 1
                is_full = syndromes is None or junk[count] > self._sure(code)
                plenty = plenty if is_full else int(junk[count])
                reason = "more junk came than the code can take" if is_full else report.reason
                self._state = report.but(
                    reason=reason if code.corrects_errors else report.reason,
                    clean=least,
                    junk=plenty,
                    junk_share=plenty / (plenty + least),
                )
                self._is_over = True
                return
        lacking = max(1, least - int(clean[-1]))
        gained = ranks[-1] if syndromes is None else clean[junk <= self._sure(code)][-1]
        self._assessed = len(packets)
        self._state = self._blank.but(lacking=lacking, clean=int(gained), junk=int(junk[-1]))

    def _sure(self, code: Code) -> int:
        """The syndrome rank up to which the trap has surely caught all junk."""
        trap = code.trap_size or 0
        return max(trap - trap_margin(code.field), trap // 2)

    def _is_hopeless(self, code: Code, clean: int, junk: int, has_trap: bool) -> bool:
        """After a failure to decode: whether more packets could only add junk."""
        size = code.generation_size
        if has_trap:
            return junk > self._sure(code) or clean == size
        if not code.corrects_errors:
            return True
        need = protection_for(self._sink.settings, code.field, 0, junk)
        return need.error_rank > code.error_rank or junk >= 2 * size

    def _report(self, burst: Burst, time: float) -> Report | None:
        if not self._is_over and len(self._held.times) > self._assessed:
            self._try()
        if (code := self._code()) is None:
            return None
        errors = self._sink.errors(code, self._held, self._attempt.generation, self._data)
        if not self._is_over:
            lacking = self._state.lacking or code.least_rank
            reason = f"it lacks {lacking} dimensions, and holds {self._state.junk} of junk"
            return self._state.but(lacking=lacking, reason=reason)
        report = self._state
        if report.decoded and errors is not None and self._data is not None:
            report = self._with_need(code, errors, burst).but(early=time - self._time)
        report = self._sink.conclude(code, self._used, self._data, report)
        self._held, self._data = Held(self._sink.nothing), None
        self._used = self._held.symbols
        self._state = report
        return report

    def _with_need(self, code: Code, errors: Symbols, burst: Burst) -> Report:
        """Adds the round in which it first had enough, had no packet overtaken another.

        From "decoded" alone, the source would never learn that fewer rounds would do.
        """
        held, field, has_trap = self._held, code.field, self._has_trap
        headers = held.symbols[:, : code.generation_size]
        clean, junk = Growth.by_round(field, headers, errors, held.rounds, burst.end)
        least = self._least_clean if has_trap else code.least_rank
        needed = min(max(1, int(clean.searchsorted(least))), burst.end)
        while not has_trap and code.corrects_errors and needed < burst.end:
            erased = code.generation_size - int(clean[needed])
            need = protection_for(self._sink.settings, field, erased, int(junk[needed]))
            if need.error_rank <= code.error_rank:
                break
            needed += 1
        flow = code.least_rank / needed
        if has_trap and needed > 1:
            # The last round may have had more to give than was needed.
            pace = max(clean[needed] / needed, clean[needed - 1] / (needed - 1))
            flow = min(max(flow, float(pace)), code.least_rank / (needed - 0.999))
        elif has_trap:
            flow = max(flow, float(clean[1]))
        return self._state.but(
            clean=int(clean[needed]),
            junk=max(self._state.junk, int(junk[needed])),
            junk_share=float(junk[needed] / max(1, junk[needed] + clean[needed])),
            needed=needed,
            flow=flow,
        )
