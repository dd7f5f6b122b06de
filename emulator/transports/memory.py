"""A whole network in one process, on the virtual clock."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from operator import itemgetter

from codec.field import Symbols
from emulator.network.link import Link
from emulator.network.packet import Outgoing, Packet
from emulator.results.run import Traffic
from emulator.results.tally import Report
from emulator.scenario.keys import memory_transfer_id, shared_secret, transfer_key
from emulator.transfer.copies import open_copy
from emulator.transfer.pacing import Pacer
from emulator.transfer.payload import open_payload
from emulator.transfer.sink import Sink
from emulator.transfer.source import Source
from emulator.transports.assembly import Assembly
from emulator.transports.clock import VirtualLoop
from emulator.transports.job import Job, Outcome, Sending, Tap
from topologies.building.network import numbered

_BY_NODE = itemgetter(0)


class MemoryNetwork:
    """The arrivals of one instant are one callback of the loop; only the source is a task."""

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
        network = assembly.plan.wiring.network
        self._assembly, self._taps, self._on_report = assembly, taps, on_report
        self._loop = VirtualLoop(start)  # type: ignore[abstract]  # it has no I/O methods
        self._pacer = Pacer(source, assembly.plan.attempt_seconds, self._loop.time, progress)
        deliveries = {
            name: partial(self._deliver, Sink(index, assembly.code, store, source.codeword))
            for index, (name, store) in enumerate(zip(network.sinks, stores, strict=True))
        }
        nodes = {name: assembly.node(name, deliveries.get(name)) for name in network.nodes[1:]}
        self._links: dict[int, Link] = {}
        for name in network.nodes:
            self._links |= assembly.links_from(name)
        self._transmit = [self._links[index].transmit for index in range(len(network.links))]
        self._receive = [nodes[link.head].receive for link in network.links]
        self._head = numbered(network)[0].heads.tolist()
        self._arrivals: dict[float, list[tuple[int, int, Packet]]] = {}

    def run(self) -> tuple[Traffic, float]:
        """The packet counts, and the time of the last report."""
        self._loop.run(self._pacer.run(self._send))
        # Bound methods tie the parts in a cycle, which would hold each trial's buffers for long.
        self._receive.clear()
        return Traffic.of(self._links.values(), self._assembly.attackers), self._pacer.last_report

    def _send(self, outgoing: Outgoing) -> None:
        now, arrivals = self._loop.now, self._arrivals
        for link, packet in outgoing:
            time, packet = self._transmit[link](packet, now)
            together = arrivals.get(time)
            if together is None:
                together = arrivals[time] = []
                self._loop.schedule(time, self._arrive, time)
            together.append((self._head[link], link, packet))

    def _arrive(self, time: float) -> None:
        together = self._arrivals.pop(time)
        # Node by node, so that in a large network each one's buffers enter the cache once.
        together.sort(key=_BY_NODE)
        for _, link, packet in together:
            for tap in self._taps:
                tap(time, link, packet)
            if outgoing := self._receive[link](link, packet):
                self._send(outgoing)

    def _deliver(self, sink: Sink, generation: int, attempt: int, packets: list[Symbols]) -> None:
        report = sink.decode(generation, attempt, packets)
        self._on_report(report, self._loop.now)
        self._pacer.hear(report)


def run_in_memory(job: Job) -> Outcome:
    plan, scenario, sinks = job.plan, job.plan.scenario, job.plan.wiring.network.sinks
    transfer = memory_transfer_id(scenario.seed)
    code = plan.code.build(transfer_key(shared_secret(scenario), transfer))
    assembly = Assembly(plan, code, scenario.seed)
    with ExitStack() as stack:
        payload = stack.enter_context(open_payload(scenario))
        copies = [stack.enter_context(open_copy(sinks, sink, job.output)) for sink in sinks]
        source = assembly.source(payload.chunks(code.data_bytes), retries=scenario.transfer.retries)
        sending = Sending(job, code, payload)
        traffic, seconds = MemoryNetwork(
            assembly,
            source,
            [copy.store for copy in copies],
            progress=sending.advance,
            taps=[watch(transfer, source.codeword) for watch in job.watchers],
        ).run()
        record = sending.record(source, seconds)
        kept = {
            sink: copy.finish(is_right=not tally.wrong)
            for sink, copy, tally in zip(sinks, copies, source.tallies, strict=True)
        }
    return Outcome(traffic, record, kept, all(copy.delivered for copy in kept.values()))
