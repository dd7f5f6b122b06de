"""Beside their coding coefficients, a multicast's packets name their attempt, burst and slot."""

from typing import NamedTuple

from codec.code import Protection

SEAL_BYTES = 8
NO_SEAL = bytes(SEAL_BYTES)
#: The numbers of the open generations may span so many windows, so that one unlucky generation
#: does not stop the source.
SPANNED_WINDOWS = 2


class Attempt(NamedTuple):
    """An attempt at one generation comprises the packets that may be mixed with each other.

    `sizes` are those of its code. If the source has learnt them, `seal` proves that it chose them.
    """

    generation: int
    number: int
    sizes: Protection
    seal: bytes = NO_SEAL


class Burst(NamedTuple):
    """A burst is a run of consecutive rounds of an attempt, from its round `first` on.

    `position` counts all the rounds that the source sent before them, and so orders the bursts. No
    generation before `oldest` will get repair packets, so nodes may forget those.
    """

    attempt: Attempt
    rounds: int
    first: int = 0
    position: int = 0
    oldest: int = 0

    @property
    def end(self) -> int:
        return self.first + self.rounds


#: A packet's burst, its slot on its link, and the time at which the source sent its round.
Stamp = tuple[Burst, int, float]


class KeyRequest(NamedTuple):
    """A filter asks the source for the keys of these generations again."""

    generations: list[int]


def remembered(window: int) -> int:
    """How many attempts, bursts or keys a node keeps, if so many generations may be open."""
    return SPANNED_WINDOWS * window
