"""The keyed trap, which tells a sink the combinations of its packets that are clean."""

from typing import NamedTuple

import numpy as np

from codec.code import Code, trap_margin
from codec.errors import DecodeError, whole_number
from codec.field import Symbols
from codec.field.backend import Indices
from codec.keystream import KeyStream


class CleanPart(NamedTuple):
    """Independent clean packets, as `weights @ packets`, whose headers are in echelon form."""

    weights: Symbols
    packets: Symbols
    headers: Symbols
    pivots: Indices


class Trap:
    """The last v symbols of every true packet are (header, body) · K, for a secret K.

    That relation survives recoding. Errors of rank t ≤ v that were made without the key break it
    in t independent ways, except with probability about q^-(v - t + 1). The rows of K that meet
    the header differ by generation, so that a replayed packet is an error like any other.
    """

    def __init__(self, code: Code, size: int | None, keys: KeyStream) -> None:
        self._field = code.field
        self._header = code.generation_size
        self._error_rank = code.error_rank
        self._keys = keys
        if size is None:
            size = min(code.error_rank + trap_margin(code.field), code.payload_symbols)
        self.size = whole_number("trap_size", size, 0, code.payload_symbols)
        self.body_symbols = code.payload_symbols - self.size
        body_key = keys.child("body").symbols(self._field, self.body_symbols, self.size)
        minus_one = self._field.negative(self._field.identity(self.size))
        self._payload_check = np.concatenate([body_key, minus_one])
        self._latest = -1, self._payload_check

    def seal(self, body: Symbols, generation: int, headers: Symbols | None = None) -> Symbols:
        """The payloads for these bodies. Headers are the identity unless given."""
        header_part = self._check(generation)[: self._header]
        if headers is not None:
            header_part = self._field.matmul(headers, header_part)
        payloads = np.empty((len(body), self.body_symbols + self.size), body.dtype)
        payloads[:, : self.body_symbols] = body
        body_part = self._field.matmul(
            payloads[:, : self.body_symbols], self._payload_check[: self.body_symbols]
        )
        payloads[:, self.body_symbols :] = self._field.add(header_part, body_part)
        return payloads

    def forge(self, packet: Symbols, generation: int) -> Symbols:
        header, body = packet[None, : self._header], self.bodies(packet[None])
        return np.concatenate([header[0], self.seal(body, generation, header)[0]])

    def bodies(self, packets: Symbols) -> Symbols:
        return packets[:, self._header : self._header + self.body_symbols]

    def syndromes(self, packets: Symbols, generation: int) -> Symbols:
        return self._field.matmul(packets, self._check(generation))

    def clean_part(self, received: Symbols, generation: int) -> CleanPart:
        """Cancel the errors. Fails if that leaves more than s header dimensions unknown."""
        field = self._field
        if len(received) > received.shape[1]:
            received = field.row_space(received)  # bounds the identity block below
        syndromes = self.syndromes(received, generation)
        blocks = [syndromes, received[:, : self._header], field.identity(len(received))]
        reduced, pivots = field.echelon(np.concatenate(blocks, axis=1))
        end = self.size + self._header
        first, last = np.searchsorted(pivots, (self.size, end)).tolist()
        erased = self._header - (last - first)
        if erased > self._error_rank:
            raise DecodeError(
                f"the error rank is {erased}, and the code is built for {self._error_rank}"
            )
        rows = reduced[first:last]
        return CleanPart(
            rows[:, end:], received, rows[:, self.size : end], pivots[first:last] - self.size
        )

    def _check(self, generation: int) -> Symbols:
        """K above -I, which takes every true packet of the generation to zero."""
        latest, check = self._latest
        if latest != generation:
            keys = self._keys.child("header", generation)
            header_key = keys.symbols(self._field, self._header, self.size)
            check = np.concatenate([header_key, self._payload_check])
            self._latest = generation, check
        return check
