"""A live stream carries a program's own messages through a scenario's network."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any

from emulator.errors import ScenarioError, TransportError, in_file
from emulator.network.clock import Clock
from emulator.network.paced_loop import PacedLoop
from emulator.network.virtual_loop import VirtualLoop
from emulator.planning.plan import Plan
from emulator.planning.planner import make_plan
from emulator.protocols.live import FRAMING, LiveCopy, LiveInflow
from emulator.protocols.modes import transfer_for
from emulator.protocols.transfer import Transfer, Watcher
from emulator.results.run import RunResult, run_result
from emulator.scenario.loading import ScenarioLike, load_scenario
from emulator.scenario.settings import MAX_MESSAGE_BYTES, Scenario
from emulator.scenario.transport import Transport
from emulator.threads import cancel_all
from emulator.transports.job import Outcome
from emulator.transports.memory import memory_host
from emulator.transports.session.warm_up import warm_up
from topologies.basics.graph import clean_name
from topologies.errors import Notice, quoted, some_of

#: `send` waits while so many bytes wait at the source, or so many lie unread at some sink.
SOURCE_BUFFER_BYTES, UNREAD_BYTES = 256 << 10, 64 << 20
# A host that has fallen behind the real clock by more than so many seconds gets a notice.
_NOTICEABLE_LAG = 0.1


class Stream:
    """A stream carries messages from the source to each of the `sinks`, whole and in order.

    Once the `async with` block has ended, `result` is the `RunResult` of the stream.
    """

    result: RunResult

    def __init__(self, plan: Plan) -> None:
        self._plan, self.sinks = plan, plan.wiring.network.sinks
        self._has_room, self._is_open = asyncio.Event(), asyncio.Event()
        self._inflow, self._copies = LiveInflow(self._has_room.set), dict[str, LiveCopy]()
        self._accepted = self._message_bytes = 0
        is_virtual = isinstance(asyncio.get_running_loop(), VirtualLoop)
        self._paced = None if is_virtual else PacedLoop()  # type: ignore[abstract]
        # Why it takes no more messages, once that is so.
        self._ending = ""

    async def send(self, message: bytes) -> None:
        """Offer a message of 0 bytes to 16 MiB. It waits while the source's buffer is full.

        Raises `TransportError` if no sink is left.
        """
        if not isinstance(message, bytes | bytearray | memoryview):
            raise TypeError(f"a message must be bytes, not {type(message).__name__}")
        if len(message := bytes(message)) > MAX_MESSAGE_BYTES:
            raise ValueError(f"a message of {len(message):,} bytes passes the limit of 16 MiB")
        while True:
            left = [copy for copy in self._copies.values() if not copy.failure]
            if self._ending or not left:
                cause = self._ending or next(iter(self._copies.values())).failure
                raise TransportError(f"the stream takes no more messages: {cause}")
            is_read = all(copy.unread_bytes < UNREAD_BYTES for copy in left)
            if is_read and self._accepted - self._inflow.position < SOURCE_BUFFER_BYTES:
                break
            self._has_room.clear()
            await self._has_room.wait()
        self._accepted += len(message) + FRAMING
        self._message_bytes += len(message)
        self._in_network(self._offer, message)

    async def receive(self, sink: str) -> bytes:
        """Wait for this sink's next message. Raises `TransportError` if none will ever come."""
        if (copy := self._copies.get(name := clean_name(sink))) is None:
            known = some_of([quoted(name) for name in self.sinks])
            raise ValueError(f"{quoted(name)} is no sink; the sinks are {known}")
        while not copy.messages:
            if copy.failure:
                text = f"the sink {quoted(name)} gets no more messages: {copy.failure}"
                raise TransportError(text)
            copy.changed.clear()
            await copy.changed.wait()
        copy.unread_bytes -= len(message := copy.messages.popleft()) + FRAMING
        self._has_room.set()
        return message

    def _in_network(self, callback: Callable[[Any], None], argument: object) -> None:
        """Make a call on the network's loop, which in real time is not the program's."""
        if self._paced is None:
            callback(argument)
        else:
            self._paced.call_from_outside(callback, argument)

    def _offer(self, message: bytes) -> None:
        offer = self._inflow.offer(message, self._clock.time())
        for copy in self._copies.values():
            if not copy.failure:
                copy.meter.pending.append(offer)

    def _close(self, _: None) -> None:
        self._inflow.close()
        self._transfer.note_last_offer()

    def _give_up(self, sink: str, reason: str) -> None:
        self._copies[sink].fail(reason)
        self._has_room.set()

    async def _carry(self, watchers: Sequence[Watcher]) -> Outcome:
        """Run the transfer until the stream is closed and delivered, or until it has failed."""
        self._clock, inflow = Clock(), self._inflow
        self._copies = {sink: LiveCopy(inflow, self._clock) for sink in self.sinks}
        host = memory_host(
            self._plan, inflow.payload, self._copies, lambda done, total: None, watchers
        )
        host = replace(host, clock=self._clock, inflow=inflow, on_give_up=self._give_up)
        self._transfer: Transfer[Any] = transfer_for(host)
        async with self._transfer.network:
            self._transfer.start()
            if self._paced is not None:
                warm_up(self._plan)
                self._paced.restart_clock()
            self._is_open.set()
            record = await self._transfer.lead()
        kept = {}
        for sink, tally in zip(self.sinks, record.tallies, strict=True):
            kept[sink] = self._copies[sink].finish(is_right=not tally.wrong)
            if not kept[sink].delivered:
                self._give_up(sink, tally.last_failure)
        # A transfer that has failed ends before the stream's length is known.
        framed = record.stream_bytes - record.payload_bytes + inflow.offered
        record = replace(record, payload_bytes=self._message_bytes, stream_bytes=framed)
        return Outcome(self._transfer.traffic(), record, kept)

    def _end(self, task: asyncio.Task[Outcome]) -> None:
        error = None if task.cancelled() else task.exception()
        cause = "it has ended" if error is None else f"a node raised {error!r}"
        self._ending = self._ending or cause
        for sink in self._copies:
            self._give_up(sink, self._ending)
        self._has_room.set()
        self._is_open.set()

    def _note_outcome(self, outcome: Outcome) -> None:
        assert outcome.source is not None
        self._outcome = outcome
        result = run_result(self._plan, outcome.source, outcome.copies, outcome.traffic)
        if self._paced is not None and (lag := self._paced.worst_lag) > _NOTICEABLE_LAG:
            text = f"the host fell up to {lag:.2g} s behind real time, which the delays leave out"
            result = replace(result, notices=(*result.notices, str(Notice("stream", text))))
        self.result = result


def stream_plan(scenario: ScenarioLike, settings: Mapping[str, Any] | None) -> Plan:
    """Plan a scenario for a live stream. The mode is adaptive unless the scenario sets one."""
    adaptive = {"transfer.mode": "adaptive", **(settings or {})}
    try:
        loaded: Scenario | None = load_scenario(scenario, settings)
    except ScenarioError as error:  # some keys have an effect only once the mode is adaptive
        if "on a planned transfer" not in error.cause:
            raise
        loaded = None
    if loaded is None or "mode" not in loaded.transfer.model_fields_set:
        loaded = load_scenario(scenario, adaptive)
    with in_file(loaded._file):
        if (mode := loaded.transfer.mode) in ("planned", "gossip"):
            cause = f'{mode} carries no stream; choose "adaptive", "sliding-window" or "arq"'
            raise ScenarioError("transfer.mode", cause)
        plan = make_plan(loaded.model_copy(update={"traffic": None, "transport": Transport()}))
    unused = sorted({"payload", "traffic", "transport"} & loaded.model_fields_set)
    notice = Notice(some_of(unused), "no effect, since the messages come from outside the scenario")
    notices = (*plan.wiring.notices, *[str(notice)] * bool(unused))
    return replace(plan, wiring=replace(plan.wiring, notices=notices), is_live=True)


@asynccontextmanager
async def open_planned_stream(
    plan: Plan, watchers: Sequence[Watcher] = ()
) -> AsyncIterator[Stream]:
    stream = Stream(plan)
    carrying = stream._carry(watchers)
    task = asyncio.create_task(stream._paced.run_paced(carrying) if stream._paced else carrying)
    task.add_done_callback(stream._end)
    try:
        await stream._is_open.wait()
        if not task.done():
            yield stream
        if not task.done():
            stream._ending = "it is closed"
            stream._in_network(stream._close, None)
        stream._note_outcome(await task)
    except TransportError:
        if task.done():  # a node's exception is the real cause, and otherwise there is a result
            stream._note_outcome(task.result())
        raise
    finally:
        await cancel_all([task])


@asynccontextmanager
async def open_stream(
    scenario: ScenarioLike, *, settings: Mapping[str, Any] | None = None
) -> AsyncIterator[Stream]:
    """Open a stream from a scenario's source to its sinks, in virtual or in real time.

    Leaving the block waits until the messages that were sent have been delivered, or the sinks
    given up. `settings` changes the scenario by dotted keys, as `--set` does.

    >>> from emulator import simulate
    >>> async def main():
    ...     async with open_stream("butterfly-jammed") as stream:
    ...         await stream.send(b"frame")
    ...         frame = await stream.receive("t1")
    ...     return frame, stream.result.delivered
    >>> simulate(main())
    (b'frame', True)
    """
    async with open_planned_stream(stream_plan(scenario, settings)) as stream:
        yield stream
