"""Choosing the rounds, the error rank and the trap size that a scenario leaves to "auto"."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from codec import Field
from codec.code import Protection, trap_margin
from codec.schemes import SCHEMES
from emulator.errors import Undeliverable
from emulator.planning.carriers import Carrier, Reals
from emulator.scenario.effects import code_options
from emulator.scenario.settings import MAX_ROUNDS, Scenario
from topologies.errors import quoted, some_of


class Sizes(NamedTuple):
    rounds: int
    error_rank: int
    trap_size: int | None
    warning: str | None


def _first(holds: Callable[[int], bool], start: int = 1) -> int | None:
    """The fewest rounds, from `start` on, for which something holds that then keeps holding."""
    low = high = start
    while not holds(high):
        if high == MAX_ROUNDS:
            return None
        low, high = high + 1, min(MAX_ROUNDS, 2 * high)
    return low + bisect_left(range(low, high), True, key=holds)


class Sizer:
    """Sizes a code as the paper would, and then adds rounds for safety.

    In the paper a sink takes ℓ packets, of which the share ω is junk: that gives the erased
    dimensions to aim for. Rounds are added until that aim is safe, and the scheme says what it
    needs to withstand the erased and injected ranks of so many rounds.
    """

    def __init__(self, scenario: Scenario, supply: Carrier, sinks: tuple[str, ...]) -> None:
        self._settings, self._supply, self._sinks = scenario.code, supply, sinks
        self._scheme = SCHEMES[scenario.code.scheme]
        self._field = Field(scenario.code.field)
        self._size = scenario.code.generation_size
        self._rounds = scenario.transfer.rounds
        links = [scenario.links, *scenario.links.overrides]
        self._culprits = {"adversaries": "the attackers"} if scenario.adversaries else {}
        if not self._culprits or any(own.loss or own.noise for own in links):
            self._culprits["links"] = "the links' loss and noise"

    def candidates(self) -> Iterator[Sizes]:
        """The best choice first; then, in case no such code exists, ones with lower ranks."""
        size = self._size
        nominal = _first(lambda rounds: self._supply.expected(rounds).total.min() >= size)
        clean, injected = self._supply.expected(nominal or MAX_ROUNDS)
        if nominal is None or clean.min() <= 0:
            raise self._starved(clean)
        aim = min(size - 1, ceil((size * injected / (clean + injected)).max() - 1e-9))
        for erased in dict.fromkeys([aim, min(aim, size // 2), 0]):
            yield self._sizes(erased)

    def _sizes(self, aim: int) -> Sizes:
        size, supply, settings = self._size, self._supply, self._settings
        if self._rounds != "auto":
            rounds: int | None = self._rounds
        elif self._scheme.corrects_errors:
            rounds = _first(lambda rounds: supply.safe(rounds).clean.min() >= size - aim)
        else:
            rounds = _first(lambda rounds: supply.safe(rounds).total.min() >= size)
        if rounds is None:
            raise self._starved(supply.safe(MAX_ROUNDS).clean)
        fixed = settings.error_rank if self._scheme.corrects_errors else "auto"
        if fixed != "auto" and self._rounds == "auto":
            rounds = self._fit(rounds, fixed)

        need = self._need(rounds, least_erased=min(aim, 1))
        rank = min(need.error_rank, size - 1) if fixed == "auto" else fixed
        trap = need.trap_size if settings.trap_size == "auto" else settings.trap_size
        warning = None
        usual = self._need(rounds, safe=False)
        if not self._scheme.corrects_errors:
            if supply.expected(rounds).injected.any():
                warning = f"the {settings.scheme} scheme corrects nothing, and errors will arrive"
        elif usual.error_rank > rank:
            warning = f"{rounds} rounds need error_rank {usual.error_rank}, and it is {rank}"
        elif trap is not None and trap < (usual.trap_size or 0) - trap_margin(self._field):
            warning = f"{rounds} rounds need trap_size {usual.trap_size}, and it is {trap}"
        return Sizes(rounds, rank, trap if need.trap_size is not None else None, warning)

    def _fit(self, rounds: int, error_rank: int) -> int:
        """The rounds that suit a rank which the user chose."""
        need = self._need(rounds)
        if need.error_rank > error_rank:
            # Past the round at which nothing is erased, more rounds only let more junk in.
            def is_enough(more: int) -> bool:
                is_full = self._supply.safe(more).clean.min() >= self._size
                return is_full or self._need(more).error_rank <= error_rank

            more = _first(is_enough, rounds) or rounds
            return more if self._need(more).error_rank <= error_rank else rounds

        def fits(fewer: int) -> bool:
            other = self._need(fewer)
            return other.error_rank <= error_rank and (other.trap_size or 0) <= (
                need.trap_size or 0
            )

        return 1 + bisect_left(range(1, rounds), True, key=fits)

    def _need(self, rounds: int, *, safe: bool = True, least_erased: int = 0) -> Protection:
        clean, injected = (self._supply.safe if safe else self._supply.expected)(rounds)
        needs = [
            self._scheme.protection(
                erased=max(least_erased, self._size - floor(own_clean)),
                injected=ceil(own_injected),
                generation_size=self._size,
                payload_symbols=self._settings.payload_symbols,
                field=self._field,
                **code_options(self._settings),
            )
            for own_clean, own_injected in zip(clean, injected, strict=True)
        ]
        traps = [need.trap_size for need in needs if need.trap_size is not None]
        return Protection(max(need.error_rank for need in needs), max(traps, default=None))

    def _starved(self, clean: Reals) -> Undeliverable:
        worst = [sink for sink, own in zip(self._sinks, clean, strict=True) if own == np.min(clean)]
        names = some_of([quoted(sink) for sink in worst])
        sinks = f"sink{'s' * (len(worst) > 1)} {names}"
        key, culprit = ", ".join(self._culprits), " and ".join(self._culprits.values())
        if clean.min() > 0:
            return Undeliverable(
                key, f"{sinks} would need more than the limit of {MAX_ROUNDS:,} rounds a generation"
            )
        return Undeliverable(key, f"{culprit} leave {sinks} no clean flow, so no code can deliver")
