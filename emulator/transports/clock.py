"""An asyncio event loop whose clock jumps to the next timer."""

import asyncio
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
        events, is_done = self._events, task.done
        asyncio._set_running_loop(self)
        try:
            while not is_done():
                if not events:
                    raise RuntimeError("deadlock: every task waits, and no event is due")
                self.now, _, callback, argument = heappop(events)
                callback(argument)
        except BaseException:
            events.clear()
            if task.cancel():
                while events and not is_done():  # lets the task run its finally blocks
                    _, _, callback, argument = heappop(events)
                    callback(argument)
            raise
        finally:
            asyncio._set_running_loop(None)
        return task.result()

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
