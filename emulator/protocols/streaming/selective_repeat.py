"""Selective-repeat ARQ runs from the source to each sink, along its shortest path."""

import asyncio
import math
import struct
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from emulator.planning.plan import Plan
from emulator.protocols.programs import ProtocolNode
from emulator.protocols.streaming.frames import ADVICE, Framer, with_checksum, without_checksum
from emulator.protocols.streaming.paths import Paths
from emulator.protocols.streaming.sending import (
    FAILED,
    MAX_WINDOW,
    Outgoing,
    SendBuffer,
    keep_sending,
    probe_time,
    until_failure,
)
from emulator.scenario.modes import Program

# A packet's `generation` number is its sink's index, above so many bits of sequence number.
_NUMBER_BITS = 48
# A packet starts with the time at which it left. Its answer echoes that time, as in TCP, so that
# the sender knows which copy of a frame has arrived.
_TIME, _ANSWER = struct.Struct(">d"), struct.Struct(">dQ")
_STAMP_BYTES = len(with_checksum(_TIME.pack(0)))
# The window spans so many round trips, so that it moves on while a frame is lost again and again.
# It has at least so many frames, since a link that pauses makes round trips longer than planned.
WINDOW_ROUND_TRIPS, _LEAST_WINDOW = 8, 256
# At most so many round trips' worth is in flight, which bounds the queue at a link that slows down.
_ROUND_TRIPS_IN_FLIGHT = 2
# The timeout is the last round trip times this, so that a growing queue does not look like a loss.
_TIMEOUT_FACTOR = 1.25
# The timeout and the limit in flight each allow for so many packets more. Otherwise, on a path with
# hardly any delay, too few frames would follow a lost one to show the loss before the timer does.
_SPARE_PACKETS = 4
# A sink fails after so many corrupted packets in a row. Fewer are treated as losses.
MOST_CORRUPTED = 64
# After so many round trips without a packet, a sink that stays short blames its path.
_SILENT_ROUND_TRIPS = 16
_CORRUPTED = f"its packets come corrupted, and arq {ADVICE}"
_CUT = 'its path carries nothing, and arq uses no other; transfer.mode = "adaptive" does'


class _Route(NamedTuple):
    """A route is a sink's path, its share of the speed in packets per second, and its times."""

    nodes: list[str]
    rate: float
    round_trip: float
    jitter: float


def _routes(paths: Paths) -> list[_Route]:
    """Find each sink's shortest path. Paths that share a link divide its speed equally."""
    shortest = nx.single_source_dijkstra_path(paths.graph, paths.source, weight="forward")
    users = Counter(pair for sink in paths.sinks for pair in pairwise(shortest[sink]))
    routes = []
    for nodes in map(shortest.__getitem__, paths.sinks):
        edges = {pair: paths.graph.edges[pair] for pair in pairwise(nodes)}
        rate = min(edge["rate"] / users[pair] for pair, edge in edges.items())
        round_trip = sum(edge["round_trip"] for edge in edges.values())
        jitter = sum(edge["jitter"] for edge in edges.values())
        routes.append(_Route(nodes, rate, round_trip + paths.slack, jitter + paths.lateness))
    return routes


class _Flow:
    """A flow serves one sink. A frame counts as lost once a later one is acknowledged.

    Where no later frame follows, a timer sends the oldest one again.
    """

    def __init__(
        self, node: ProtocolNode, paths: Paths, buffer: SendBuffer, index: int, route: _Route
    ) -> None:
        self._node, self._paths, self._buffer = node, paths, buffer
        self._index, self._route, self._sink = index, route, route.nodes[-1]
        self._sent, self._sent_at, self._silent_since = 0, 0.0, 0.0
        self._round_trip = route.round_trip
        in_flight = _ROUND_TRIPS_IN_FLIGHT * route.rate * route.round_trip
        self._most_in_flight = in_flight + paths.burst + _SPARE_PACKETS
        #: When each unacknowledged frame last left, in that order.
        self._in_flight: dict[int, float] = {}
        #: A frame that left before this time and is still unacknowledged is lost.
        self._lost_before = -math.inf
        #: The latest cumulative acknowledgement, and a bit for each received frame from there on.
        self._count = self._received = 0

    async def run(self) -> None:
        to, rate, changed = self._route.nodes[1], self._route.rate, self._buffer.changed
        await keep_sending(self._node, to, self._paths, rate, changed, self._next)

    def _next(self) -> Outgoing | float:
        now, route, in_flight = self._node.now, self._route, self._in_flight
        if self._buffer.acknowledged[self._sink] == FAILED:
            return math.inf
        if not in_flight:
            self._silent_since = now
        number, left = next(iter(in_flight.items()), (0, math.inf))
        timeout = _TIMEOUT_FACTOR * self._round_trip + _SPARE_PACKETS / route.rate
        due = left + timeout
        if self._sent_at > self._silent_since + timeout:  # the path may be down
            due = probe_time(self._sent_at, self._silent_since, timeout)
        if left >= self._lost_before and now < due:
            if self._sent == self._buffer.end or not self._has_room:
                return due
            number, self._sent = self._sent, self._sent + 1
        in_flight.pop(number, None)
        in_flight[number] = self._sent_at = now
        packet = with_checksum(_TIME.pack(now)) + self._frame(number)
        return packet, self._index << _NUMBER_BITS | number

    @property
    def _has_room(self) -> bool:
        packets = len(self._in_flight) * self._paths.size(self._frame(self._sent))
        return packets < self._most_in_flight

    def _frame(self, number: int) -> bytes:
        return self._buffer.frames(number, number + 1).tobytes().rstrip(b"\0")

    def acknowledge(self, left: float, count: int, received: int) -> None:
        """Take the answer to the packet that `left` at this time."""
        now = self._silent_since = self._node.now
        if 0 <= left <= now:
            self._lost_before = max(self._lost_before, left - self._route.jitter)
            self._round_trip = max(now - left, self._route.round_trip)
        if self._count <= count <= self._sent:
            # Align the bitmap with the last one, with ones for the frames delivered since then.
            received = (received + 1 << count - self._count) - 1
            news = received & ~self._received
            while news:
                news ^= 1 << (bit := news.bit_length() - 1)
                self._in_flight.pop(self._count + bit, None)
            self._received = (self._received | received) >> count - self._count
            self._count = count
        if count <= self._sent or count == FAILED:
            self._buffer.acknowledge(self._sink, count)


class _Receiver:
    """A sink delivers in order, and answers with that count and a bitmap of later frames."""

    def __init__(self, node: ProtocolNode, limit: int, failed: asyncio.Event) -> None:
        self._node, self._limit, self._failed, self._framer = node, limit, failed, Framer(node.key)
        self._early: dict[int, bytes] = {}
        self._count = self._received = self.corrupted = 0

    def answer(self, number: int, packet: bytes) -> bytes:
        stamp = without_checksum(packet[:_STAMP_BYTES].ljust(_STAMP_BYTES))
        data = self._framer.open(number, packet[_STAMP_BYTES:]) if stamp else None
        self.corrupted = self.corrupted + 1 if data is None or self._count == FAILED else 0
        self._node.note_failure(_CORRUPTED if self.corrupted else "")
        if self.corrupted >= MOST_CORRUPTED:
            self._count, self._received = FAILED, 0
            self._failed.set()
        if data is not None and 0 <= number - self._count < self._limit:
            self._early[number] = data
            self._received |= 1 << number - self._count
            while self._received & 1:
                self._node.deliver(self._early.pop(self._count))
                self._count, self._received = self._count + 1, self._received >> 1
        bitmap = self._received.to_bytes(-(-self._received.bit_length() // 8))
        left = _TIME.unpack(stamp)[0] if stamp else -1.0
        return _ANSWER.pack(left, self._count) + bitmap


async def _listen(node: ProtocolNode, flows: list[_Flow]) -> None:
    while True:
        message = await node.receive()
        index = message.generation >> _NUMBER_BITS
        if index < len(flows) and isinstance(message.data, bytes):
            data = without_checksum(message.data, message.generation) or b""
            if len(data) >= _ANSWER.size:
                left, count = _ANSWER.unpack_from(data)
                flows[index].acknowledge(left, count, int.from_bytes(data[_ANSWER.size :]))


async def _forward(
    node: ProtocolNode, routes: list[_Route], silence: float, receiver: _Receiver | None
) -> None:
    """Pass packets along the routes through this node, and answer those that end here."""
    places = {i: r.nodes.index(node.name) for i, r in enumerate(routes) if node.name in r.nodes}
    while places:
        if (message := await node.receive(node.now + silence)) is None:
            if receiver is not None and not receiver.corrupted:
                node.note_failure(_CUT)
            message = await node.receive()
        data, generation = message.data, message.generation
        index, number = divmod(generation, 1 << _NUMBER_BITS)
        if index not in places or not isinstance(data, bytes):
            continue
        before, _, *after = routes[index].nodes[places[index] - 1 :]
        if after:
            node.send(after[0] if message.sender == before else before, data, generation)
        elif receiver is not None:
            node.send(before, with_checksum(receiver.answer(number, data), generation), generation)


def arq(plan: Plan) -> Program:
    """The program of `transfer.mode = "arq"`, which every node runs.

    >>> import emulator
    >>> settings = {"transfer.mode": "arq", "links.loss": "10%", "payload.size": "50 kB"}
    >>> emulator.run({"topology": {"kind": "line"}}, settings=settings).delivered
    True
    """
    paths = Paths(plan)
    routes = _routes(paths)
    round_trip = max(route.round_trip for route in routes)
    in_flight = max(route.rate * route.round_trip for route in routes)
    limit = min(max(_LEAST_WINDOW, math.ceil(WINDOW_ROUND_TRIPS * in_flight)), MAX_WINDOW)

    async def program(node: ProtocolNode) -> None:
        if node.is_source:
            buffer = SendBuffer(node, paths, limit, round_trip)
            flows = [_Flow(node, paths, buffer, *numbered) for numbered in enumerate(routes)]
            await buffer.serve(_listen(node, flows), *(flow.run() for flow in flows))
        else:
            failed, silence = asyncio.Event(), _SILENT_ROUND_TRIPS * round_trip
            receiver = _Receiver(node, limit, failed) if node.is_sink else None
            await until_failure(failed, _forward(node, routes, silence, receiver))

    return program
