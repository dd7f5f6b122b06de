"""Trials go to workers in chunks, and their outcomes are counted in order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice

from emulator.experiments.counts import Counts
from emulator.experiments.pools import Pool
from emulator.experiments.trials import Chunk, Experiment, run_chunk
from emulator.results.versions import VERSION
from emulator.scenario.plugins import pack
from emulator.scenario.settings import Sweep


class Work:
    """This hands out one point's trials. A chunk that finishes early waits for those before it."""

    def __init__(self, experiment: Experiment, counts: Counts, limits: Sweep) -> None:
        self._experiment, self._counts, self._limits = experiment, counts, limits
        self._waiting: dict[int, Chunk] = {}
        self._trials_per_second = 0.0

    @property
    def share_done(self) -> float:
        return self._counts.share_done(self._limits)

    def chunks(self, pool: Pool) -> Iterator[tuple["Future[Chunk]", tuple["Work", int]]]:
        """Submit a chunk whenever one is asked for, and give its first trial's number with it."""
        start, packed = self._counts.trials, pack(self._experiment)
        while self.share_done < 1 and start < self._limits.trials:
            fitting = int(pool.chunk_seconds * self._trials_per_second)
            # A chunk at most doubles the trials, in case the point stops at an early failure.
            count = max(1, min(fitting, start, self._limits.trials - start))
            yield pool.submit(run_chunk, VERSION, packed, start, count), (self, start)
            start += count

    def take(self, start: int, chunk: Chunk) -> None:
        self._waiting[start] = chunk
        self._trials_per_second = len(chunk.trials) / chunk.seconds
        while ready := self._waiting.pop(self._counts.trials, None):
            for trial in ready.trials:
                if self.share_done == 1:
                    return
                self._counts.add(trial, ready.seconds / len(ready.trials))


def run_all(works: Sequence[Work], pool: Pool, between: Callable[[float], None]) -> None:
    """Run all trials. `between` is told how many points are done, at least five times a second."""
    running: dict[Future[Chunk], tuple[Work, int]] = {}
    unfinished = {work for work in works if work.share_done < 1}
    chunks = (chunk for work in works if work in unfinished for chunk in work.chunks(pool))
    between(done := sum(work.share_done for work in works))
    while unfinished:
        running.update(islice(chunks, max(0, pool.slots() - len(running))))
        for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
            work, start = running.pop(future)
            before = work.share_done
            work.take(start, future.result())
            done += work.share_done - before
            if work.share_done == 1:
                unfinished.discard(work)
        between(done)
