"""A relay stores each packet, and sends a round on as soon as it is over."""

from functools import partial
from types import SimpleNamespace
from typing import cast

from codec import Code
from emulator.coding.relays import Relay, checked_emit, new_relay, recodes
from emulator.network.node import Node
from emulator.planning.plan import MulticastPlan
from emulator.protocols.multicast.header import Attempt
from emulator.protocols.multicast.inbox import Inbox
from emulator.protocols.multicast.outlets import Outlets
from emulator.protocols.multicast.rounds import UNLIMITED, RoundKeeper
from emulator.registry import is_built_in


class Forwarder:
    """A forwarder is the program of a relay node. It has a `Relay` for each attempt that passes."""

    def __init__(self, node: Node, plan: MulticastPlan, code: Code, seed: int) -> None:
        self._node, self._kind, self._is_trusted = node, plan.relay, is_built_in(plan.relay)
        self._context = plan.relay_context(node.name, code, seed)
        # Recoding relays bound their own memory. No other is given more than an attempt can have.
        slots = plan.most_rounds * sum(self._context.inputs.values())
        most_packets = UNLIMITED if recodes(plan.relay) else slots
        self._rounds = RoundKeeper(plan, node.name, self._begin, most_packets)
        self._outlets = Outlets(node, plan)

    async def run(self, inbox: Inbox) -> None:
        wait, take = inbox
        clock, rounds, send_round = self._node._time, self._rounds, self._outlets.send_round
        while True:
            await wait(rounds.deadline, rounds.needs_packets)
            now = clock()
            for message in take(now):
                if relay := rounds.note(message):
                    _, slot, _ = message._stamp
                    relay.store(message._link, slot, message.data)
            rounds.hand_out(now, send_round)

    @property
    def rejected(self) -> int:
        return self._rounds.rejected + self._outlets.rejected

    def _begin(self, attempt: Attempt) -> Relay:
        relay = new_relay(self._kind, self._context, attempt.generation)
        if self._is_trusted:
            return relay
        emit = partial(checked_emit, relay, self._context)  # a user's packets may be malformed
        return cast(Relay, SimpleNamespace(store=relay.store, emit=emit))
