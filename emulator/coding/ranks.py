"""The ranks of what a node holds grow packet by packet."""

from typing import NamedTuple

import numpy as np

from codec import Field
from codec.field import Symbols
from codec.field.backend import Indices


class Growth(NamedTuple):
    """A growth lists the uncorrupted and injected dimensions of the first 0, 1, 2, ... packets."""

    clean: Indices
    injected: Indices

    @classmethod
    def of(cls, field: Field, headers: Symbols, errors: Symbols) -> "Growth":
        """A packet's row in `errors` is linear in it, and zero if it is uncorrupted."""
        if not np.count_nonzero(errors):
            return cls(field.prefix_ranks(headers), np.zeros(len(headers) + 1, np.int64))
        injected = field.prefix_ranks(errors)
        total = field.prefix_ranks(np.concatenate([headers, errors], axis=1))
        return cls(total - injected, injected)

    @classmethod
    def by_round(
        cls, field: Field, headers: Symbols, errors: Symbols, rounds: Indices, end: int
    ) -> "Growth":
        """The ranks after 0, 1, ... `end` rounds, given the round of each packet."""
        order = rounds.argsort(kind="stable")
        counts = rounds[order].searchsorted(np.arange(end + 1))
        clean, injected = cls.of(field, headers[order], errors[order])
        return cls(clean[counts], injected[counts])
