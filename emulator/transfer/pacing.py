"""The source's loop, which is the same on every clock."""

import asyncio
import math
from collections.abc import Callable

from emulator.network.packet import Train
from emulator.planning.assembly import Assembly
from emulator.results.tally import Report
from emulator.transfer.learning import Learner
from emulator.transfer.patience import Patience
from emulator.transfer.payload import Stream
from emulator.transfer.source import Source


def make_source(assembly: Assembly, stream: Stream, *, retries: int, first: int = 0) -> Source:
    """An adaptive one is given the code's settings and the min-cut, and nothing else."""
    plan, learner = assembly.plan, None
    if plan.is_adaptive:
        given, wiring = plan.scenario.transfer.rounds, plan.wiring
        rounds = None if given == "auto" else math.ceil(given * wiring.steps)
        learner = Learner(plan.scenario.code, assembly.codes, wiring.min_cut, rounds, plan.rounds)
    return Source(
        assembly.codes,
        assembly.mixing(),
        stream,
        learner,
        Patience(plan),
        rounds=plan.rounds,
        window=plan.window,
        retries=retries,
        first_generation=first,
    )


class Pacer:
    """Starts a burst whenever the last one has left and the source has one to send.

    `progress` is told how many bytes are settled. It may raise, to stop the transfer.
    """

    def __init__(
        self,
        source: Source,
        step_seconds: float,
        clock: Callable[[], float],
        progress: Callable[[int], None],
    ) -> None:
        self.source = source
        self._step_seconds, self._clock, self._progress = step_seconds, clock, progress
        self._news = asyncio.Event()
        self.ended = clock()

    def hear(self, report: Report) -> bool:
        if is_news := self.source.hear(report, self._clock()):
            self.ended = self._clock()
            self._news.set()
        return is_news

    async def run(self, send: Callable[[Train], None]) -> None:
        source, free = self.source, self._clock()
        while True:
            now = self._clock()
            # The margin keeps a timer that fires a rounding error early from being set again.
            if source.deadline <= now + 1e-9:
                source.expire(now + 1e-9)
                self.ended = now
            self._progress(source.settled_bytes)
            if source.finished:
                return
            if (train := source.emit(now)) is None:
                await self._wait(source.deadline - now)
                free = self._clock()
                continue
            send(train)
            # From when the links were free, so that a real clock's late wakings do not add up.
            free += train.burst.rounds * self._step_seconds + source.patience.pause(now)
            await asyncio.sleep(free - self._clock())

    async def _wait(self, seconds: float) -> None:
        self._news.clear()
        loop = asyncio.get_running_loop()
        timer = None if math.isinf(seconds) else loop.call_later(seconds, self._news.set)
        await self._news.wait()
        if timer is not None:
            timer.cancel()
