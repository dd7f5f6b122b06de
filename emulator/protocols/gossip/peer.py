"""A gossiping node runs the same program under all strategies."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from io import BytesIO

from emulator.network.packet import Message
from emulator.protocols.gossip.holding import Holding
from emulator.protocols.gossip.messages import MessageKind, MessageSigner, body_of
from emulator.protocols.programs import ProtocolNode

# The time between queries doubles while they bring no answer, up to so many round trips. A node
# that comes back after a long outage waits no longer than that to be noticed.
_LONGEST_PAUSE = 8


class Peer:
    """Whenever it can send, a node serves the neighbour to which it has sent least.

    A node that has a whole generation says "done" to its neighbours. Packets and those messages
    can be lost, so it later queries the neighbours that have not said so, and sends what they lack.
    """

    #: Whether the node is a filter, and how many packets it has dropped as one.
    is_filter, filtered = False, 0

    def __init__(
        self,
        node: ProtocolNode,
        holdings: Sequence[Holding],
        sizes: Sequence[int],
        signer: MessageSigner,
        round_trip: float,
    ) -> None:
        """`sizes` are the bytes of the payload in each generation."""
        self.node, self.holdings, self.signer = node, holdings, signer
        self._sizes, self._round_trip, self._pause = sizes, round_trip, round_trip
        self.symbol_bits = (node.code.field.order - 1).bit_length()
        #: The bytes that have come, by what they were: innovative, duplicate, polluted or control.
        self.received: Counter[str] = Counter()
        self.on_innovative: Callable[[], None] = lambda: None
        # The neighbour in the lowest place is served next. Random places break the first ties, so
        # that not all nodes prefer the same neighbours.
        self._place = {peer: node.rng.random() for peer in node.successors}
        self._sent_of = [0] * len(holdings)
        self._done: defaultdict[int, set[str]] = defaultdict(set)
        # The neighbours that the node can help, each with the generations in question.
        self._wanted: dict[str, set[int]] = {}
        self._query_at, self._delivered = math.inf, 0

    async def run(self) -> None:
        node = self.node
        if node.is_source:
            await self._read_payload()
        while True:
            if (message := await node.receive(until=self.act(node.now))) is not None:
                self.take(message)

    def act(self, now: float) -> float:
        """Do all that is due, and return the time at which more will be."""
        if now >= self._query_at:
            self._query(now)
        return min(self._send(now), self._query_at)

    def take(self, message: Message) -> None:
        data, generation = message.data, message.generation
        if generation >= len(self.holdings) or (
            type(data) is bytes and not self.signer.is_intact(generation, data)
        ):
            self.count("polluted", message)
        elif type(data) is not bytes or data[0] == MessageKind.CHUNK:
            self.take_packet(message)
        else:
            self.count("control", message)
            self.take_control(message)

    def take_packet(self, message: Message) -> None:
        peer, generation = message.sender, message.generation
        holding = self.holdings[generation]
        was_done = holding.is_done
        verdict = holding.add(peer, message.data, peer in self._done[generation])
        self.count(verdict, message)
        if verdict == "innovative":
            self.on_innovative()
        elif verdict == "polluted" and self.is_filter:
            self.filtered += 1
        if (holding.is_done and not was_done) or verdict == "innovative":
            self.note_gain(generation)
        elif peer in self._wanted:
            self._review(peer, generation)

    def take_control(self, message: Message) -> None:
        peer, generation, data = message.sender, message.generation, message.data
        if lacking := int.from_bytes(body_of(data)):
            self.holdings[generation].note_lacking(peer, lacking)
            self._pause = self._round_trip  # the neighbour is there, so the silence was only loss
        else:
            self._done[generation].add(peer)
        if peer in self._place:
            self._review(peer, generation)
        if data[0] == MessageKind.QUERY:
            self.node.send(peer, self._status(MessageKind.STATUS, generation), generation)

    def note_gain(self, generation: int) -> None:
        """Offer the neighbours what is new in a generation, and deliver it if it is complete."""
        holding = self.holdings[generation]
        for peer in self._place:
            self._review(peer, generation)
        if holding.is_full:
            self._query_at = min(self._query_at, self.node.now + self._round_trip)
        if holding.is_done:
            status = self._status(MessageKind.STATUS, generation)
            for peer in self.node.neighbours:
                self.node.send(peer, status, generation)
            self._deliver()

    def send_packet(self, peer: str, generation: int) -> None:
        self.node.send(peer, self.holdings[generation].packet_for(peer), generation)

    def count(self, verdict: str, message: Message) -> None:
        bits = 8 if type(message.data) is bytes else self.symbol_bits
        self.received[verdict] += len(message.data) * bits // 8

    async def _read_payload(self) -> None:
        payload = BytesIO(b"".join([part async for part in self.node.input]))
        for generation, size in enumerate(self._sizes):
            self.holdings[generation].fill(payload.read(size))
            self.note_gain(generation)

    def _review(self, peer: str, generation: int) -> None:
        """Update whether this neighbour is to be sent packets of this generation."""
        if peer not in self._done[generation] and self.holdings[generation].can_help(peer):
            self._wanted.setdefault(peer, set()).add(generation)
        elif (generations := self._wanted.get(peer)) is not None:
            generations.discard(generation)
            if not generations:
                del self._wanted[peer]

    def _send(self, now: float) -> float:
        """Send while a link is free, and return the time at which the next one will be."""
        node, wanted = self.node, self._wanted
        while wanted:
            if (free := node.ready_at()) > now:
                return free
            for peer in sorted(wanted, key=self._place.__getitem__):
                if node.ready_at(peer) <= now:
                    break
            else:
                return min(map(node.ready_at, wanted))
            generation = min(wanted[peer], key=self._sent_of.__getitem__)
            self.send_packet(peer, generation)
            self._place[peer] += -1 if self.holdings[generation].serves_one_at_a_time else 1
            self._sent_of[generation] += 1
            self._review(peer, generation)
        return math.inf

    def _query(self, now: float) -> None:
        """Query the neighbours that are not done, although they were sent all that could help."""
        self._query_at, pause = math.inf, self._pause
        for generation, holding in enumerate(self.holdings):
            for peer in self._place if holding.is_full else ():
                if peer not in self._done[generation]:
                    self._query_at = now + pause
                    if peer not in self._wanted:
                        self.node.send(
                            peer, self._status(MessageKind.QUERY, generation), generation
                        )
                        self._pause = min(2 * pause, _LONGEST_PAUSE * self._round_trip)

    def _status(self, kind: MessageKind, generation: int) -> bytes:
        holding = self.holdings[generation]
        lacking = 0 if holding.is_done else holding.lacking()
        return self.signer.sign(kind, generation, lacking.to_bytes(-(-lacking.bit_length() // 8)))

    def _deliver(self) -> None:
        while self.node.is_sink and self._delivered < len(self.holdings):
            holding = self.holdings[self._delivered]
            if holding.data is None:
                return
            self.node.deliver(holding.data[: self._sizes[self._delivered]])
            holding.data, self._delivered = None, self._delivered + 1
