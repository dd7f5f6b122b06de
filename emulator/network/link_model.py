"""A link's model gives its speed, delay and impairments, and how they change over time."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from emulator.network.trace import Trace


class LinkState(NamedTuple):
    """A state holds a link's values from the time `start` on, in seconds and in packets per round.

    `burst` is the mean length of a run of losses, or 0 for independent losses. `good`, `bad`,
    `to_bad` and `to_good` are those of a Gilbert-Elliott chain, whose mean is then `loss`.
    """

    start: float = -math.inf
    capacity: float = 1
    loss: float = 0.0
    burst: float = 0.0
    noise: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0
    is_down: bool = False
    good: float = 0.0
    bad: float = 0.0
    to_bad: float = 0.0
    to_good: float = 0.0

    @property
    def has_chain(self) -> bool:
        return bool(self.to_bad or self.to_good)

    def __repr__(self) -> str:
        shown = self._fields if self.has_chain else self._fields[: self._fields.index("good")]
        return f"LinkState({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


@dataclass(frozen=True)
class LinkModel:
    """A link's model lists its states in the order of time.

    Stored sweeps are recognised by a hash of this class's `repr`, so later fields stay out of it
    unless they are in use.
    """

    states: tuple[LinkState, ...]
    #: The most packets that may wait beside the one being sent, or None for no limit.
    queue: int | None = field(default=None, repr=False)
    #: Whether a packet takes the time of its own bits. Otherwise every packet takes one slot.
    counts_bits: bool = field(default=False, repr=False)
    #: If the link follows a trace, its states' capacity is that trace's peak rate.
    trace: Trace | None = None

    def __repr__(self) -> str:
        return f"LinkModel(states={self.states!r}{f', trace={self.trace!r}' if self.trace else ''})"

    @property
    def capacity(self) -> float:
        """The link's highest capacity at any time, in packets per round."""
        return max(state.capacity for state in self.states)

    @property
    def least_capacity(self) -> float:
        """The link's lowest capacity. On a trace, that is one packet in its longest stall."""
        least, trace = min(state.capacity for state in self.states), self.trace
        return least / max(1.0, trace.peak_rate * trace.longest_seconds(1)) if trace else least

    @property
    def is_steady(self) -> bool:
        """Whether the link's speed never changes."""
        return self.trace is None and self.least_capacity == self.capacity

    @property
    def longest_delay(self) -> float:
        return max(state.delay + state.jitter for state in self.states)

    def longest_seconds(self, packets: float, round_seconds: float) -> float:
        """Return the longest time that the link takes to send so many packets."""
        seconds = packets * round_seconds / min(state.capacity for state in self.states)
        return max(seconds, self.trace.longest_seconds(packets)) if self.trace else seconds

    def at(self, time: float) -> LinkState:
        return next(state for state in reversed(self.states) if state.start <= time)


class LinkSpec(NamedTuple):
    """This describes one direction of a link. A way back is the reverse of a one-way link."""

    tail: str
    head: str
    model: LinkModel
    is_way_back: bool = False
