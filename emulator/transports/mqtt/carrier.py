"""The MQTT carrier puts one node's records into messages, and runs its links' flow control."""

import asyncio
from collections import defaultdict, deque

from emulator.network.packet import Message
from emulator.planning.plan import Plan
from emulator.transports.mqtt.broker import Endpoint
from emulator.transports.mqtt.connection import ConnectedCarrier
from emulator.transports.mqtt.flow import LinkSender, Reassembly
from emulator.transports.session.carrier import Owner, Session
from emulator.transports.wire import POSITION, Kind, Record, WireError, frame, split_position

# The embedded broker compares each message with every topic, so a large network must send it fewer
# messages. For each node beyond the first few, packets are held this much longer to share one.
_FEW_NODES, _HOLD_SECONDS_A_NODE = 32, 0.00025
# This bounds memory while the broker is away. The oldest posted messages are then dropped.
_MOST_POSTED = 4096


class MqttCarrier(ConnectedCarrier):
    """This carrier publishes to each node's own topic: posted records first, then link by link."""

    def __init__(self, endpoint: Endpoint, plan: Plan, session: Session, owner: Owner) -> None:
        super().__init__(endpoint, plan, session, owner)
        links_at = plan.wiring.blueprint.links_at
        self._senders = {
            link: LinkSender(link, len(links_at[self._links[link].head][0]))
            for link in self._outgoing
        }
        self._turns = deque(self._senders)
        self._reassemblies: defaultdict[int, Reassembly] = defaultdict(Reassembly)
        self._posted: deque[tuple[int | None, bytes]] = deque(maxlen=_MOST_POSTED)
        further_nodes = max(0, len(self._number) - _FEW_NODES) if endpoint.is_embedded else 0
        self._hold_seconds, self._held = further_nodes * _HOLD_SECONDS_A_NODE, list[Message]()

    @property
    def is_drained(self) -> bool:
        return not self._posted

    @property
    def lost(self) -> int:
        return super().lost + sum(sender.dropped for sender in self._senders.values())

    def post(self, node: int | None, record: bytes) -> None:
        # The parts of a filter's keys share messages, since they would otherwise be hundreds.
        is_next_part = record[3] == Kind.KEYS and self._posted and self._posted[-1][0] == node
        if is_next_part and len(self._posted[-1][1]) + len(record) <= self._room:
            record = self._posted.pop()[1] + record
        self._posted.append((node, record))
        self._has_work.set()

    def send(self, message: Message) -> None:
        self._held.append(message)
        if not self._hold_seconds:
            self._release()
        elif len(self._held) == 1:
            loop = asyncio.get_running_loop()
            loop.call_later(-loop.time() % self._hold_seconds, self._release)

    def _release(self) -> None:
        for message in self._held:
            self._senders[message._link].add(self._packets.write(message), self._room)
        self._held.clear()
        self._has_work.set()

    def _next_message(self) -> tuple[int | None, bytes] | None:
        if self._posted:
            return self._posted.popleft()
        for _ in range(len(self._turns)):
            self._turns.rotate()
            link = self._turns[0]
            if message := self._senders[link].take(self._owner.transfer_id, self._room):
                return self._number[self._links[link].head], message
        return None

    def _tick(self) -> None:
        for link, sender in self._senders.items():
            if sender.in_flight:  # posted records go first, so no packet overtakes the probe
                probe = sender.record(self._owner.transfer_id, Kind.PROBE)
                self.post(self._number[self._links[link].head], probe)
        self._owner.tick()

    def _receive(self, record: Record) -> None:
        is_flow_control = record.kind in (Kind.FRAGMENT, Kind.PROBE, Kind.CREDIT)
        if not is_flow_control or record.transfer != self._owner.transfer_id:
            self._take(record)
            return
        link, sequence, rest = split_position(record)
        position = POSITION.pack(link, sequence)
        if record.kind == Kind.FRAGMENT:
            self._check_new(link, sequence)
            if (body := self._reassemblies[link].take(sequence, rest)) is not None:
                _, message = self._packets.read(record._replace(body=position + body))
                message.sender = self._links[link].tail
                self._owner.on_packet(message)
        elif record.kind == Kind.PROBE and link in self._trackers and not rest:
            self._trackers[link].reach(sequence)
            credit = frame(Kind.CREDIT, record.transfer, position)
            self.post(self._number[self._links[link].tail], credit)
        elif record.kind == Kind.CREDIT and link in self._senders and not rest:
            self._senders[link].credit(sequence)
            self._has_work.set()
        else:
            raise WireError("too long, or not on this node's link")
