"""A holding is what a gossiping node has of one generation, whichever strategy it follows."""

from abc import ABC, abstractmethod
from typing import Any, Literal

Verdict = Literal["innovative", "duplicate", "polluted"]


class Holding(ABC):
    """A holding keeps the packets of a generation, and tracks what each neighbour has."""

    #: Whether a node sends all to one neighbour before the next, instead of taking turns.
    serves_one_at_a_time = False
    #: Whether the node wants no more packets.
    is_done = False
    #: Whether the node holds enough to complete any neighbour.
    is_full = False
    #: The generation's bytes, from the time of decoding until the node has delivered them.
    data: bytes | None = None
    #: Why the generation could not be decoded, once that is final.
    failure = ""

    @abstractmethod
    def fill(self, data: bytes) -> None:
        """At the source: hold the whole generation."""

    @abstractmethod
    def add(self, peer: str, packet: Any, is_from_done: bool) -> Verdict:
        """Take a neighbour's packet. `is_from_done` says that the neighbour has reported "done"."""

    @abstractmethod
    def can_help(self, peer: str) -> bool:
        """Whether the node has a packet that may be new to this neighbour."""

    @abstractmethod
    def packet_for(self, peer: str) -> Any:
        """The next packet for this neighbour, which then counts as sent."""

    @abstractmethod
    def lacking(self) -> int:
        """What the node still lacks, as a number above zero that `note_lacking` understands."""

    @abstractmethod
    def note_lacking(self, peer: str, lacking: int) -> None:
        """Take a neighbour's status, which overrides the record of what was sent to it."""
