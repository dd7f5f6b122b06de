"""One direction of a link is a queue, a transmitter, and a wire that may lose or damage packets."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from random import Random

import numpy as np

from codec import Field
from codec.field import Symbols
from emulator.network.attacker import Attacker
from emulator.network.link_model import LinkSpec, LinkState
from emulator.network.packet import Message
from emulator.network.trace import Trace
from emulator.randomness import derive_seed, stream

# Rounding must not decide on which side of a change of state a packet falls.
TIME_ROUNDING = 1e-12
# A link that is busy for less than this share of a packet's time counts as free. Otherwise the
# rounding errors of a link that is always full would add up, and its packets would come late.
NEARLY_FREE = 1e-4
# A real clock wakes a task up to a few milliseconds late. A sender that waited for the link may
# make up for so many seconds, or a link could never send more than a packet per wake-up.
LATE_WAKING = 0.005


@dataclass
class Medium:
    """The links out of one node share a field, the length of a round, and their random draws."""

    field: Field
    round_seconds: float
    seed: int
    node: str

    @cached_property
    def draw(self) -> Callable[[], float]:
        return Random(derive_seed(self.seed, "links", self.node)).random

    @cached_property
    def rng(self) -> np.random.Generator:
        return stream(self.seed, "noise", self.node)


def with_noise(symbols: Symbols, order: int, noise: float, rng: np.random.Generator) -> Symbols:
    """Change each symbol to another with probability `noise`. The argument is not modified."""
    if count := rng.binomial(len(symbols), noise):
        places, symbols = rng.choice(len(symbols), count, replace=False), symbols.copy()
        symbols[places] = (symbols[places].astype(np.int64) + rng.integers(1, order, count)) % order
    return symbols


@dataclass(slots=True, eq=False)
class Link:
    """A link sends packets one after the other, and hands each to `deliver` with its arrival time.

    A packet meets the queue, the attackers, outages, loss and noise, in that order. The link counts
    the packets `carried`, those of them that were `lost` or `altered`, and those that a full queue
    `dropped`.
    """

    index: int
    spec: LinkSpec
    medium: Medium
    deliver: Callable[[float, Message], None]
    attackers: tuple[Attacker, ...] = ()
    carried: int = 0
    lost: int = 0
    altered: int = 0
    dropped: int = 0
    #: The time at which the last packet that it has accepted will have left.
    free_at: float = -math.inf
    #: Whether a sender waits on a real clock for it to be free, and so may wake up late.
    is_awaited: bool = False
    #: The times at which the waiting packets start. Only a limited or unsteady link keeps them.
    _starts: deque[float] | None = None
    _in_bad_state: bool | None = None
    _trace: Trace | None = None
    #: How many of the trace's packets have been used or have passed unused.
    _trace_used: float = 0.0
    #: The index of the model's next state, and when that begins.
    _next_state: int = 0
    _next_change: float = -math.inf
    # `_enter_state` sets the rest, before the first packet and at each change.
    _state: LinkState = field(init=False, repr=False)
    _delay: float = 0.0
    _packet_seconds: float = 0.0
    _tolerance: float = 0.0
    _is_perfect: bool = False

    def __post_init__(self) -> None:
        self._trace = self.spec.model.trace
        if self.spec.model.queue is not None or not self.spec.model.is_steady:
            self._starts = deque()

    def send(self, message: Message, now: float, size: float = 1.0) -> bool:
        """Queue a packet of `size` times a coded packet's bits. Returns False if the queue is full.

        The link takes the message over, and may replace its data.
        """
        start = self.free_at
        if start <= now + self._tolerance:
            if not (self.is_awaited and now - start < LATE_WAKING):
                start, self.is_awaited = now, False
        elif self._starts is not None:
            limit = self.spec.model.queue
            if self.room_at(math.inf if limit is None else limit, now) > now:
                self.dropped += 1
                return False
            self._starts.append(start)
        if start >= self._next_change:
            self._enter_state(start)
        end = start + size * self._packet_seconds
        if (trace := self._trace) is not None:
            self._trace_used = max(self._trace_used, trace.packets_before(start)) + size
            end = max(start, trace.time_of(self._trace_used))
        elif end > self._next_change:
            end = self._end_across_changes(start, size)
        self.free_at = end
        if self._is_perfect:
            self.carried += 1
            self.deliver(end + self._delay, message)
        else:
            self._impair(message, start, end)
        return True

    def room_at(self, waiting: float, now: float) -> float:
        """Return the time from which fewer than `waiting` packets wait, or with 0, none is left.

        A trace can send a bunch of packets at once. As far as the queue has room, those do not
        count as waiting, since a sender that held them back would waste the chance.
        """
        starts, limit = self._starts, self.spec.model.queue
        if self._trace is not None:
            waiting = min(waiting + self._trace.burst, math.inf if limit is None else limit)
        while starts and starts[0] <= now + self._tolerance:
            starts.popleft()
        if waiting == 0:
            return self.free_at
        return now if starts is None or len(starts) < waiting else starts[-int(waiting)]

    def _enter_state(self, time: float) -> None:
        states = self.spec.model.states
        while time >= self._next_change:
            state: LinkState = states[self._next_state]
            self._next_state += 1
            is_last = self._next_state == len(states)
            self._next_change = (
                math.inf if is_last else states[self._next_state].start - TIME_ROUNDING
            )
        self._state, self._delay = state, state.delay
        self._packet_seconds = self.medium.round_seconds / state.capacity
        self._tolerance = NEARLY_FREE * self._packet_seconds
        troubles = self.attackers, state.loss, state.noise, state.jitter, state.is_down
        self._is_perfect = not any(troubles)

    def _end_across_changes(self, start: float, size: float) -> float:
        """Return when a packet has left, if the link's speed changes while it is being sent."""
        seconds = self._packet_seconds
        for state in self.spec.model.states[self._next_state :]:
            if start + size * seconds <= state.start:
                break
            size -= (state.start - start) / seconds
            start, seconds = state.start, self.medium.round_seconds / state.capacity
        return start + size * seconds

    def _impair(self, message: Message, start: float, end: float) -> None:
        state, medium, honest = self._state, self.medium, message.data
        for attacker in self.attackers:
            attacker.intercept(message, start)
        if message.data is None:
            return
        self.carried += 1
        if (state.loss and self._is_lost(state)) or state.is_down:
            self.lost += 1
            return
        if state.noise and isinstance(message.data, bytes):
            symbols = np.frombuffer(message.data, np.uint8)
            if (noisy := with_noise(symbols, 256, state.noise, medium.rng)) is not symbols:
                message.data = noisy.tobytes()
        elif state.noise:
            message.data = with_noise(message.data, medium.field.order, state.noise, medium.rng)
        self.altered += message.data is not honest
        jitter = state.jitter and state.jitter * medium.draw()
        self.deliver(end + state.delay + jitter, message)

    def _is_lost(self, state: LinkState) -> bool:
        """Take a step of the Gilbert-Elliott chain, which starts in its stationary distribution.

        With `burst` and no full chain, the bad state loses all packets and the good one none.
        """
        draw, was_bad, loss = self.medium.draw, self._in_bad_state, state.loss
        if state.has_chain:
            stationary = state.to_bad / (state.to_bad + state.to_good)
            bad = stationary if was_bad is None else 1 - state.to_good if was_bad else state.to_bad
            self._in_bad_state = draw() < bad
            return draw() < (state.bad if self._in_bad_state else state.good)
        if state.burst and loss < 1 and was_bad is not None:
            loss = 1 - 1 / state.burst if was_bad else loss / (1 - loss) / state.burst
        self._in_bad_state = draw() < loss
        return self._in_bad_state
