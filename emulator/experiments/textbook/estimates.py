"""Measured values with their intervals."""

from collections.abc import Mapping
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest, t

CONFIDENCE = 0.999


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    samples: int
    remark: str = ""


def share(successes: int, trials: int, scale: float = 1) -> Estimate:
    """With Clopper-Pearson's interval."""
    low, high = binomtest(successes, trials).proportion_ci(CONFIDENCE)
    return Estimate(scale * successes / trials, scale * float(low), scale * float(high), trials)


def mean(histogram: Mapping[str, int], less: float = 0) -> Estimate:
    """With Student's interval."""
    values = np.repeat([float(key) - less for key in histogram], list(histogram.values()))
    count, middle = len(values), float(values.mean())
    half = float(t.ppf((1 + CONFIDENCE) / 2, count - 1) * values.std(ddof=1) / sqrt(count))
    return Estimate(middle, middle - half, middle + half, count)
