"""The keyed trap tells a sink which combinations of its packets are uncorrupted."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from codec.code import Code, trap_margin
from codec.errors import DecodeError, whole_number
from codec.field import Symbols
from codec.field.backend import Indices
from codec.keystream import FreshSecret, KeyStream


class UncorruptedPart(NamedTuple):
    """`coefficients @ packets` is a basis of the uncorrupted packets, with reduced `headers`."""

    coefficients: Symbols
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
        if size is None:
            size = min(code.error_rank + trap_margin(code.field), code.payload_symbols)
        self.size = whole_number("trap_size", size, 0, code.payload_symbols)
        self.body_symbols = code.payload_symbols - self.size
        self._header_key = FreshSecret(keys.child("header"), self._field, self._header, self.size)
        body_key = keys.child("body").symbols(self._field, self.body_symbols, self.size)
        minus_one = self._field.negative(self._field.identity(self.size))
        # By columns, which is how a product with so few of them reads it.
        self._payload_check = np.asfortranarray(np.concatenate([body_key, minus_one]))

    def seal(self, body: Symbols, generation: int, headers: Symbols | None = None) -> Symbols:
        """The payloads for these bodies. Headers are the identity unless given."""
        field = self._field
        header_part = self._header_key(generation)
        if headers is not None:
            header_part = field.matmul(headers, header_part)
        body_part = field.matmul(body, self._payload_check[: self.body_symbols])
        return np.concatenate([field._by_rows(body), field.add(header_part, body_part)], axis=1)

    def forge(self, packet: Symbols, generation: int) -> Symbols:
        header, body = packet[None, : self._header], self.bodies(packet[None])
        return np.concatenate([header[0], self.seal(body, generation, header)[0]])

    def bodies(self, packets: Symbols) -> Symbols:
        return packets[:, self._header : self._header + self.body_symbols]

    @cached_property
    def _wide_check(self) -> Symbols:
        return self._field._widened(self._payload_check)

    def syndromes(self, packets: Symbols, generation: int) -> Symbols:
        if len(packets) == 1:  # joining the check matrix would take longer than the product
            field, header = self._field, self._header
            of_payload = field.matmul(packets[:, header:], self._wide_check)[:, : self.size]
            of_header = field.matmul(packets[:, :header], self._header_key(generation))
            return field.add(of_payload, of_header)
        check = np.concatenate([self._header_key(generation).T, self._payload_check.T], axis=1)
        return self._field.matmul(packets, check.T)

    def uncorrupted_part(self, received: Symbols, generation: int) -> UncorruptedPart:
        """Cancel the errors. Fails if that leaves more than s header dimensions unknown."""
        field = self._field
        if len(received) > received.shape[1]:
            received = field.row_space(received)  # bounds the identity block below
        syndromes = self.syndromes(received, generation)
        blocks = [syndromes, received[:, : self._header], field.identity(len(received))]
        reduced, pivots = field.echelon(np.concatenate(blocks, axis=1))
        end = self.size + self._header
        first, last = pivots.searchsorted((self.size, end)).tolist()
        erased = self._header - (last - first)
        if erased > self._error_rank:
            # A trap that is full, or nearly, may have let errors pass unseen.
            bound = "at least " if first + trap_margin(field) >= self.size else ""
            raise DecodeError(
                f"the error rank is {bound}{erased}, and the code is built for {self._error_rank}"
            )
        rows = reduced[first:last]
        return UncorruptedPart(
            rows[:, end:], received, rows[:, self.size : end], pivots[first:last] - self.size
        )
