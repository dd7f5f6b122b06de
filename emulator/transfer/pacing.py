"""The source's loop, which is the same on every clock."""

import asyncio
from collections.abc import Callable

from emulator.network.packet import Outgoing
from emulator.results.tally import Report
from emulator.transfer.source import Source


class Pacer:
    """Starts an attempt whenever the last one has left and the window has room.

    `progress` is told how many generations are settled. It may raise, to stop the transfer.
    """

    def __init__(
        self,
        source: Source,
        attempt_seconds: float,
        clock: Callable[[], float],
        progress: Callable[[int], None],
    ) -> None:
        self.source = source
        self._attempt_seconds, self._clock, self._progress = attempt_seconds, clock, progress
        self._news = asyncio.Event()
        self.last_report = clock()

    def hear(self, report: Report) -> bool:
        if is_news := self.source.hear(report, self._clock()):
            self.last_report = self._clock()
            self._news.set()
        return is_news

    def expire(self, age: float) -> bool:
        self._news.set()
        return self.source.expire(self._clock() - age)

    async def run(self, send: Callable[[Outgoing], None]) -> None:
        while not self.source.finished:
            self._progress(self.source.settled)
            start = self._clock()
            packets = self.source.emit(start)
            if packets is None:
                self._news.clear()
                await self._news.wait()
            else:
                send(packets)
                await asyncio.sleep(self._attempt_seconds - (self._clock() - start))
        self._progress(self.source.settled)
