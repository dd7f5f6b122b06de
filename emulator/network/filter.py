"""Checking single packets with null keys, after Kehdi and Li (2009).

A filter has a secret m × u matrix P. For each generation x, the source sends it x·P. A packet
(h, y) is clean if y·P = h·(x·P), which recoding keeps. Junk made without P passes once in q^u.
"""

from collections.abc import Mapping

import numpy as np

from codec import Code
from codec.field import Symbols
from codec.field.backend import Indices
from codec.keystream import KeyStream
from emulator.network.packet import Mask, Train


def secret_matrix(code: Code, symbols: int, secret: bytes, transfer: bytes) -> Symbols:
    """P, which is fresh for each transfer."""
    keys = KeyStream().child(secret, "filter", transfer)
    return keys.symbols(code.field, code.payload_symbols, symbols)


class Sightings:
    """By link: whether its head has checked any packet from it, and found any to be junk."""

    def __init__(self, links: int) -> None:
        self.checked, self.polluted = np.zeros((2, links), bool)

    def note(self, links: Indices, is_junk: Mask) -> None:
        self.checked[links] = True
        self.polluted[links[is_junk]] = True


class Dealer:
    """The source's side. It holds every filter's P, and counts the bytes of the keys it deals."""

    def __init__(self, code: Code, matrices: Mapping[str, Symbols]) -> None:
        self._field, self._names = code.field, list(matrices)
        self._matrix = np.concatenate(list(matrices.values()), axis=1)
        symbols = code.generation_size * self._matrix.shape[1] // len(matrices)
        self._bytes_each = -(-symbols * (code.field.order - 1).bit_length() // 8)
        self.dealt_bytes = 0

    def deal(self, codeword: Symbols) -> dict[str, Symbols]:
        """Each filter's ℓ × u keys for a generation."""
        keys = self._field.matmul(codeword[:, len(codeword) :], self._matrix)
        self.dealt_bytes += self._bytes_each * len(self._names)
        width = keys.shape[1] // len(self._names)
        return {name: keys[:, i * width : (i + 1) * width] for i, name in enumerate(self._names)}


class Filter:
    """Remembers the keys of the latest `limit` generations, and counts the packets `dropped`."""

    def __init__(self, code: Code, matrix: Symbols, limit: int, sightings: Sightings) -> None:
        self._field, self._matrix, self._limit = code.field, matrix, limit
        self._sightings = sightings
        self._keys: dict[int, tuple[Symbols, float]] = {}
        self.dropped = 0

    def learn(self, generation: int, keys: Symbols, time: float) -> None:
        """Take a generation's keys, which are here from this time on."""
        _, earlier = self._keys.pop(generation, (None, time))
        self._keys[generation] = keys, min(time, earlier)
        if len(self._keys) > self._limit:
            del self._keys[next(iter(self._keys))]

    def knows(self, generation: int) -> bool:
        return generation in self._keys

    def screen(self, train: Train) -> Train:
        """The train with its junk dropped, and with no slot earlier than the keys."""
        field, (keys, time) = self._field, self._keys[train.burst.attempt.generation]
        check = np.concatenate([field.negative(keys), self._matrix])
        is_junk = field.matmul(train.symbols, check).max(axis=1) > 0
        self._sightings.note(train.links[train.filled], is_junk[train.filled])
        self.dropped += int(np.count_nonzero(is_junk & train.filled))
        times, filled = np.maximum(train.times, time), train.filled & ~is_junk
        return Train(train.burst, train.ports, train.places, times, filled, train.symbols)
