"""These helpers run work that needs an event loop of its own, and end its tasks."""

import asyncio
import threading
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


class Stopped(Exception):
    """Work raises this when it finds its stop event set."""


def blocking(work: Callable[[threading.Event], T]) -> T:
    """Do the work here, or in a thread if this one already runs a loop, as in a notebook."""
    stop = threading.Event()
    if asyncio._get_running_loop() is None:
        return work(stop)
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(work, stop).result()
        finally:
            stop.set()


async def in_thread(work: Callable[[threading.Event], T]) -> T:
    """Do the work in a thread. If cancelled, wait until the work has cleaned up after itself."""
    stop = threading.Event()
    future = asyncio.get_running_loop().run_in_executor(None, work, stop)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        stop.set()
        with suppress(Stopped):
            await future
        raise


async def cancel_all(tasks: Sequence[asyncio.Future[Any]]) -> None:
    """Cancel the tasks and wait until they have ended. Their exceptions are discarded."""
    # Python 3.11's wait_for can swallow a cancellation, so it is repeated.
    while pending := [task for task in tasks if task.cancel()]:
        await asyncio.wait(pending, timeout=1)
    for task in tasks:
        if not task.cancelled():
            task.exception()


async def first_of(main: Coroutine[Any, Any, T], *helpers: Coroutine[Any, Any, object]) -> T:
    """Return the result of `main`, while the helpers run. An error in any of them ends all."""
    result = asyncio.ensure_future(main)
    tasks: list[asyncio.Future[Any]] = [result, *map(asyncio.ensure_future, helpers)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done - {result}:
            task.result()
        return result.result()
    finally:
        await cancel_all(tasks)
