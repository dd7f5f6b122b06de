"""Flow control on one link, so that a broker's queue for a node never fills.

Packets are numbered on each link. A probe carries the sender's next number, and the receiver
returns it as credit. The broker keeps order, so by then all earlier packets have come or are lost.
The sender stays within a window of its credit, and probes again when none comes.
"""

import secrets
from collections import deque

from emulator.network.packet import Burst, Packet

# Mosquitto's default limit is 1,000 messages a client. The rest is left for control messages.
NODE_WINDOW = 640
# Beyond so many unanswered messages, packets wait and share the next: a slow broker then gets
# fewer and fuller messages.
SMALL_MESSAGES = 4
_MODULUS = 1 << 32
_JUST_BEHIND = _MODULUS - (1 << 20)


def link_window(in_degree: int) -> int:
    return max(1, NODE_WINDOW // in_degree)


class Outlet:
    """The sending side. It starts at a random number, so that a restart does not look like loss."""

    def __init__(self, window: int, backlog: int) -> None:
        self._window = window
        self._unanswered: deque[int] = deque()  # the packets in each message
        self._unprobed = 0
        self.waiting: deque[tuple[Packet, Burst]] = deque(maxlen=backlog)
        self.sequence = secrets.randbelow(_MODULUS)
        self.in_flight = 0

    def take(self, batch: int) -> list[tuple[int, tuple[Packet, Burst]]]:
        """The packets of the next message, each with its number; none if they must wait."""
        count = min(batch, len(self.waiting), self._window - self.in_flight)
        if count == 0 or (count < batch and len(self._unanswered) >= SMALL_MESSAGES):
            return []
        packets = [((self.sequence + i) % _MODULUS, self.waiting.popleft()) for i in range(count)]
        self.sequence = (self.sequence + count) % _MODULUS
        self.in_flight += count
        self._unanswered.append(count)
        return packets

    def probe_is_due(self) -> bool:
        """Whether the message just taken should end with a probe."""
        self._unprobed += 1
        if 2 * self._unprobed < SMALL_MESSAGES and self.in_flight < self._window:
            return False
        self._unprobed = 0
        return True

    def credit(self, reached: int) -> None:
        while self.in_flight > (self.sequence - reached) % _MODULUS:
            self.in_flight -= self._unanswered.popleft()


class Inlet:
    """The receiving side. `lost` counts the numbers that the transport skipped."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._expected: int | None = None
        self.lost = 0

    def advance(self, sequence: int, *, is_packet: bool) -> None:
        gap = 0 if self._expected is None else (sequence - self._expected) % _MODULUS
        if gap < _JUST_BEHIND:  # otherwise it is a duplicate
            self.lost += gap if gap <= self._window else 0
            self._expected = (sequence + is_packet) % _MODULUS
