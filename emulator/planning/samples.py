"""This module holds the ranks of a pilot run's attempts, and estimates their tails."""

from dataclasses import dataclass, replace
from math import ceil, log, sqrt

import numpy as np

from emulator.planning.flows import Period, Ranks, Reals

# The share of attempts that the sizes may leave short, and the normal quantile of that share.
RISK, _NORMAL_QUANTILE = 0.003, 2.75
# The mean and deviation of n values are uncertain, so the quantile grows by this over √n.
_WIDENING = 5
# The exponential tail is fitted to one value in so many, but to no fewer than these.
_TAIL_PART, _FEWEST_IN_TAIL = 10, 3
# A pilot run that was cut short is extrapolated to so many times its length, and no further.
_FURTHEST = 8
# If a smaller share of the attempts gets enough dimensions, the rest are more than bad luck.
_LEAST_REACHED = 0.75
# An attempt that never gets enough counts as one that needs so many times the run's rounds.
_UNREACHED_LENGTHS = 2
# The dimensions for unlucky coefficients are looked for up to so many times the run's rounds.
_SLIP_LENGTHS = 2
# Interpolated ranks that differ by less than this are equal.
ROUNDING = 1e-6


def upper(values: Reals) -> int:
    """Estimate the whole number that the share `RISK` of such values exceed.

    Two estimates reach beyond the sample, and the larger counts. A normal tail suits sums of many
    small losses, and an exponential one suits rare large losses.
    """
    count, ordered = len(values), np.sort(values)
    if ordered[-1] - ordered[0] < ROUNDING:
        return ceil(float(ordered[-1]) - ROUNDING)
    limit = float(values.mean() + (_NORMAL_QUANTILE + _WIDENING / sqrt(count)) * values.std(ddof=1))
    threshold = ordered[max(0, count - 1 - max(_FEWEST_IN_TAIL, count // _TAIL_PART))] + 0.5
    if len(excess := ordered[ordered > threshold] - threshold):
        limit = max(limit, threshold + excess.mean() * log(max(1, len(excess) / count / RISK)))
    return ceil(limit - 0.5)


def extended(values: Reals, rounds: int) -> Reals:
    """Extrapolate ranks to so many rounds, at the pace of their second half, after the start-up."""
    last = values.shape[-1] - 1
    if rounds <= last:
        return values
    pace = (values[..., last] - values[..., last // 2]) / (last - last // 2)
    more = values[..., -1:] + pace[..., None] * np.arange(1, rounds - last + 1)
    return np.concatenate([values, more], axis=-1)


@dataclass(frozen=True)
class Samples:
    """Samples are the uncorrupted and the injected dimensions, by attempt, sink and rounds.

    `clean` goes on past ℓ, as if there were more to send. `slips` are the dimensions to add where
    all attempts agree, for unlucky coefficients that are too rare to have shown.
    """

    clean: Reals
    injected: Reals
    slips: int = 0

    @classmethod
    def of_flows(cls, period: Period, rounds: int, slips: int) -> "Samples":
        """Make up one attempt that goes just as the flows say."""
        clean, injected = period.expected(np.arange(rounds + 1))
        return cls(clean[None], injected[None], slips)

    @property
    def rounds(self) -> int:
        return int(self.clean.shape[-1]) - 1

    def at(self, rounds: int) -> Ranks:
        clean, injected = extended(self.clean, rounds), extended(self.injected, rounds)
        return Ranks(clean[..., rounds], injected[..., rounds])

    def rounds_for(self, dimensions: int, *, counts_injected: bool = False) -> int | None:
        """The rounds after which every sink all but surely has so many; None if it may never."""
        held = self.clean + self.injected if counts_injected else self.clean
        if held[..., -1].min() < dimensions:  # a pilot run that was cut short
            held = extended(held, _FURTHEST * self.rounds)
        has_enough = held.min(axis=1) >= dimensions - ROUNDING
        is_reached = has_enough.any(axis=1)
        if is_reached.mean() < _LEAST_REACHED:
            return None
        needed = np.where(is_reached, has_enough.argmax(axis=1), _UNREACHED_LENGTHS * self.rounds)
        if self.slips and needed.min() == needed.max():
            further = extended(held, _SLIP_LENGTHS * (held.shape[-1] + self.slips))
            has_more = (further >= dimensions + self.slips - ROUNDING).all(axis=(0, 1))
            return int(has_more.argmax()) if has_more.any() else upper(needed)
        return upper(needed)

    def stretched(self, factor: float, flows: Reals | None) -> "Samples":
        """Scale to a generation `factor` times larger: means by it, and deviations by its root.

        Buffers fall short of the `flows` by an amount that grows as a deviation does.
        """
        steps = np.arange(self.rounds + 1)
        at = np.arange(int(self.rounds * factor) + 1) / factor

        def stretch(values: Reals, trend: Reals) -> Reals:
            parts = factor * trend + sqrt(factor) * (values - trend)
            return np.apply_along_axis(lambda row: np.interp(at, steps, row), -1, parts)

        trend = self.clean.mean(axis=0) if flows is None else np.outer(flows, steps)
        clean = stretch(self.clean, trend)
        injected = stretch(self.injected, self.injected.mean(axis=0))
        return Samples(np.maximum(0, clean), np.maximum(0, injected), ceil(sqrt(factor)))

    def attacked(self, taken: Reals, added: Reals, rounds: int) -> "Samples":
        """Add an attacker who takes and adds these dimensions per round at each sink."""
        steps = np.arange(max(rounds, self.rounds) + 1)
        clean = np.maximum(0, extended(self.clean, rounds) - np.outer(taken, steps))
        injected = extended(self.injected, rounds) + np.outer(added, steps)
        return replace(self, clean=clean, injected=injected)
