"""A histogram keeps a sink's delays in memory that does not grow with the stream."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from emulator.results.tally import Thinned

# Neighbouring bins differ by this ratio, so a percentile is right to within 0.2%.
_RATIO = 1.002
_SHORTEST = 1e-9  # a delay of 0 has no logarithm
# Delays must rise by this share of the time that passes to count as a backlog. Jitter in a long
# stream that keeps up can make them rise by less.
_LEAST_GROWTH = 0.005
# With fewer messages in each quarter of a stream, random delays often rise by chance.
_FEWEST_PER_QUARTER = 4


@dataclass
class Delays:
    """Delays are counted in logarithmic bins. Each bin keeps its count and its sum.

    >>> delays = Delays()
    >>> for seconds in (0.01, 0.02, 0.09):
    ...     delays.add(seconds)
    >>> round(delays.mean, 9), delays.percentile(50), delays.percentile(99)
    (0.04, 0.02, 0.09)
    """

    counts: Counter[int] = field(default_factory=Counter)
    sums: dict[int, float] = field(default_factory=dict)
    #: Evenly spaced messages, each as the time of its offer and its delay.
    samples: Thinned[tuple[float, float]] = field(default_factory=Thinned)

    def add(self, seconds: float, offered: float = 0.0) -> None:
        self.samples.add((offered, seconds))
        index = math.floor(math.log(max(seconds, _SHORTEST), _RATIO))
        self.counts[index] += 1
        self.sums[index] = self.sums.get(index, 0.0) + seconds

    @property
    def mean(self) -> float:
        return math.fsum(self.sums.values()) / self.counts.total()

    @property
    def is_growing(self) -> bool:
        """Whether a backlog built up: the least delay rose from each quarter to the next."""
        delays = [delay for _, delay in self.samples.kept]
        if (quarter := len(delays) // 4) < _FEWEST_PER_QUARTER:
            return False
        least = [min(delays[index * quarter : (index + 1) * quarter]) for index in range(4)]
        steps = [later - earlier for earlier, later in pairwise(least)]
        return min(steps) > _LEAST_GROWTH * (self.samples.kept[-1][0] - self.samples.kept[0][0]) / 4

    def curve(self) -> list[tuple[float, float]]:
        """Delays in rising order, each with the share of messages that took no longer."""
        total, seen, points = self.counts.total(), 0, []
        for index, count in sorted(self.counts.items()):
            seen += count
            points.append((self.sums[index] / count, seen / total))
        return points

    def percentile(self, percent: float) -> float:
        return next(seconds for seconds, share in self.curve() if share >= percent / 100)
