"""Running work that needs an event loop of its own, whether or not the caller has one."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")


class Stopped(Exception):
    """Raised by work that finds its stop event set."""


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
