"""How the ranks of what a node holds grow, packet by packet."""

from typing import NamedTuple

import numpy as np

from codec import Field
from codec.field import Symbols
from codec.field.backend import Indices


class Growth(NamedTuple):
    """The clean and the foreign dimensions among the first 0, 1, 2, ... packets."""

    clean: Indices
    junk: Indices

    @classmethod
    def of(cls, field: Field, headers: Symbols, errors: Symbols) -> "Growth":
        """`errors` has a row for each packet, linear in it, and zero if the packet is clean."""
        if not np.count_nonzero(errors):
            return cls(field.prefix_ranks(headers), np.zeros(len(headers) + 1, np.int64))
        junk = field.prefix_ranks(errors)
        return cls(field.prefix_ranks(np.concatenate([headers, errors], axis=1)) - junk, junk)

    @classmethod
    def by_round(
        cls, field: Field, headers: Symbols, errors: Symbols, rounds: Indices, end: int
    ) -> "Growth":
        """After 0, 1, ... `end` rounds, given the round of each packet."""
        order = rounds.argsort(kind="stable")
        counts = rounds[order].searchsorted(np.arange(end + 1))
        clean, junk = cls.of(field, headers[order], errors[order])
        return cls(clean[counts], junk[counts])
