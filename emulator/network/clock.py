"""The network's clock counts seconds from its opening, on either kind of event loop."""

import asyncio
import math
from collections.abc import Callable
from functools import partial
from heapq import heappop, heappush
from itertools import count
from typing import TypeVar

from emulator.network.virtual_loop import Event, VirtualLoop

T = TypeVar("T")


class Alarm:
    """An alarm is one timer on a real loop, which rings at the earliest time that it is set to.

    Its times count from `origin`. `ring` is given the present time, and returns when to ring next.
    """

    def __init__(self, ring: Callable[[float], float]) -> None:
        self._loop, self._on_ring = asyncio.get_running_loop(), ring
        self.origin = self._loop.time()
        self._timer: asyncio.TimerHandle | None = None
        self._due = math.inf

    def elapsed(self) -> float:
        return self._loop.time() - self.origin

    def set(self, when: float) -> None:
        if when < self._due:
            self.stop()
            self._timer, self._due = self._loop.call_at(self.origin + when, self._ring), when

    def stop(self) -> None:
        """Cancel the timer, and ignore `set` from now on."""
        self._due = -math.inf
        if self._timer is not None:
            self._timer.cancel()

    def _ring(self) -> None:
        now, self._due = max(self._due, self.elapsed()), -math.inf
        try:
            when = self._on_ring(now)
        finally:
            self._due = math.inf
        self.set(when)


class Clock:
    """A clock tells the time and calls back at given times. Equal times keep their order.

    An exception in a callback goes to `on_error`.
    """

    def __init__(self) -> None:
        self.loop = loop = asyncio.get_running_loop()
        self.is_real = not isinstance(loop, VirtualLoop)
        self.on_error: Callable[[Exception], None] = _raise
        self._alarm, self._reached = Alarm(self._ring), 0.0
        self._events: list[Event] = []
        self._order = count()
        self.time: Callable[[], float] = self._time
        self.schedule: Callable[..., None] = self._schedule
        #: This sets a timer that does not keep a virtual network from being idle.
        self.schedule_in_background: Callable[..., None] = partial(self._schedule, argument=None)
        if isinstance(loop, VirtualLoop) and loop.time() == 0:
            # The two clocks agree, so packets can go straight into the loop's own heap.
            self.time, self.schedule = loop.time, loop.schedule
            self.schedule_in_background = loop.schedule_in_background

    def set(self, time: float) -> None:
        """Set a real clock before its first event, for a node that starts after the source."""
        self._alarm.origin = self.loop.time() - time

    async def sleep_until(self, when: float) -> None:
        future = self.loop.create_future()
        self.schedule(when, wake, future)
        await future

    def close(self) -> None:
        """Forget the events that are still to come."""
        self._events.clear()
        self._alarm.stop()

    def _time(self) -> float:
        # Rounding must not show a time before that of an event which has already run.
        return max(self._reached, self._alarm.elapsed())

    def _schedule(self, when: float, callback: Callable[[T], object], argument: T) -> None:
        heappush(self._events, (when, next(self._order), callback, argument))
        self._alarm.set(when)

    def _ring(self, now: float) -> float:
        self._reached = now = max(now, self._reached)
        events = self._events
        try:
            while events and events[0][0] <= now:
                _, _, callback, argument = heappop(events)
                callback(argument)
        except Exception as error:
            self.on_error(error)
        return events[0][0] if events else math.inf


def wake(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)


def _raise(error: Exception) -> None:
    raise error
