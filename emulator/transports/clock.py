"""An asyncio event loop whose clock jumps to the next timer."""

import asyncio
import gc
from collections.abc import Callable, Coroutine
from contextvars import Context, copy_context
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVar

T = TypeVar("T")


class VirtualLoop(asyncio.AbstractEventLoop):
    """Runs tasks and timers, and no I/O. Events at equal times run first in, first out."""

    def __init__(self, start: float = 0.0) -> None:
        self.now = start
        self._events: list[tuple[float, int, Callable[[Any], object], Any]] = []
        self._order = count()

    def schedule(self, when: float, callback: Callable[[T], object], argument: T) -> None:
        """`call_at` without a handle or a context, which cost more than a packet does."""
        heappush(self._events, (when, next(self._order), callback, argument))

    def run(self, main: Coroutine[Any, Any, T]) -> T:
        """Run until `main` ends. A callback's exception ends the run too."""
        task = asyncio.Task(main, loop=self)
        # Packets in flight form no cycles, yet the collector would search them again and again.
        threshold = gc.get_threshold()
        gc.set_threshold(max(threshold[0], 1_000_000))
        asyncio._set_running_loop(self)
        try:
            self._run_until(task.done)
            if not task.done():
                raise RuntimeError("deadlock: every task waits, and no event is due")
        except BaseException:
            self._events.clear()
            if task.cancel():  # lets the task run its finally blocks
                self._run_until(task.done)
            raise
        finally:
            asyncio._set_running_loop(None)
            gc.set_threshold(*threshold)
        return task.result()

    def _run_until(self, is_done: Callable[[], bool]) -> None:
        while self._events and not is_done():
            self.now, _, callback, argument = heappop(self._events)
            callback(argument)

    def time(self) -> float:
        return self.now

    def call_at(  # type: ignore[override]
        self,
        when: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        handle = asyncio.TimerHandle(when, callback, args, self, context)
        run = (copy_context() if context is None else context).run
        self.schedule(
            max(when, self.now), lambda own: own.cancelled() or run(callback, *args), handle
        )
        return handle

    def call_later(self, delay: float, *args: Any, **options: Any) -> asyncio.TimerHandle:  # type: ignore[override]
        return self.call_at(self.now + delay, *args, **options)

    def call_soon(self, *args: Any, **options: Any) -> asyncio.Handle:  # type: ignore[override]
        return self.call_at(self.now, *args, **options)

    def create_future(self) -> asyncio.Future[Any]:
        return asyncio.Future(loop=self)

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        return asyncio.Task(coro, loop=self, **options)

    def get_debug(self) -> bool:
        return False

    def is_running(self) -> bool:
        return asyncio._get_running_loop() is self

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        """Nothing to log: `run` raises every error to its caller."""

    def _timer_handle_cancelled(self, handle: asyncio.TimerHandle) -> None:
        """A cancelled timer stays queued, and is skipped when it is due."""
