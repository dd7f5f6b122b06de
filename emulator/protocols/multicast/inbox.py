"""A multicast's program gets its packets from the node, or from a filter or a sink on it."""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from emulator.network.node import Node
from emulator.network.packet import Message


class Inbox(NamedTuple):
    """An inbox splits `Node.receive` in two, so that a program can take many packets at once."""

    #: Waits until a time. If the flag is set, the next packet ends the wait too.
    wait: Callable[[float, bool], Awaitable[None]]
    #: Gives the packets that have come by the present time.
    take: Callable[[float], Sequence[Message]]

    @classmethod
    def of(cls, node: Node) -> "Inbox":
        return cls(node._waiter, node._arrived)
