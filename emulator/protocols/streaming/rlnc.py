"""The sliding window is systematic RLNC over the unacknowledged frames, on any DAG.

A sink has "seen" a frame once its decoder has a pivot for it, which may be long before it can
deliver that frame. A frame is "overdue" if it is still not delivered after a round trip.
"""

import asyncio
import math
import struct
from collections import deque
from functools import partial
from typing import NamedTuple

import networkx as nx

from emulator.network.packet import Message
from emulator.planning.plan import Plan
from emulator.planning.shares import usable
from emulator.protocols.programs import ProtocolNode
from emulator.protocols.streaming.coding import RELAY_PACKETS, Coded, WindowDecoder, WindowRecoder
from emulator.protocols.streaming.frames import ADVICE, Framer, with_checksum, without_checksum
from emulator.protocols.streaming.paths import Paths
from emulator.protocols.streaming.sending import (
    FAILED,
    MAX_WINDOW,
    Outgoing,
    SendBuffer,
    Signal,
    keep_sending,
    probe_time,
    until_failure,
)
from emulator.scenario.modes import Program
from topologies import build_network
from topologies.flows.sinks import sink_flows

# After a new packet, a link sends up to so many more in its idle time. They repair a loss long
# before an acknowledgement could show it.
IDLE_REPAIRS = 8
# The source sends no new frames once so many are overdue. With fewer, the sinks of a file catch up
# more often, and each time some packets go to waste. With more, the headers grow too long.
MOST_OVERDUE = 1024
# It also stops while so many overdue frames are unseen, since each adds a byte to repair packets.
MOST_UNSEEN = 256
# A relay with one input passes packets on as they are while at most so many wait, since recoded
# ones have longer headers and take longer to decode.
MOST_WAITING = 3
# A node acknowledges once in so many packet times, which saves packets and costs no speed.
_ACKNOWLEDGEMENT_GAP = 4
_PROGRESS = struct.Struct(">QQ")


class _Progress(NamedTuple):
    """An acknowledgement gives the numbers of frames that a sink has seen and delivered."""

    seen: int = 0
    delivered: int = 0


class _Setup:
    """Every node works out the DAG, each link's pace and the window from the plan."""

    def __init__(self, plan: Plan) -> None:
        self.paths = paths = Paths(plan)
        wiring = plan.wiring
        given: nx.MultiDiGraph[str] = nx.MultiDiGraph(
            (link.tail, link.head, {"capacity": link.capacity})
            for link, spec in zip(wiring.network.links, wiring.blueprint.links, strict=True)
            if not spec.is_way_back
        )
        network = build_network(given, source=paths.source, sinks=paths.sinks)
        self.dag: nx.DiGraph[str] = nx.DiGraph()
        pairs = [(link.tail, link.head) for link in network.links]
        rates = [paths.graph.edges[pair]["rate"] / given.number_of_edges(*pair) for pair in pairs]
        self.min_cut = min(flows.min_cut for flows in sink_flows(network, (), rates).values())
        self.ack_gap = _ACKNOWLEDGEMENT_GAP / self.min_cut
        for pair, rate in zip(pairs, usable(network, rates, self.min_cut), strict=True):
            edge, rate = paths.graph.edges[pair], rate + self.dag.edges.get(pair, {}).get("rate", 0)
            self.dag.add_edge(*pair, rate=rate, weight=edge["round_trip"] + self.ack_gap)
        self.round_trip = float(nx.dag_longest_path_length(self.dag)) + paths.slack
        self.window = min(math.ceil(self.min_cut * self.round_trip) + MOST_OVERDUE, MAX_WINDOW)
        #: For each node, the sinks at it or behind it, whose acknowledgements it passes on.
        self.sinks_behind: dict[str, list[str]] = {}
        for name in reversed(network.nodes):
            behind = {name}.union(*(self.sinks_behind[head] for head in self.dag[name]))
            self.sinks_behind[name] = [sink for sink in paths.sinks if sink in behind]

    def progress_in(self, message: Message) -> dict[str, _Progress]:
        """What an acknowledgement says of each sink, if it is intact."""
        sinks = self.sinks_behind[message.sender]
        data = without_checksum(message.data) if isinstance(message.data, bytes) else None
        if data is None or len(data) != _PROGRESS.size * len(sinks):
            return {}
        return dict(zip(sinks, map(_Progress._make, _PROGRESS.iter_unpack(data)), strict=True))


class _Source:
    """The source sends each frame once as it is, and repair packets in the other slots.

    It is not told the loss rate. The share of slots that carry new frames falls in proportion to
    the number of frames whose acknowledgement is overdue, until the sinks catch up and decode.
    """

    def __init__(self, node: ProtocolNode, setup: _Setup) -> None:
        self._node, self._setup, self._links = node, setup, setup.dag[node.name]
        self._buffer = SendBuffer(node, setup.paths, setup.window, setup.round_trip)
        self._new_share = setup.min_cut / sum(link["rate"] for link in self._links.values())
        # A new frame costs a token, and every packet that is sent earns a part of one.
        self._sent, self._tokens, self._heard_at = 0, 1.0, -math.inf
        self._seen, self._silent_since = dict.fromkeys(setup.paths.sinks, 0), 0.0
        #: When each frame of the last round trip was sent.
        self._recent: deque[float] = deque(maxlen=setup.window)
        self._idle_repairs = dict.fromkeys(self._links, 0)
        self._sent_at = dict.fromkeys(self._links, 0.0)

    async def run(self) -> None:
        node, paths, changed = self._node, self._setup.paths, self._buffer.changed
        senders = (
            keep_sending(node, to, paths, link["rate"], changed, partial(self._next, to))
            for to, link in self._links.items()
        )
        await self._buffer.serve(self._listen(), *senders)

    async def _listen(self) -> None:
        while True:
            message = await self._node.receive()
            if message.sender in self._links:
                for sink, (seen, delivered) in self._setup.progress_in(message).items():
                    self._heard_at = self._silent_since = self._node.now
                    if seen <= self._sent or seen == FAILED:
                        self._seen[sink] = max(self._seen[sink], seen)
                        self._buffer.acknowledge(sink, delivered)

    def _next(self, to: str) -> Outgoing | float:
        """Give a new frame or a repair packet, or else the time at which a probe is due."""
        buffer, setup, now = self._buffer, self._setup, self._node.now
        if buffer.start >= buffer.end:
            return math.inf
        while self._recent and self._recent[0] < now - setup.round_trip:
            self._recent.popleft()
        overdue = max(0, self._sent - buffer.start - len(self._recent))
        if buffer.start == self._sent:
            self._tokens, self._silent_since = max(self._tokens, 1.0), now
        seen = min(map(max, self._seen.values(), buffer.acknowledged.values()))
        most = min(buffer.end, seen + len(self._recent) + MOST_UNSEEN)
        if self._sent < most and self._tokens >= 1:
            start, self._sent, self._tokens = self._sent, self._sent + 1, self._tokens - 1
            self._idle_repairs = dict.fromkeys(self._links, IDLE_REPAIRS)
            self._recent.append(now)
            buffer.changed.notify()
        else:
            due = probe_time(self._sent_at[to], self._silent_since, setup.round_trip)
            is_needed = overdue and now - self._heard_at < setup.round_trip
            if not (self._idle_repairs[to] or is_needed or now >= due):
                return due
            self._idle_repairs[to] = max(0, self._idle_repairs[to] - 1)
            start = min(seen, self._sent - 1)
        # The bucket holds one token for each link and one more, so that no fraction goes to waste.
        earned = self._new_share * max(0.0, 1 - overdue / MOST_OVERDUE)
        self._tokens, self._sent_at[to] = min(self._tokens + earned, 1 + len(self._links)), now
        return Coded.of(start, buffer.frames(start, self._sent), self._node.rng).packed()


class _Relay:
    """Any node but the source recodes for its successors, and decodes if it is a sink."""

    def __init__(self, node: ProtocolNode, setup: _Setup) -> None:
        self._node, self._setup, dag = node, setup, setup.dag
        self._inputs, self._outputs = dag.pred[node.name], dag[node.name]
        width, span = setup.paths.frame_bytes, setup.window
        self._recoder = WindowRecoder(width, span, node.rng)
        if node.is_sink:
            self._decoder, self._framer = WindowDecoder(width, span), Framer(node.key)
        self._waiting = {to: deque[Outgoing](maxlen=RELAY_PACKETS) for to in self._outputs}
        self._idle_repairs = dict.fromkeys(self._outputs, 0)
        self._progress = dict.fromkeys(setup.sinks_behind[node.name], _Progress())
        self._owes_answer = False
        self._changed, self.failed = Signal(), asyncio.Event()

    async def run(self) -> None:
        node, paths, changed = self._node, self._setup.paths, self._changed
        async with asyncio.TaskGroup() as group:
            for to, link in self._outputs.items():
                next_packet = partial(self._next, to)
                group.create_task(keep_sending(node, to, paths, link["rate"], changed, next_packet))
            group.create_task(self._keep_acknowledging())
            while True:
                message = await node.receive()
                if message.sender in self._inputs:
                    self._take(message)
                elif message.sender in self._outputs:
                    for sink, progress in self._setup.progress_in(message).items():
                        if progress > self._progress[sink]:
                            self._progress[sink] = progress
                            self._owes_answer = True
                changed.notify()

    def _take(self, message: Message) -> None:
        packet = Coded.unpacked(message.data, message.generation, self._setup.paths.frame_bytes)
        if packet is None:
            return
        self._owes_answer = True
        if self._outputs:
            self._recoder.add(packet)
        for to, waiting in self._waiting.items():
            waiting.append((message.data, message.generation))
            self._idle_repairs[to] = IDLE_REPAIRS
        if self._node.is_sink and not self.failed.is_set():
            self._decode(packet)

    def _decode(self, packet: Coded) -> None:
        node, decoder, first = self._node, self._decoder, self._decoder.decoded
        for number, frame in enumerate(decoder.add(packet), first):
            if (data := self._framer.open(number, frame)) is None:
                node.note_failure(f"packet {number:,} was corrupted, and sliding-window {ADVICE}")
                self._progress[node.name] = _Progress(FAILED, FAILED)
                self.failed.set()
                return
            node.deliver(data)
        self._progress[node.name] = _Progress(decoder.seen, decoder.decoded)

    def _next(self, to: str) -> Outgoing | float:
        waiting = self._waiting[to]
        if waiting and len(self._inputs) == 1 and len(waiting) <= MOST_WAITING:
            return waiting.popleft()
        if waiting:
            waiting.popleft()
        elif self._idle_repairs[to]:
            self._idle_repairs[to] -= 1
        else:
            return math.inf
        seen = min(self._progress[sink].seen for sink in self._setup.sinks_behind[to])
        packet = self._recoder.packet(seen)
        return math.inf if packet is None else packet.packed()

    async def _keep_acknowledging(self) -> None:
        """Answer arriving packets. Each answer is cumulative, so any of them may be lost."""
        node = self._node
        while True:
            while not self._owes_answer:
                await self._changed.wait()
            data = b"".join(_PROGRESS.pack(*progress) for progress in self._progress.values())
            for to in self._inputs:
                # A slow way back skips some, which would otherwise queue up without end.
                if node.ready_at(to) <= node.now + self._setup.ack_gap:
                    node.send(to, with_checksum(data))
            self._owes_answer = False
            await asyncio.sleep(self._setup.ack_gap)


def sliding_window(plan: Plan) -> Program:
    """The program of `transfer.mode = "sliding-window"`, which every node runs.

    >>> import emulator
    >>> settings = {"transfer.mode": "sliding-window", "links.loss": "10%", "payload.size": "50 kB"}
    >>> emulator.run({"topology": {"kind": "butterfly"}}, settings=settings).delivered
    True
    """
    setup = _Setup(plan)

    async def program(node: ProtocolNode) -> None:
        if node.is_source:
            await _Source(node, setup).run()
        elif node.name in setup.dag:
            relay = _Relay(node, setup)
            await until_failure(relay.failed, relay.run())

    return program
