"""A paced loop is a virtual loop that keeps in step with the running loop's real clock."""

import asyncio
import math
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from emulator.network.clock import Alarm
from emulator.network.virtual_loop import VirtualLoop

T = TypeVar("T")

# After so many seconds of work, a paced loop lets the real loop serve its sockets.
_SLICE_SECONDS = 0.004


class PacedLoop(VirtualLoop):
    """This loop runs each event as soon as the real clock has passed its time, and never before.

    Its tasks see the exact times of their events. A host that wakes late therefore delays the
    network's output, but changes nothing within the network. It runs in the real loop's thread.
    """

    def __init__(self) -> None:
        super().__init__()
        self._real = asyncio.get_running_loop()
        self._alarm = Alarm(self._advance)
        self._crash: asyncio.Future[None] = self._real.create_future()
        #: The most seconds by which this loop has been behind the real clock.
        self.worst_lag = 0.0

    async def run_paced(self, main: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine on this loop, from a task of the real one."""
        task, ended = self.create_task(main), self._real.create_future()
        task.add_done_callback(ended.set_result)
        self._alarm.set(0.0)
        try:
            await asyncio.wait([ended, self._crash], return_when=asyncio.FIRST_COMPLETED)
        finally:
            if task.cancel():
                self._events.clear()
                self._alarm.set(0.0)
                await ended
            self._events.clear()
        if self._crash.done():
            self._crash.result()
        result: T = task.result()
        return result

    def restart_clock(self) -> None:
        """Let the real time that has passed so far not count, such as that for setting up."""
        self._alarm.origin = self._real.time() - self.now

    def call_from_outside(self, callback: Callable[[T], object], argument: T) -> None:
        """Schedule a call for the present real time."""
        self.schedule(when := max(self.now, self._alarm.elapsed()), callback, argument)
        self._alarm.set(when)

    def schedule_in_background(self, when: float, callback: Callable[[None], object]) -> None:
        """A paced loop is never idle, since a call from outside may still come."""
        self.schedule(when, callback, None)

    def _advance(self, until: float) -> float:
        """Catch up with the real time `until`, or work for one slice. Returns when to go on."""
        ready, events = self._ready, self._events
        asyncio._set_running_loop(self)
        try:
            while ready or (events and events[0][0] <= until):
                if not ready and (real := self._alarm.elapsed()) > until + _SLICE_SECONDS:
                    self.worst_lag = max(self.worst_lag, real - events[0][0])
                    break
                self._take_turns(1, bool)
        except Exception as error:
            if not self._crash.done():
                self._crash.set_exception(error)
        finally:
            asyncio._set_running_loop(self._real)
        return events[0][0] if events else math.inf
