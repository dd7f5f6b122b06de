"""A trace gives a link's speed over time, as the number of packets that it could have sent."""

import hashlib
import math
from array import array
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

# Rounding must not decide whether a packet is in time for a chance to send, or fits into it.
_ROUNDING_SECONDS, _ROUNDING_PACKETS = 1e-9, 1e-6
# Chances to send are instants, so the peak rate is measured over a window: the time of so many
# packets at the mean rate, and at least so many seconds.
_PEAK_PACKETS, _PEAK_SECONDS = 8, 0.01


class Trace:
    """A trace is a piecewise linear curve from (0, 0), which repeats after its last point.

    A rate is a slope, and a chance to send is a jump. Here a link can send 3 packets at 1 s, and
    then 2 a second:

    >>> trace = Trace(np.array([0.0, 1, 1, 2]), np.array([0.0, 0, 3, 5]))
    >>> trace.packets_before(1.5), trace.time_of(2), trace.mean_rate(0, 4)
    (4.0, 1.0, 2.5)
    """

    def __init__(self, times: NDArray[np.float64], packets: NDArray[np.float64]) -> None:
        self._times, self._packets = array("d", times.tobytes()), array("d", packets.tobytes())
        self._period, self._total = self._times[-1], self._packets[-1]
        self._digest = hashlib.sha256(times.tobytes() + packets.tobytes()).hexdigest()[:32]
        mean = self._total / self._period
        width = min(self._period, max(_PEAK_SECONDS, _PEAK_PACKETS / mean))
        laps = np.append(times, times + self._period), np.append(packets, packets + self._total)
        ahead = np.interp(times + width - _ROUNDING_SECONDS, *laps) - packets
        #: The highest rate that it keeps up for a moment, in packets per second.
        self.peak_rate = float(f"{max(mean, ahead.max() / width):.6g}")
        excess = laps[1] - self.peak_rate * laps[0]
        #: The most packets by which it ever gets ahead of that rate.
        self.burst = round(float((excess - np.minimum.accumulate(excess)).max()))
        self._longest: dict[float, float] = {}

    def __repr__(self) -> str:
        return f"Trace({self._digest!r})"

    def packets_before(self, time: float) -> float:
        """Count the packets that the link could send from time 0 to just before this one."""
        if time <= _ROUNDING_SECONDS:
            return 0.0
        lap, early = divmod(time - _ROUNDING_SECONDS, self._period)
        after = max(1, bisect_left(self._times, early))
        return lap * self._total + _along(
            self._times, self._packets, after, time - lap * self._period
        )

    def time_of(self, packets: float) -> float:
        """Return the earliest time by which the link could have sent so many packets."""
        lap, rest = divmod(max(0.0, packets - _ROUNDING_PACKETS), self._total)
        after = max(1, bisect_left(self._packets, rest))
        return lap * self._period + _along(
            self._packets, self._times, after, packets - lap * self._total
        )

    def mean_rate(self, start: float = 0.0, stop: float = math.inf) -> float:
        """Return the mean rate in packets per second from `start` to `stop`, both included."""
        if stop == math.inf or stop <= start:
            return self._total / self._period
        sent = self.packets_before(stop + 2 * _ROUNDING_SECONDS) - self.packets_before(start)
        return sent / (stop - start)

    def longest_seconds(self, count: float) -> float:
        """Return the longest time that so many packets take, whenever they start."""
        if count not in self._longest:
            times, packets = np.array(self._times), np.array(self._packets)
            laps, rest = divmod(max(0.0, count - _ROUNDING_PACKETS), self._total)
            both = np.append(packets, packets + self._total), np.append(times, times + self._period)
            # The worst case starts or ends at a corner of the curve.
            ends = np.interp(packets + rest, *both) - times
            starts = np.interp(packets + self._total - rest, *both)
            longest = max(ends.max(), (times + self._period - starts).max())
            self._longest[count] = laps * self._period + float(longest)
        return self._longest[count]


def _along(xs: "array[float]", ys: "array[float]", after: int, x: float) -> float:
    """Interpolate y at x, on the segment that ends at the point with the index `after`."""
    x0, x1, y0, y1 = xs[after - 1], xs[after], ys[after - 1], ys[after]
    return y0 if x1 == x0 else y1 if x >= x1 else y0 + (y1 - y0) * (x - x0) / (x1 - x0)
