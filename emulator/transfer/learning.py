"""What an adaptive source makes of the sinks' reports: its code, its bursts and its top-ups."""

from collections import deque
from collections.abc import Sequence
from math import ceil, floor, gcd, sqrt
from statistics import median_high, pstdev
from typing import NamedTuple

from codec import Code
from codec.code import Protection, trap_margin
from emulator.errors import ScenarioError
from emulator.planning.codes import CodeBook, protection_for, with_fixed_sizes
from emulator.results.tally import Report
from emulator.scenario.settings import CodeSettings
from emulator.transfer.payload import PLACE

# The generations that are remembered; the error rank follows the latest few.
MEMORY, SHORT_MEMORY = 16, 6
# So many flows in a row, far from all before them, mean that the network has changed.
CHANGE = 3
# A burst that is too short costs a top-up, and one that is too long costs rounds.
QUANTILE = 0.2
# The generations after which the junk that was seen is trusted.
CAUTIOUS = 4
# What another code must gain, since each takes time to build.
WORTHWHILE = 1.02


class _Damage(NamedTuple):
    """A generation's, at its worst sinks."""

    share: float
    junk: int
    junk_for_clean: float


class Learner:
    """Knows the scheme's settings, the min-cut a round, and what it is told by `learn`.

    `rounds` is a first burst that the user set, and `most` the limit for an attempt.
    """

    def __init__(
        self, settings: CodeSettings, codes: CodeBook, min_cut: float, rounds: int | None, most: int
    ) -> None:
        self._settings, self._codes, self._rounds, self._most = settings, codes, rounds, most
        base = codes.base
        self._field, self._size, self._min_cut = base.field, base.generation_size, min_cut
        self._has_trap = base.syndromes(base.field.zeros(1, base.packet_symbols), 0) is not None
        self._flows: deque[float] = deque(maxlen=MEMORY)
        self._damage: deque[_Damage] = deque(maxlen=MEMORY)
        self._erased, self._injected = 0, 0
        self.sizes = Protection(base.error_rank, base.trap_size)
        #: Why the code that the reports call for does not exist, if `sizes` fall short of it.
        self.refusal = ""
        self._choose()

    def first_burst(self, code: Code) -> int:
        return min(self._most, self._rounds or max(1, ceil(code.least_rank / self._flow - 1e-9)))

    def top_up(self, report: Report, dry_bursts: int) -> int:
        """The rounds that should bring what a sink lacks, or a little less."""
        # This generation's own flow may be lower, but a run of losses soon ends, unlike a jammer.
        doubt = (sqrt(report.clean) if report.junk else report.clean) * bool(self._flows)
        own = (report.clean + doubt) / report.rounds
        flow = min(self._flow, own) if own else self._flow
        rounds = min(floor(report.lacking / flow + 0.25), max(report.rounds, self._size))
        # A flow far below the known one would else take a round trip for every few rounds.
        longer = min(2 ** min(dry_bursts - 2, 20), self._size / self._min_cut)
        return max(1, rounds, floor(longer))

    def learn(self, reports: Sequence[Report]) -> None:
        """From each sink's last word on an attempt: decoded, or beyond help."""
        if flows := [report.flow for report in reports if report.decoded and report.flow > 0]:
            self._flows.append(min(flows))
            latest, earlier = list(self._flows)[-CHANGE:], list(self._flows)[:-CHANGE]
            if earlier and (max(latest) < 0.8 * min(earlier) or 0.8 * min(latest) > max(earlier)):
                self._flows = deque(latest, MEMORY)
        self._damage.append(
            _Damage(
                max(report.junk_share for report in reports),
                max(report.junk for report in reports),
                max(report.junk / max(1, report.clean) for report in reports),
            )
        )
        self._choose()

    @property
    def _flow(self) -> float:
        flows = sorted(self._flows, reverse=True)
        return flows[floor(QUANTILE * len(flows))] if flows else self._min_cut

    def _choose(self) -> None:
        erased = self._choose_erased() if self._damage else 0
        chosen = erased, self._choose_injected(erased)
        if chosen == (self._erased, self._injected):
            return
        self._erased, self._injected = erased, injected = chosen
        self.refusal = ""
        while True:
            need = protection_for(self._settings, self._field, erased, injected)
            self.sizes = with_fixed_sizes(self._settings, need)
            try:
                if self._codes.sized(self.sizes).data_bytes <= PLACE.size:
                    raise ScenarioError(
                        "code.payload_symbols", "leave an adaptive transfer no room for data"
                    )
                return
            except ScenarioError as error:
                if not (erased or injected):
                    raise
                self.refusal = self.refusal or str(error)
                # The strongest code that exists may still get something through.
                fits_trap = (self.sizes.trap_size or 0) < self._settings.payload_symbols / 2
                if self._has_trap and erased and fits_trap:
                    erased -= max(1, erased // 8)
                else:
                    erased, injected = erased * 7 // 8, injected * 7 // 8

    def _choose_erased(self) -> int:
        """The paper's ωℓ, moved a little where that fills whole rounds."""
        size, recent = self._size, list(self._damage)[-SHORT_MEMORY:]
        aims = [min(size - 1, ceil(size * own.share - 1e-9)) for own in recent]
        if hits := [aim for aim in aims if aim]:
            # An attacker with a budget erases no more in a larger generation.
            aim = min(median_high(hits), ceil(self._junk(median_high(hits))))
            if self._has_trap:
                worst = max(own.junk_for_clean for own in recent)
                aim = min(size - 1, max(aim, size - floor(self._room / max(worst, 1e-9))))
        else:
            aim = 0
        is_usual = max(min(aims), min(aim, 1)) <= self._erased <= max(*aims, aim)
        # The sparse-graph code decodes several times faster at a rank that shares factors with ℓ.
        near = [own for own in range(min(aims), max(aims) + 1) if abs(own - aim) <= aim / 8]
        quick = max([aim, *near], key=lambda own: gcd(size, own))
        choices = [self._erased] * is_usual + [quick, aim]
        if self._has_trap and self._flows and self._rounds is None:
            rounds = (size - aim) / self._flow
            whole = (size - floor(own * self._flow + 1e-9) for own in (ceil(rounds), floor(rounds)))
            choices += [own for own in whole if min(aim, 1) <= own < size]
            best = max(map(self._yield, choices))
            choices = [own for own in choices if WORTHWHILE * self._yield(own) >= best]
        return choices[0]

    def _yield(self, erased: int) -> float:
        useful = self._size - erased
        return useful / sum(ceil(useful / flow - 1e-9) for flow in self._flows)

    @property
    def _room(self) -> int:
        """The most junk that a trap is made for."""
        fixed = self._settings.trap_size
        most = 3 * self._settings.payload_symbols // 4 if fixed == "auto" else fixed
        return max(1, most - trap_margin(self._field))

    def _junk(self, erased: int) -> float:
        """The most that recent generations let in, or would have, had they erased so many."""
        seen = [own.junk for own in self._damage]
        latest = [own.junk_for_clean for own in list(self._damage)[-SHORT_MEMORY:]]
        # Until something is known, a trap is made for much junk, as far as that is cheap.
        size, symbols = self._size, self._settings.payload_symbols
        feared = max(size, min(2.5 * size, symbols / 16)) if self._has_trap else size / 8
        feared = feared / 4 ** len(seen) if len(seen) < CAUTIOUS else 0
        return max(feared, *seen, max(latest, default=0) * (size - erased))

    def _choose_injected(self, erased: int) -> int:
        junk, seen = self._junk(erased), [own.junk for own in self._damage]
        spread = sqrt(junk) if len(seen) < CAUTIOUS else min(sqrt(junk), pstdev(seen))
        if not self._has_trap:  # then each dimension of margin costs a whole packet
            wanted = ceil(junk + spread)
            return self._injected if wanted - 1 <= self._injected <= wanted + 2 else wanted
        # In steps of about a quarter of a percent of the packet, so that few codes are needed.
        step = min(4, max(1, self._settings.payload_symbols // 350))
        wanted = step * ceil((junk + 2 * spread + 1) / step)
        is_near = junk + spread + 1 <= self._injected <= 1.1 * wanted + step + 1
        return self._injected if is_near else min(wanted, self._room)
