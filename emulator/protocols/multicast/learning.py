"""An adaptive source learns its code, its bursts and its repairs from the sinks' reports."""

from collections import deque
from collections.abc import Sequence
from math import ceil, floor, gcd, sqrt
from statistics import median_high

from codec import Code
from codec.code import Protection, trap_margin
from emulator.errors import ScenarioError
from emulator.planning.codes import feared_rank, has_trap, protection_for, with_fixed_sizes
from emulator.protocols.multicast.codes import CodeBook
from emulator.protocols.payload import PLACE
from emulator.results.tally import Report
from emulator.scenario.settings import CodeSettings

#: The learner remembers so many generations, which evens out their luck and still follows a change.
MEMORY = 16
#: A first burst is long enough for this share of them. One that is too short costs only a round
#: trip, during which other generations fill the links, but one that is too long wastes rounds.
QUANTILE = 0.2
#: That quantile follows a rise quickly, but not a fall. So the earlier flows are forgotten when so
#: many in a row are below this share of the least of them.
FALL, FALL_RATIO = 3, 0.8
#: A generation whose flow is this many times below the usual one shows that the network has got
#: worse. A smaller shortfall is taken for bad luck, which its repair packets will not share.
BAD_LUCK = 2
#: Another error rank must carry so many times more, since each code takes time to build.
WORTHWHILE = 1.02
#: For the same reason, the margin for errors may be off by this factor before it is changed.
MARGIN_LEEWAY = 2
#: The error rank may move by this share towards one at which the decoder is faster.
RANK_LEEWAY = 1 / 8
#: The trap has this share of a packet to spare, so that a few sudden errors cost no generation.
SPARE_TRAP = 1 / 400
#: An automatic trap takes at most this share of a packet, which leaves some room for data.
LARGEST_TRAP = 3 / 4
#: If a code cannot be built, its sizes shrink to this share, so that few builds are tried.
WEAKER = 7 / 8

_ROUNDING = 1e-9


class Learner:
    """A learner knows the code's settings, the min-cut per round, and what `learn` tells it.

    `rounds` is the length of a first burst, if the user has set one.
    """

    def __init__(
        self, settings: CodeSettings, codes: CodeBook, min_cut: float, rounds: int | None
    ) -> None:
        self._settings, self._codes, self._rounds, base = settings, codes, rounds, codes.base
        self._field, self._size, self._min_cut = base.field, base.generation_size, min_cut
        self._has_trap = has_trap(base)
        # For each recent generation, at its worst sink: the uncorrupted dimensions per round, the
        # paper's error rank ωℓ, and the injected rank.
        self._flows: deque[float] = deque(maxlen=MEMORY)
        self._error_ranks: deque[int] = deque(maxlen=MEMORY)
        self._injected_ranks: deque[int] = deque(maxlen=MEMORY)
        self._flow, self._erased, self._injected = min_cut, 0, 0
        self.sizes = Protection(base.error_rank, base.trap_size)
        #: Why the code that the reports call for does not exist, if `sizes` fall short of it.
        self.refusal = ""
        self._choose()

    def first_burst(self, code: Code) -> int:
        return self._rounds or max(1, ceil(code.least_rank / self._flow - _ROUNDING))

    def repair(self, lacking: int, held: int, rounds: int) -> int:
        """The rounds that should bring `lacking` dimensions, after so many have brought `held`."""
        flow = self._flow
        if held and rounds:
            flow = min(flow, (BAD_LUCK if self._flows else 1) * held / rounds)
        return max(1, min(round(lacking / flow), max(rounds, self._size)))

    def learn(self, reports: Sequence[Report]) -> None:
        """Take each sink's final report on a generation: it has decoded, or is beyond repair."""
        if flows := [report.flow for report in reports if report.decoded]:
            self._flows.append(min(*flows, self._min_cut))
            latest, earlier = list(self._flows)[-FALL:], list(self._flows)[:-FALL]
            if max(latest) < FALL_RATIO * min(earlier, default=0):
                self._flows = deque(latest, MEMORY)
            self._flow = sorted(self._flows, reverse=True)[floor(QUANTILE * len(self._flows))]
        share = max(report.junk_share for report in reports)
        self._error_ranks.append(min(self._size - 1, ceil(self._size * share - _ROUNDING)))
        self._injected_ranks.append(max(report.junk for report in reports))
        self._choose()

    def _choose(self) -> None:
        """Set `sizes` to those that the reports call for, or to the strongest that can be built."""
        chosen = self._choose_erased(), self._choose_injected()
        if chosen == (self._erased, self._injected):
            return
        self._erased, self._injected = erased, injected = chosen
        self.refusal = ""
        while True:
            need = protection_for(self._settings, self._field, erased, injected)
            self.sizes = with_fixed_sizes(self._settings, need)
            try:
                if self._codes.learnt(self.sizes).data_bytes <= PLACE.size:
                    cause = "leave an adaptive transfer no room for data"
                    raise ScenarioError("code.payload_symbols", cause)
                return
            except ScenarioError as error:
                if not (erased or injected):
                    raise
                self.refusal = self.refusal or str(error)
                # A lower error rank only costs rounds, so it goes before any of the trap does.
                if not (self._has_trap and erased):
                    injected = floor(WEAKER * injected)
                erased = floor(WEAKER * erased)

    def _choose_erased(self) -> int:
        """The paper's error rank ωℓ, moved where that makes a generation fill whole rounds."""
        size, seen = self._size, self._error_ranks or [0]
        aim = median_high([rank for rank in seen if rank] or [0])
        least = min(aim, 1)  # once there is pollution, the rank is never 0
        # The sparse-graph code decodes several times faster at a rank that shares factors with ℓ.
        ranks = range(min(seen), max(seen) + 1)
        near = [rank for rank in ranks if abs(rank - aim) <= RANK_LEEWAY * aim]
        choices = [max([aim, *near], key=lambda rank: gcd(size, rank))]
        if self._erased in ranks and self._erased >= least:
            choices.insert(0, self._erased)
        if not (self._has_trap and self._flows and self._rounds is None):
            return choices[0]
        rounds = (size - aim) / self._flow
        for whole in ceil(rounds), floor(rounds):
            if least <= (rank := size - floor(whole * self._flow + _ROUNDING)) < size:
                choices.append(rank)
        rates = {rank: self._rate(rank) for rank in dict.fromkeys(choices)}
        return next(rank for rank in rates if WORTHWHILE * rates[rank] >= max(rates.values()))

    def _rate(self, erased: int) -> float:
        """The dimensions per round that the recent generations would have carried at this rank."""
        useful = self._size - erased
        return useful / sum([ceil(useful / flow - _ROUNDING) for flow in self._flows])

    def _choose_injected(self) -> int:
        """The largest recent injected rank, with their standard deviation as a margin."""
        seen = self._injected_ranks
        largest = max(seen or [feared_rank(self._settings, has_trap=self._has_trap)])
        spread = sqrt(largest)  # that of independent errors; more shows a change, not chance
        if len(seen) > 1:
            mean = sum(seen) / len(seen)
            spread = min(spread, sqrt(sum([(rank - mean) ** 2 for rank in seen]) / len(seen)))
        symbols = self._settings.payload_symbols
        margin = spread + SPARE_TRAP * symbols if self._has_trap else spread
        if margin / MARGIN_LEEWAY <= self._injected - largest <= margin * MARGIN_LEEWAY:
            return self._injected
        if not self._has_trap:
            return ceil(largest + margin)
        given = self._settings.trap_size
        room = floor(LARGEST_TRAP * symbols) if given == "auto" else given
        return min(ceil(largest + margin), max(1, room - trap_margin(self._field)))
