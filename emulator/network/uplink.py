"""A node's uplink is one transmitter that all the links out of the node share."""

import math
from dataclasses import dataclass

from emulator.network.link import LATE_WAKING, Link
from emulator.network.packet import Message


@dataclass(slots=True)
class Uplink:
    """An uplink sends a node's packets in the order of their queueing, whatever their link."""

    #: The time that a coded packet takes.
    packet_seconds: float = 0.0
    #: The time at which the last packet that it has accepted will have left.
    free_at: float = -math.inf
    #: Whether a task waits on a real clock for it to be free, and so may wake up late.
    is_awaited: bool = False


class SharedLink(Link):
    """This link lies behind an uplink. A packet starts once both are free, and occupies both.

    The link's own model is never faster than the uplink, so the link decides when a packet ends.
    """

    __slots__ = ("uplink",)
    uplink: Uplink

    def send(self, message: Message, now: float, size: float = 1.0) -> bool:
        uplink = self.uplink
        if uplink.is_awaited and (late := now - uplink.free_at) > 0:
            uplink.is_awaited = late < LATE_WAKING
            now -= late * uplink.is_awaited
        start = max(now, uplink.free_at)
        self.free_at = max(self.free_at, uplink.free_at)
        if is_accepted := super().send(message, now, size):
            uplink.free_at = start + size * uplink.packet_seconds
        return is_accepted
