"""This module measures whether the host, and not the emulated network, limited a transfer."""

import asyncio
import gc
import math
import selectors
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")
# The host was the limit if a process was busy for the first share of a transfer, which leaves its
# timers late, or if the source lost the second share to stalls.
_BUSY_SHARE, _LOST_SHARE = 0.85, 0.15
# Starting up can take this many seconds on any host, so less says nothing about the load.
_START_UP_SECONDS = 0.25
# Even an idle system wakes a process up to this many seconds after its timeout.
_TIMER_SECONDS = 0.002 + time.get_clock_info("monotonic").resolution


class _TimedSelector(selectors.DefaultSelector):
    idle_seconds = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        before, ready = time.monotonic(), super().select(timeout)
        # Beyond the timeout the process was waiting for a CPU, and not for work.
        longest = math.inf if timeout is None else timeout and timeout + _TIMER_SECONDS
        self.idle_seconds += min(time.monotonic() - before, longest)
        return ready


def run_on_sockets(main: Coroutine[Any, Any, T]) -> T:
    """Run on a selector loop, which both carriers need and which is not Windows's default."""
    loop = asyncio.SelectorEventLoop(_TimedSelector())
    # Searching the libraries' objects for garbage would stall the nodes for a tenth of a second.
    gc.freeze()
    try:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.run(main)
    finally:
        gc.unfreeze()


def busy_seconds() -> float:
    """Read a clock that stands still while the loop of `run_on_sockets` has nothing to do."""
    selector = getattr(asyncio.get_running_loop(), "_selector", None)
    return time.monotonic() - selector.idle_seconds if isinstance(selector, _TimedSelector) else 0.0


def is_host_limited(seconds: float, busy: float, lost: float) -> bool:
    """Judge a transfer that took `seconds` by the seconds spent busy and those lost to stalls."""
    is_busy = busy > max(_START_UP_SECONDS, _BUSY_SHARE * seconds)
    return is_busy or lost > max(_START_UP_SECONDS, _LOST_SHARE * seconds)
