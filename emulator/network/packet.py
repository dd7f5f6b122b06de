"""The unit that links carry."""

from dataclasses import dataclass

from codec.field import Symbols


@dataclass(slots=True)
class Packet:
    """One slot of a link, in one attempt at a generation. Packets are shared: never change one.

    A link of capacity c has c slots a round, numbered from 0 in each attempt. `symbols` is the
    coefficient header followed by the payload. It is None for an empty slot, which is how a
    receiver sees that a round has passed with nothing in it.
    """

    generation: int
    attempt: int
    slot: int
    symbols: Symbols | None

    def carrying(self, symbols: Symbols | None) -> "Packet":
        """The same slot with other contents."""
        return Packet(self.generation, self.attempt, self.slot, symbols)


#: Packets to send, each with the index of its link in the network.
Outgoing = list[tuple[int, Packet]]
