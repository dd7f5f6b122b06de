"""Any node but the source: packet in, packets out."""

from collections.abc import Callable

from codec.field import Symbols
from emulator.network.packet import Outgoing, Packet
from emulator.network.relays import Relay, RelayContext

#: Called with the generation, the attempt and the packets, once all of an attempt's slots are in.
Deliver = Callable[[int, int, list[Symbols]], None]


class _Attempt:
    __slots__ = ("missing", "packets", "relay", "round", "seen")

    def __init__(self, relay: Relay | None, rounds: int, slots_a_round: int) -> None:
        self.relay = relay
        self.seen = bytearray(rounds * slots_a_round)
        self.missing = [slots_a_round] * rounds + [-1]
        self.round = 0
        self.packets: list[Symbols] = []


class Node:
    """Keeps rounds: it sends round r of an attempt when all its incoming links have finished r.

    An attempt is freed after its last round. No more than 2·window + 8 are ever open, whatever
    numbers the packets claim; `refused` counts what was repeated, out of range or pushed out.
    """

    def __init__(
        self, context: RelayContext, relay: type[Relay], window: int, deliver: Deliver | None
    ) -> None:
        self._context, self._relay, self._deliver = context, relay, deliver
        self._rounds = context.rounds
        self._limit = 2 * window + 8
        self._inputs: dict[int, tuple[int, int]] = {}
        self._slots_a_round = 0
        for link, capacity in context.inputs.items():
            self._inputs[link] = capacity, self._slots_a_round * self._rounds
            self._slots_a_round += capacity
        self._outputs = [
            (link, capacity, offset)
            for link, capacity in context.outputs.items()
            for offset in range(capacity)
        ]
        self._open: dict[tuple[int, int], _Attempt] = {}
        self._closed: dict[tuple[int, int], None] = {}
        self.refused = 0

    def receive(self, link: int, packet: Packet) -> Outgoing:
        generation, attempt, slot = packet.generation, packet.attempt, packet.slot
        capacity, first = self._inputs[link]
        number = slot // capacity
        state = None
        if 0 <= number < self._rounds:
            state = self._open.get((generation, attempt)) or self._begin((generation, attempt))
        if state is None or state.seen[first + slot]:
            self.refused += 1
            return []
        state.seen[first + slot] = 1
        relay, missing = state.relay, state.missing
        missing[number] -= 1
        if packet.symbols is not None:
            if relay is not None:
                relay.store(link, slot, packet.symbols)
            if self._deliver is not None:
                state.packets.append(packet.symbols)

        outgoing: Outgoing = []
        number = state.round
        while not missing[number]:
            if relay is not None:
                for link, capacity, offset in self._outputs:
                    slot = number * capacity + offset
                    outgoing.append(
                        (link, Packet(generation, attempt, slot, relay.emit(link, slot)))
                    )
            number += 1
        state.round = number
        if number == self._rounds:
            self._finish(generation, attempt)
        return outgoing

    def _begin(self, key: tuple[int, int]) -> _Attempt | None:
        if key in self._closed:
            return None
        if len(self._open) == self._limit:
            # A forged number brings one packet, so those go before the oldest real attempt.
            lone = (other for other, state in self._open.items() if state.seen.count(1) == 1)
            self.refused += self._open.pop(next(lone, next(iter(self._open)))).seen.count(1)
        relay = self._relay(self._context) if self._outputs else None
        state = self._open[key] = _Attempt(relay, self._rounds, self._slots_a_round)
        return state

    def _finish(self, generation: int, attempt: int) -> None:
        state = self._open.pop((generation, attempt))
        self._closed[generation, attempt] = None
        if len(self._closed) > self._limit:
            del self._closed[next(iter(self._closed))]
        if self._deliver is not None:
            self._deliver(generation, attempt, state.packets)
