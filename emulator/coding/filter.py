"""Filters check single packets with null keys, after Kehdi and Li (2009).

A filter has a secret m × u matrix P. For each generation x, the source sends it the keys x·P. A
packet (h, y) is uncorrupted if y·P = h·(x·P), which recoding preserves. A polluted packet that was
made without P passes once in q^u.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from codec import Code
from codec.field import Symbols
from codec.keystream import KeyStream


def secret_matrix(code: Code, symbols: int, secret: bytes, transfer: bytes) -> Symbols:
    """A filter's matrix P, which is fresh for each transfer."""
    keys = KeyStream().child(secret, "filter", transfer)
    return keys.symbols(code.field, code.payload_symbols, symbols)


class KeyDealer:
    """The source's dealer holds every filter's P, and counts the bytes of the keys it deals."""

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


class NullKeyCheck:
    """A filter checks packets against the parity-check matrix that stacks −x·P on P."""

    def __init__(self, code: Code, matrix: Symbols) -> None:
        self._field, self._size, self._width = code.field, code.generation_size, matrix.shape[1]
        self._check = code.field._widened(np.pad(matrix, ((self._size, 0), (0, 0))))
        self._keys: Symbols | None = None

    def are_polluted(self, keys: Symbols, packets: Symbols) -> NDArray[np.bool_]:
        """Which of these packets fail the check, given the keys of their generation."""
        if keys is not self._keys:
            self._keys, self._check[: self._size, : self._width] = keys, self._field.negative(keys)
        return np.asarray(self._field.matmul(packets, self._check).any(axis=1))
