"""A multicast node's outgoing links get their share of slots in every round."""

from emulator.coding.relays import Relay
from emulator.coding.slots import slots_in_round
from emulator.network.node import Node
from emulator.network.packet import Message
from emulator.planning.plan import MulticastPlan
from emulator.planning.timing import SPARE_QUEUE
from emulator.protocols.multicast.generations import PacketFeed
from emulator.protocols.multicast.header import Burst

# A link's backlog may be so many seconds longer than a window and a round trip, as it is after a
# stall of the host. Only a flood of forged packets makes it longer still.
STALL_BACKLOG = 1.0


class Outlets:
    """The outlets of a node send its rounds, and count as `rejected` those of a forged flood."""

    def __init__(self, node: Node, plan: MulticastPlan) -> None:
        wiring, self._name, self._carries_remainder = plan.wiring, node.name, plan.carries_remainder
        self._outlets = []
        for link in (link for links in node._links_to.values() for link in links):
            share, width = wiring.shares[link.index], wiring.widths[link.index]
            queue, limit = None, link.spec.model.queue
            if wiring.can_fall_behind(link.index):
                queue = width + SPARE_QUEUE if limit is None else min(width + SPARE_QUEUE, limit)
            self._outlets.append((link, link.index, width, share if share % 1 else None, queue))
        self._longest_backlog = plan.window * plan.attempt_seconds + plan.round_trip + STALL_BACKLOG
        self.rejected = 0

    def send_round(
        self, burst: Burst, number: int, time: float, coder: Relay | PacketFeed | None, now: float
    ) -> None:
        """Fill the slots of the round with this number, which the source sent at `time`."""
        name, generation = self._name, burst.attempt.generation
        for link, index, width, fractional_share, queue in self._outlets:
            if link.free_at - now > self._longest_backlog:
                self.rejected += 1
                continue
            slot = number * width
            if fractional_share is None:
                end = slot + width
            else:
                shift = burst.position - burst.first if self._carries_remainder else 0
                end = slot + slots_in_round(fractional_share, number + shift)
            # A link that has slowed down takes only the packets that it has time for.
            while slot < end and (queue is None or link.room_at(queue, now) <= now):
                symbols = None if coder is None else coder.emit(index, slot)
                if symbols is not None or link.attackers:  # an attacker needs no packet of ours
                    link.send(Message(name, symbols, generation, index, (burst, slot, time)), now)
                slot += 1

    def room_at(self, now: float) -> float:
        """The earliest time at which some link can take another packet."""
        return min(
            now if queue is None else link.room_at(queue, now) for link, *_, queue in self._outlets
        )
