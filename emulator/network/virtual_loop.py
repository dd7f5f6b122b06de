"""This asyncio event loop runs in virtual time, and jumps from one event to the next."""

import asyncio
import gc
import signal
import sys
import threading
from collections import deque
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from contextlib import contextmanager
from contextvars import Context, copy_context
from functools import partial
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Any, TypeVar
from weakref import WeakSet

from emulator.threads import Stopped, blocking
from topologies.errors import some_of

T = TypeVar("T")

#: An event is a time, a number that keeps equal times in order, a callback and its argument.
Event = tuple[float, int, Callable[[Any], object], Any]

# The loop looks whether another thread has asked it to stop once in so many turns.
_TURNS_BETWEEN_CHECKS = 1024
# Packets in flight form no reference cycles, yet the collector would search them again and again.
_COLLECTOR_THRESHOLD = 1_000_000


class _Call(list[Any]):
    """This pair of a context and a call stands in for `asyncio.Handle`, which is much slower."""

    __slots__ = ()

    def cancel(self) -> None:
        self[1] = (bool,)

    def cancelled(self) -> bool:
        return self[1][0] is bool


class VirtualLoop(asyncio.AbstractEventLoop):
    """This loop runs tasks and timers, but no sockets. Equal times run first in, first out.

    When every task waits and no event is due, the loop calls `on_idle` once if that is set, and
    otherwise reports a deadlock.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self.on_idle: Callable[[], object] | None = None
        self._ready: deque[_Call] = deque()
        self._events: list[Event] = []
        self._background: Event | None = None
        self._order = count()
        self._cancelled_timers = 0
        self._tasks: dict[asyncio.Task[Any], None] = {}
        self._failed: WeakSet[asyncio.Task[Any]] = WeakSet()
        self._unhandled: BaseException | None = None
        self._generators: WeakSet[AsyncGenerator[Any, Any]] = WeakSet()

    def schedule(self, when: float, callback: Callable[[T], object], argument: T) -> None:
        """Call back at a time. Unlike `call_at` it makes no handle, which costs more than a hop."""
        heappush(self._events, (when, next(self._order), callback, argument))

    def schedule_in_background(self, when: float, callback: Callable[[None], object]) -> None:
        """Set the one timer that does not keep the loop from being idle."""
        self._background = when, next(self._order), callback, None
        heappush(self._events, self._background)

    def run(self, main: Coroutine[Any, Any, T], stop: threading.Event | None = None) -> T:
        """Run `main` to its end, and then cancel the tasks that it has left behind.

        An exception in a callback, or in a task that nobody awaits, is raised here.
        """
        threshold, hooks = gc.get_threshold(), sys.get_asyncgen_hooks()
        gc.set_threshold(max(threshold[0], _COLLECTOR_THRESHOLD))
        sys.set_asyncgen_hooks(self._generators.add, self._close_generator)
        asyncio._set_running_loop(self)
        try:
            task = self.create_task(main, name="main")
            try:
                with self._deferring_interrupts():
                    self._run_until(task, stop)
            finally:
                self._wind_up()
            result: T = task.result()
            self._raise_unhandled()
            return result
        finally:
            asyncio._set_running_loop(None)
            sys.set_asyncgen_hooks(*hooks)
            gc.set_threshold(*threshold)

    def _run_until(self, future: asyncio.Future[Any], stop: threading.Event | None) -> None:
        while not self._take_turns(_TURNS_BETWEEN_CHECKS, future.done):
            if stop is not None and stop.is_set():
                raise Stopped

    def _take_turns(self, turns: int, is_done: Callable[[], bool]) -> bool:
        """In each turn, run the events that are due and then the calls that are ready.

        If no call is ready, the time first jumps to the next event. Returns True once `is_done`.
        """
        ready, events, now = self._ready, self._events, self.now
        for _ in range(turns):
            if not ready:
                if not events or (events[0] is self._background and len(events) == 1):
                    self._idle()
                elif events[0][0] > now:
                    self.now = now = events[0][0]
            while events and events[0][0] <= now:
                _, _, callback, argument = heappop(events)
                callback(argument)
            waiting = len(ready)
            while waiting:  # faster than a `range` for the usual single call
                context, call = ready.popleft()
                context.run(*call)
                waiting -= 1
            if is_done():
                return True
        return False

    @contextmanager
    def _deferring_interrupts(self) -> Iterator[None]:
        """Delay the first Ctrl-C until no task or callback is running. A second one is not delayed.

        A KeyboardInterrupt in the middle of the loop's own work could lose a task's wake-up. That
        task could then not be cancelled, and the clean-up would wait for it for ever.
        """
        deferred: list[_Call] = []

        def interrupt(number: int, _: object) -> None:
            signal.signal(number, signal.default_int_handler)
            deferred.append(self.call_soon(signal.default_int_handler, number, None))

        is_main = threading.current_thread() is threading.main_thread()
        if is_usual := is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            if is_usual:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            for call in deferred:
                call.cancel()
        if deferred:  # it came in the last turn
            raise KeyboardInterrupt

    def _idle(self) -> None:
        self._raise_unhandled()  # a crash is the likeliest reason why the others wait
        on_idle, self.on_idle = self.on_idle, None
        if on_idle is None:
            waits = some_of(list(dict.fromkeys(map(_describe_wait, self._tasks))))
            raise RuntimeError(f"deadlock at {self.now:g} s, with no event due: {waits}")
        on_idle()

    def _wind_up(self) -> None:
        """Let the remaining tasks and asynchronous generators run their `finally` blocks."""
        self._events.clear()
        left: list[Any] = [task for task in self._tasks if task.cancel()]
        if left:
            self._run_until(asyncio.gather(*left, return_exceptions=True), None)
        if left := [generator.aclose() for generator in self._generators]:
            self._run_until(asyncio.gather(*left, return_exceptions=True), None)

    def _close_generator(self, generator: AsyncGenerator[Any, Any]) -> None:
        if self.is_running():
            self.create_task(generator.aclose())

    def _task_ended(self, task: asyncio.Task[Any]) -> None:
        del self._tasks[task]
        if is_unhandled(task):
            self._failed.add(task)

    def _raise_unhandled(self, _: object = None) -> None:
        if self._unhandled is not None:
            error, self._unhandled = self._unhandled, None
            raise error
        for task in filter(is_unhandled, self._failed):
            task.result()

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        """asyncio calls this when a failed task is dropped. Its exception ends the run."""
        if self._unhandled is None and "exception" in context:
            self._unhandled = context["exception"]
            self.call_soon(self._raise_unhandled)

    def time(self) -> float:
        return self.now

    def call_soon(self, *call: Any, context: Context | None = None) -> _Call:  # type: ignore[override]
        self._ready.append(handle := _Call((copy_context() if context is None else context, call)))
        return handle

    def call_at(  # type: ignore[override]
        self,
        when: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        handle = asyncio.TimerHandle(when, callback, args, self, context)
        if when < float("inf"):
            self.schedule(max(when, self.now), _fire, handle)
        return handle

    def call_later(self, delay: float, *args: Any, **options: Any) -> asyncio.TimerHandle:  # type: ignore[override]
        return self.call_at(self.now + delay, *args, **options)

    def _timer_handle_cancelled(self, handle: asyncio.TimerHandle) -> None:
        """Cancelled timers stay in the heap until they make up half of it."""
        self._cancelled_timers += 1
        if 2 * self._cancelled_timers > len(self._events):
            self._events[:] = [
                event
                for event in self._events
                if event[2] is not _fire or not (event[3] is handle or event[3].cancelled())
            ]
            heapify(self._events)
            self._cancelled_timers = 0

    def run_in_executor(  # type: ignore[override]
        self, executor: object, func: Callable[..., T], *args: Any
    ) -> asyncio.Future[T]:
        """Computing takes no virtual time, so the function runs at once, in this thread."""
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future

    def create_future(self) -> asyncio.Future[Any]:
        return asyncio.Future(loop=self)

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        task = asyncio.Task(coro, loop=self, **options)
        self._tasks[task] = None
        task.add_done_callback(self._task_ended)
        return task

    # Every future asks this when it is made, and `bool()` answers False without a Python frame.
    get_debug = staticmethod(bool)

    def is_running(self) -> bool:
        return asyncio._get_running_loop() is self

    def is_closed(self) -> bool:
        return False


def _fire(handle: Any) -> None:
    if not handle.cancelled():
        handle._context.run(handle._callback, *handle._args)


def is_unhandled(task: asyncio.Task[Any]) -> bool:
    """Whether the task has raised an exception that nobody has retrieved."""
    return task._log_traceback


def _describe_wait(task: asyncio.Task[Any]) -> str:
    """Say who waits and where, as in "node 'b' waits in receive()"."""
    outer: Any = task.get_coro()
    inner = outer
    while hasattr(getattr(inner, "cr_await", None), "cr_frame"):
        inner = inner.cr_await
    if (frame := getattr(inner, "cr_frame", None)) is None:
        return f"task {task.get_name()!r} waits"
    if name := getattr(frame.f_locals.get("self"), "name", None):
        return f"node {name!r} waits in {inner.__name__}()"
    return f"{outer.__name__}() waits at line {outer.cr_frame.f_lineno}"


def run_virtually(main: Coroutine[Any, Any, T], stop: threading.Event | None = None) -> T:
    """Run a coroutine on a new virtual loop, in this thread, which must have no running loop."""
    return VirtualLoop().run(main, stop)  # type: ignore[abstract]  # it has no socket methods


def simulate(main: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine in virtual time and return its result, as `asyncio.run` does in real time.

    Sleeps, timeouts, queues and task groups work as usual, and waiting costs no real time. If
    every task waits and nothing is due, it raises a `RuntimeError` that names those who wait.
    Ctrl-C takes effect when the running task next waits, or at once if it is pressed again.

    >>> async def main():
    ...     await asyncio.sleep(3600)
    ...     return asyncio.get_running_loop().time()
    >>> simulate(main())
    3600.0
    """
    if not asyncio.iscoroutine(main):
        raise TypeError(f"simulate takes a coroutine, as in simulate(main()), not {main!r}")
    return blocking(partial(run_virtually, main))
