"""A multicast runs in rounds, and each link has a share of slots in every round.

A slot is a turn to send one packet. Slots are numbered from 0 in each attempt, with `width`
numbers for every round. If the share is a fraction, some rounds leave their last number unused.
"""

import math

#: A link's index in the network, and a slot on that link.
Slot = tuple[int, int]

# A rounding error of up to this size in a link's share must not add or drop a slot.
SHARE_ROUNDING = 1e-9
# The sum of a share over many rounds has a larger error.
SUM_ROUNDING = 1e-6


def width(share: float) -> int:
    """The most slots that a link with this share has in a round."""
    return math.ceil(share - SHARE_ROUNDING)


def slots_in_round(share: float, number: int) -> int:
    """The slots that a link with this share has in the round with this number.

    >>> [slots_in_round(1.25, number) for number in range(4)]
    [1, 1, 1, 2]
    """
    before = number * share + SUM_ROUNDING
    return int(before + share) - int(before)
