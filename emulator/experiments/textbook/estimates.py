"""Probabilities and means are estimated from samples, with confidence intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.experiments.counts import half_width, interval

CONFIDENCE = 0.999
_TAIL = (1 - CONFIDENCE) / 2
# With this few batches, each is far longer than a queue's memory, so their means are independent.
_BATCHES = 30


class Estimate(NamedTuple):
    """An estimate is a measured value with its confidence interval."""

    value: float
    low: float
    high: float
    samples: int
    remark: str = ""


def share(successes: int, trials: int, scale: float = 1) -> Estimate:
    """Estimate a probability, with Clopper-Pearson's interval."""
    low, high = interval(successes, trials, _TAIL)
    return Estimate(scale * successes / trials, scale * low, scale * high, trials)


def mean(values: Sequence[float]) -> Estimate:
    """Estimate the mean of independent samples, with Student's interval."""
    middle = float(np.mean(values))
    half = half_width(len(values), _TAIL) * float(np.std(values, ddof=1))
    return Estimate(middle, middle - half, middle + half, len(values))


def mean_of_batches(series: Sequence[float]) -> Estimate:
    """Estimate the mean of correlated samples, by the method of batch means."""
    means = [batch.mean() for batch in np.array_split(series, _BATCHES)]
    return mean(means)._replace(samples=len(series))
