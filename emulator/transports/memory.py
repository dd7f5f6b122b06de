"""A whole network in one process, on the virtual clock."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

from emulator.network.packet import Train
from emulator.planning.assembly import Assembly, secrets_for
from emulator.planning.codes import CodeBook
from emulator.results.tally import Report
from emulator.results.traffic import Traffic
from emulator.scenario.keys import memory_transfer_id, shared_secret, transfer_key
from emulator.transfer.copies import open_copy
from emulator.transfer.feedback import Feedback
from emulator.transfer.pacing import Pacer, make_source
from emulator.transfer.payload import open_payload
from emulator.transfer.sink import Sink
from emulator.transfer.source import Source
from emulator.transports.clock import VirtualLoop
from emulator.transports.job import Job, Outcome, Sending, Tap


class MemoryNetwork:
    """A burst crosses the network at once. Its reports are events, and the source is a task."""

    def __init__(
        self,
        assembly: Assembly,
        source: Source,
        stores: Sequence[Callable[[int, bytes], None]],
        *,
        progress: Callable[[int], None] = lambda settled: None,
        taps: Sequence[Tap] = (),
        on_report: Callable[[Report, float], None] = lambda report, time: None,
        start: float = 0.0,
    ) -> None:
        plan, self._assembly, self._on_report = assembly.plan, assembly, on_report
        self._loop = VirtualLoop(start)  # type: ignore[abstract]  # it has no I/O methods
        self._pacer = Pacer(source, plan.wiring.step_seconds, self._loop.time, progress)
        self._feedback, self._taps = Feedback(plan, assembly.seed), taps
        self._sinks = [
            Sink(index, assembly, store, self._tell, source.codeword)
            for index, store in enumerate(stores)
        ]
        self._acknowledged = 0

    def run(self) -> float:
        """Returns the time at which the source knew that it was over."""
        assembly, names = self._assembly, self._assembly.plan.wiring.network.sinks
        crossing = assembly.crossing(
            {name: sink.listen for name, sink in zip(names, self._sinks, strict=True)},
            [partial(self._show, tap) for tap in self._taps],
        )

        def send(train: Train) -> None:
            over, self._acknowledged = self._pacer.source.over, 0
            codeword = self._pacer.source.codeword(train.burst.attempt.generation)
            assert codeword is not None
            assembly.deal_here(train, codeword)
            crossing.carry(train)
            if assembly.plan.is_adaptive:
                # No top-up can follow such reports, so a long way back need not cost memory.
                over += [train.burst.attempt] * (self._acknowledged == len(names))
                while over:
                    crossing.forget(over.pop())

        self._loop.run(self._pacer.run(send))
        # Bound methods tie the parts in a cycle, which would hold each trial's buffers for long.
        self._sinks.clear()
        return self._pacer.ended

    def _show(self, tap: Tap, train: Train) -> None:
        tap(self._loop.now, train)

    def _tell(self, report: Report, time: float) -> None:
        self._on_report(report, time)
        if (delay := self._feedback.delay(report)) is not None:
            self._acknowledged += report.decoded
            self._loop.schedule(time + delay, self._pacer.hear, report)


def run_in_memory(job: Job) -> Outcome:
    scenario = job.plan.scenario
    transfer = memory_transfer_id(scenario.seed)
    secret = shared_secret(scenario)
    codes = CodeBook(job.plan.code, transfer_key(secret, transfer))
    assembly = Assembly(job.plan, codes, scenario.seed, transfer, secrets_for(job.plan, secret))
    return transfer_in_memory(job, assembly, transfer)


def transfer_in_memory(job: Job, assembly: Assembly, transfer: bytes) -> Outcome:
    scenario, sinks = job.plan.scenario, job.plan.wiring.network.sinks
    with ExitStack() as stack:
        payload = stack.enter_context(open_payload(scenario))
        copies = [stack.enter_context(open_copy(sinks, sink, job.output)) for sink in sinks]
        source = make_source(assembly, payload.stream(), retries=scenario.transfer.retries)
        sending = Sending(job, payload, source)
        seconds = MemoryNetwork(
            assembly,
            source,
            [copy.store for copy in copies],
            progress=sending.advance,
            taps=[watch(transfer, source.codeword) for watch in job.watchers],
        ).run()
        record = sending.record(seconds)
        kept = {
            sink: copy.finish(is_right=not tally.wrong)
            for sink, copy, tally in zip(sinks, copies, source.log.tallies, strict=True)
        }
    return Outcome(
        Traffic.of(assembly), record, kept, all(copy.delivered for copy in kept.values())
    )
