"""For RLNC, a gossiping node adds a defence, and the time that a filter's checks take."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from functools import partial

from codec.field.combinations import RandomCombinations
from emulator.coding.relays import avoids_zero
from emulator.network.packet import Message
from emulator.planning.codes import has_trap
from emulator.planning.gossip import GossipPlan
from emulator.protocols.gossip.defences import Commitments, TrapCheck
from emulator.protocols.gossip.messages import MessageKind, MessageSigner, body_of
from emulator.protocols.gossip.peer import Peer
from emulator.protocols.gossip.rlnc import Recoded
from emulator.protocols.programs import ProtocolNode

# What a sink that cannot decode suggests, by whether its scheme has a trap.
_ADVICE = {
    False: 'the scheme has no trap to stop pollution, which code.scheme = "sparse-graph" has',
    True: 'pollution passed the trap, as an insider\'s does; set filters.nodes = "all"',
}


class CodedPeer(Peer):
    """A filter checks packets against the source's commitments, and a sink with its trap.

    Where there are filters, every node sends a neighbour the commitments before its first packet.
    """

    holdings: Sequence[Recoded]

    def __init__(
        self,
        node: ProtocolNode,
        plan: GossipPlan,
        sizes: Sequence[int],
        signer: MessageSigner,
        commitments: Commitments | None,
    ) -> None:
        code, self._commitments = node.code, commitments
        self.is_filter = node.name in plan.wiring.filtering
        self._has_trap = node.is_sink and has_trap(code)
        least = int(avoids_zero(code.field.order))
        combinations = RandomCombinations(code.field, code.packet_symbols, node.rng, least)
        is_checked = self.is_filter or self._has_trap or node.is_source
        holdings = [
            Recoded(code, number, combinations, decodes=node.is_sink, is_checked=is_checked)
            for number in range(len(sizes))
        ]
        for number, holding in enumerate(holdings):
            holding.check = TrapCheck(code, number) if self._has_trap else None
            holding.checks_late_packets = plan.has_pollution
        super().__init__(node, holdings, sizes, signer, plan.round_trip)
        # The signed commitments by generation, and the neighbours that are taken to have them.
        self._signed: dict[int, bytes] = {}
        self._informed: set[tuple[str, int]] = set()
        # A filter's packets that came before their commitments, and those that wait for a check.
        self._early: defaultdict[int, list[Message]] = defaultdict(list)
        self._unchecked: deque[Message] = deque()
        self._check_time, self._checked_at = plan.scenario.filters.check_time, math.inf

    def act(self, now: float) -> float:
        while now >= self._checked_at:
            super().take_packet(self._unchecked.popleft())
            # A packet of a generation that is complete needs no check.
            while self._unchecked and self.holdings[self._unchecked[0].generation].is_done:
                super().take_packet(self._unchecked.popleft())
            self._checked_at += self._check_time if self._unchecked else math.inf
        return min(super().act(now), self._checked_at)

    def take_packet(self, message: Message) -> None:
        generation = message.generation
        if not self.is_filter or self.holdings[generation].is_done:
            super().take_packet(message)
        elif generation not in self._signed:  # it keeps at most a generation until it can check
            if len(early := self._early[generation]) < self.node.code.generation_size:
                early.append(message)
            else:
                self.count("duplicate", message)
        else:
            self._unchecked.append(message)
            self._checked_at = min(self._checked_at, self.node.now + self._check_time)

    def take_control(self, message: Message) -> None:
        peer, generation = message.sender, message.generation
        if message.data[0] != MessageKind.COMMITMENTS:
            if body_of(message.data):  # the neighbour may lack the commitments too
                self._informed.discard((peer, generation))
            super().take_control(message)
            return
        self._informed.add((peer, generation))
        if self._commitments is not None and generation not in self._signed:
            self._signed[generation] = message.data
            if self.is_filter:
                keys = self._commitments.read(body_of(message.data))
                self.holdings[generation].check = partial(self._commitments.check, keys)
            for early in self._early.pop(generation, ()):
                self.take_packet(early)

    def note_gain(self, generation: int) -> None:
        holding = self.holdings[generation]
        if self.node.is_source and self._commitments is not None:
            body = self._commitments.commit(holding.packets)
            self._signed[generation] = self.signer.sign(MessageKind.COMMITMENTS, generation, body)
        if holding.failure:
            self.node.note_failure(f"{holding.failure} ({_ADVICE[self._has_trap]})")
            # Any packet that it took may have been the polluted one.
            polluted_bytes = holding.packets.size * self.symbol_bits // 8
            self.received.update(innovative=-polluted_bytes, polluted=polluted_bytes)
        super().note_gain(generation)

    def send_packet(self, peer: str, generation: int) -> None:
        if generation in self._signed and (peer, generation) not in self._informed:
            self._informed.add((peer, generation))
            self.node.send(peer, self._signed[generation], generation)
        else:
            super().send_packet(peer, generation)
