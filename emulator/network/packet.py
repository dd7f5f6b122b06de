"""Links carry packets, which nodes see as a `Message` and attacks as a `Packet`."""

from dataclasses import dataclass, field
from typing import Any

from codec.field import Symbols

#: The link index of a message that came out of band.
OUT_OF_BAND = -1


@dataclass(slots=True, eq=False)
class Message:
    """A message is a packet as a node receives it, from the neighbour named `sender`.

    `data` is bytes, or an array of field symbols for a coded packet. `generation` is the number
    that the sender gave it, which neither attackers nor noise can change.
    """

    sender: str
    data: Any
    generation: int = 0
    #: The index of the link that carries it.
    _link: int = field(default=OUT_OF_BAND, repr=False)
    #: The header of a built-in protocol, which the network passes on unread.
    _stamp: Any = field(default=None, repr=False)
    #: When it arrives, which the receiving node sets.
    _arrival: float = field(repr=False, init=False)


@dataclass(slots=True)
class Packet:
    """This is a packet as an attack sees it. It is shared, so an attack must not modify it.

    `symbols` is the coefficient header followed by the payload. In a multicast, `slot` numbers a
    link's turns to send within one attempt at the generation, and `symbols` is None if the
    attacking node has nothing to send in that turn. Under other protocols `attempt` is 0, and
    `slot` counts the packets on the link.
    """

    generation: int
    attempt: int
    slot: int
    symbols: Symbols | None

    def carrying(self, symbols: Symbols | None) -> "Packet":
        """Return a packet for the same slot with other symbols."""
        return Packet(self.generation, self.attempt, self.slot, symbols)
