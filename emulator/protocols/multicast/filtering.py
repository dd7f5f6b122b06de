"""A filter stands before a node's program, and drops polluted packets once it has their keys."""

import math
from collections.abc import Awaitable
from dataclasses import dataclass, field

from codec import Code
from codec.field import Symbols
from emulator.coding.filter import NullKeyCheck
from emulator.network.network import EmulatedNetwork
from emulator.network.node import Node
from emulator.network.packet import OUT_OF_BAND, Message
from emulator.planning.plan import MulticastPlan
from emulator.protocols.multicast.header import KeyRequest, remembered
from emulator.results.traffic import Sightings

#: Packets that wait for their keys may take so many bytes, each with this overhead.
MAX_WAITING_BYTES, _MESSAGE_BYTES = 1 << 26, 512
#: One request asks for the keys of at most so many generations, so that it fits a datagram.
MOST_ASKED = 16
#: On a real transport, keys count as lost when they are so many seconds late. A busy host would
#: otherwise be asked to send keys that are on their way.
LATE_SECONDS = 0.5


@dataclass
class _Waiting:
    """These packets wait for their generation's keys, which count as lost from a given time."""

    late_at: float
    messages: list[Message] = field(default_factory=list)


class Filter:
    """A filter passes on what its node receives, but of a polluted packet only the stamp.

    It counts the packets `dropped`, and as `rejected` those whose keys did not come in time.
    """

    def __init__(
        self,
        network: EmulatedNetwork[Node],
        name: str,
        plan: MulticastPlan,
        code: Code,
        matrix: Symbols,
        sightings: Sightings,
    ) -> None:
        self._network, self._node, self._plan = network, network[name], plan
        self._check, self._sightings = NullKeyCheck(code, matrix), sightings
        self._keys: dict[int, Symbols] = {}
        self._waiting: dict[int, _Waiting] = {}
        self._room = math.inf
        if plan.is_real_time:  # in memory nobody can forge a generation whose keys never come
            packet_bytes = code.packet_symbols * code.field.dtype.itemsize
            self._room = MAX_WAITING_BYTES // (packet_bytes + _MESSAGE_BYTES)
        self._ask_at = math.inf
        self.dropped = self.rejected = 0

    def wait(self, until: float, for_packets: bool) -> Awaitable[None]:
        return self._node._waiter(min(until, self._ask_at), for_packets)

    def take(self, now: float) -> list[Message]:
        passed: list[Message] = []
        for message in self._node._arrived(now):
            if message._stamp is None:
                passed += self._learn(message.generation, message.data)
            elif message._link == OUT_OF_BAND:
                passed.append(message)
            elif (keys := self._keys.get(message.generation)) is not None:
                passed.append(self._checked(message, keys))
            else:
                self._hold(message)
        if now >= self._ask_at:
            self._ask_for_keys(now)
        return passed

    def _checked(self, message: Message, keys: Symbols) -> Message:
        if self._check.are_polluted(keys, message.data[None])[0]:
            self._sightings.polluted.add(message._link)
            self.dropped += 1
            message.data = None
        else:
            self._sightings.checked.add(message._link)
        return message

    def _learn(self, generation: int, keys: Symbols) -> list[Message]:
        """Take a generation's keys, and return the packets that have waited for them."""
        self._keys.pop(generation, None)
        self._keys[generation] = keys
        if len(self._keys) > remembered(self._plan.window):
            del self._keys[next(iter(self._keys))]
        return [self._checked(message, keys) for message in self._release(generation)]

    def _hold(self, message: Message) -> None:
        late_at = self._node.now + self._plan.key_delays[self._node.name] + LATE_SECONDS
        self._waiting.setdefault(message.generation, _Waiting(late_at)).messages.append(message)
        self._ask_at, self._room = min(self._ask_at, late_at), self._room - 1
        while self._room < 0:
            self.rejected += len(self._release(next(iter(self._waiting))))

    def _release(self, generation: int) -> list[Message]:
        messages = self._waiting.pop(generation, _Waiting(0)).messages
        self._room += len(messages)
        return messages

    def _ask_for_keys(self, now: float) -> None:
        """Ask for the keys that are late, and give up those that a forged number made it expect."""
        for generation, waiting in list(self._waiting.items()):
            if now > waiting.late_at + self._plan.scenario.transport.timeout:
                self.rejected += len(self._release(generation))
        if late := [number for number, held in self._waiting.items() if now >= held.late_at]:
            late.sort(key=lambda number: -len(self._waiting[number].messages))
            request = Message(self._node.name, KeyRequest(late[:MOST_ASKED]))
            self._network._send_out_of_band(self._plan.wiring.network.source, request, 0.0)
        self._ask_at = now + LATE_SECONDS if self._waiting else math.inf
