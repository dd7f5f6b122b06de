"""This module chooses the rounds, error rank and trap size that a scenario leaves to "auto"."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import partial
from math import ceil, floor, gcd, log
from typing import NamedTuple

import numpy as np

from codec import Field
from codec.code import DIGEST_BYTES, Protection, trap_margin
from codec.schemes import SCHEMES
from emulator.planning.codes import protection_for, with_fixed_sizes
from emulator.planning.samples import RISK, ROUNDING, Samples, upper
from emulator.registry import is_built_in
from emulator.scenario.settings import CodeSettings

# About so many error ranks are compared, which bounds the planning time at a large ℓ.
_RANKS_TRIED = 32
# A mean ωℓ this little above a whole number is sampling noise, and is not rounded up.
_RANK_NOISE = 0.05
# Damage is steady if the ranks deviate by less than these dimensions. Unlucky coefficients alone
# move the clean rank, so it may deviate more.
_STEADY_INJECTED, _STEADY_CLEAN = 0.5, 1.0
# If the user's rounds leave more erasures than any code corrects, these shares of them are tried,
# so that the run goes ahead with a warning.
_ERASURE_SHARES = 1, 0.75, 0.5, 0.25, 0
# Under random damage, error ranks up to this share of ℓ are compared even if ωℓ is less. That rank
# is also the first to fall back on if no code has the rank ωℓ.
_MODERATE_RANK = 0.5


class Sizes(NamedTuple):
    """The sizes of an attempt are its rounds, and the error rank and trap size of its code."""

    rounds: int
    protection: Protection


class Sizer:
    """A sizer fits a code to the samples of some periods. `rounds` are the user's, or None.

    In the paper a sink takes ℓ packets, of which the share ω is polluted, so that ωℓ dimensions
    are erased. That is the aim where the damage is steady. Where it is random, fewer erasures and
    more rounds average it out, and the sizes that carry the most win.
    """

    def __init__(
        self, settings: CodeSettings, samples: Sequence[Samples], rounds: int | None
    ) -> None:
        self._settings, self._samples, self._rounds = settings, samples, rounds
        self._scheme, self._field = SCHEMES[settings.scheme], Field(settings.field)
        self._size = settings.generation_size
        self._need = partial(protection_for, settings, self._field)
        is_default = settings.graph == "chain" and settings.decoder == "auto"
        is_sure = is_built_in(self._scheme) and settings.scheme != "trapping" and is_default
        # The other decoders fail about once in q when they have not one dimension to spare.
        self._spare = 0 if is_sure else ceil(log(1 / RISK, settings.field)) - 1

    def candidates(self) -> list[Sizes]:
        """List the sizes that would do, best first, since the best code may not exist."""
        if self._rounds is not None:
            erased, injected = self._erased(self._rounds), self.injected(self._rounds)
            needs = (self._need(int(share * erased), injected) for share in _ERASURE_SHARES)
            return [Sizes(self._rounds, with_fixed_sizes(self._settings, need)) for need in needs]
        if not self._scheme.corrects_errors:
            rounds = self._rounds_for(self._size, counts_injected=True)
            return [] if rounds is None else [Sizes(rounds, Protection(0))]
        size, (aim, is_steady) = self._size, self._aim()
        moderate = int(_MODERATE_RANK * size)
        aims = [aim, min(aim, moderate), min(aim, 1)]
        is_fixed = self._settings.error_rank != "auto"
        if is_fixed:
            rank = int(self._settings.error_rank)
            aims += [*range(0, size, max(1, (size - 1) // _RANKS_TRIED)), min(rank, size - 1)]
        elif aim:
            # Ranks that share factors with ℓ give the sparse-graph code fewer labels. It decodes
            # faster then, and for a large ℓ only those fit in memory. The step between ranks is
            # chosen from an octave, which always holds a power of two.
            top = max(aim, moderate)
            steps = range(top // _RANKS_TRIED, 2 * top // _RANKS_TRIED)
            step = max(steps, key=partial(gcd, size)) if steps.start > 1 else 1
            ranks = range(step, top + 1, step)
            if not is_steady:
                aims += ranks
            elif step > 1:
                aims += sorted(ranks, key=lambda rank: abs(rank - aim))
        options = list(filter(None, map(self._option, dict.fromkeys(aims))))
        if is_fixed or not is_steady:
            options.sort(key=self._merit, reverse=True)
        return [Sizes(rounds, with_fixed_sizes(self._settings, need)) for rounds, need in options]

    def doubt(self, sizes: Sizes) -> str | None:
        """Say why these sizes are expected to fail, or return None if they are not."""
        rounds, (rank, trap), scheme = *sizes, self._settings.scheme
        means = [np.mean(samples.at(rounds), axis=1) for samples in self._samples]
        clean, injected = np.concatenate(means, axis=1)
        if not self._scheme.corrects_errors and injected.any():
            return f"the {scheme} scheme corrects nothing, and errors will arrive"
        erased = max(0, self._size - floor(clean.min() + 0.5))
        if not self._scheme.corrects_errors:
            return f"{rounds} rounds leave a sink {erased} packets short" if erased else None
        usual = self._need(erased, ceil(injected.max() - 0.5))
        if erased == self._size:
            return "a sink is expected to get nothing clean"
        if usual.error_rank > rank:
            return f"{rounds} rounds need error_rank {usual.error_rank}, and it is {rank}"
        if trap is not None and trap < (usual.trap_size or 0) - trap_margin(self._field):
            return f"{rounds} rounds need trap_size {usual.trap_size}, and it is {trap}"
        return None

    def _aim(self) -> tuple[int, bool]:
        """The paper's ωℓ at the worst sink, and whether attempts agree on it."""
        aim, is_steady = 0, True
        for samples in self._samples:
            held = samples.clean + samples.injected
            has_all = held.mean(axis=0).min(axis=0) >= self._size - ROUNDING
            clean, injected = samples.at(int(has_all.argmax()) if has_all.any() else samples.rounds)
            share = injected.mean(axis=0) / np.maximum(1e-9, (clean + injected).mean(axis=0))
            least = int(samples.injected.any())
            aim = max(aim, least, ceil(self._size * share.max() - _RANK_NOISE))
            is_steady &= bool(injected.std(axis=0).max() < _STEADY_INJECTED)
            is_steady &= bool(clean.std(axis=0).max() < _STEADY_CLEAN)
        return min(aim, self._size - 1), is_steady

    def _rounds_for(self, dimensions: int, *, counts_injected: bool = False) -> int | None:
        found = [
            run.rounds_for(dimensions, counts_injected=counts_injected) for run in self._samples
        ]
        return None if None in found else max(filter(None, found))

    def _option(self, erased: int) -> Sizes | None:
        """The sizes of an attempt that goes on until no more than so many dimensions are erased."""
        rounds = self._rounds_for(min(self._size, self._size - erased + self._spare))
        if rounds is None:
            return None
        # A whole round may bring more than was asked for.
        return Sizes(rounds, self._need(min(erased, self._erased(rounds)), self.injected(rounds)))

    def injected(self, rounds: int) -> int:
        """The injected rank that the trap must hold after so many rounds."""
        rank = max(upper(run.at(rounds).injected.max(axis=1)) for run in self._samples)
        return rank + self._spare * bool(rank and self._settings.scheme != "trapping")

    def shortfall(self, rounds: int) -> int:
        """The clean dimensions that some sink may lack; negative if all have some to spare."""
        short = max(upper(self._size - run.at(rounds).clean.min(axis=1)) for run in self._samples)
        # Ranks beyond ℓ are extrapolated, so the rounds that the sinks needed are surer evidence.
        is_long = short >= 0 and (self._rounds_for(self._size) or rounds) < rounds
        return -1 if is_long else short

    def _erased(self, rounds: int) -> int:
        """The erasures that the code must correct after so many rounds."""
        erased = self.shortfall(rounds) + max(samples.slips for samples in self._samples)
        erased += self._spare * (erased > 0)
        return min(self._size, max(erased, min(1, self.injected(rounds))))

    def _merit(self, option: Sizes) -> tuple[bool, bool, float]:
        """Rank an option by whether the user's sizes cover it, and then by its data a round."""
        (rounds, need), size = option, self._size
        sizes = with_fixed_sizes(self._settings, need)

        def exceeds(erased: int) -> bool:
            rank, trap = self._need(erased, 0)
            return rank > sizes.error_rank or (trap or 0) > (sizes.trap_size or 0)

        rows = size - (bisect_left(range(size + 1), True, key=exceeds) - 1)
        columns = self._settings.payload_symbols
        if sizes.trap_size is not None:
            columns -= sizes.trap_size if rows == size - sizes.error_rank else sizes.error_rank
        data = max(0, rows) * max(0, columns) - 8 * DIGEST_BYTES / self._field.bits
        is_caught = (need.trap_size or 0) <= (sizes.trap_size or 0)
        fits = need.error_rank <= sizes.error_rank
        # If nothing fits, the order of the aims stands, with the paper's first.
        return fits, fits and is_caught, data / rounds if fits and is_caught else 0.0
