"""The trapping scheme follows Silva, Kschischang and Kötter (2010)."""

from typing import Any

import numpy as np

from codec.code import Code, Protection, trap_margin
from codec.errors import DecodeError, flag
from codec.field import Symbols
from codec.keystream import FreshSecret
from codec.trap import Trap


class TrappingCode(Code):
    """The keyed trap cancels the errors, and s known rows stand in for the packets that it costs.

    The known rows are zero in a keyed basis: the last s rows are Q times the others. Literal zero
    rows would not replace missing packets unless the source had mixed them first. With exactly s
    dimensions to replace, the square system that remains is singular about once in q.

    If `masked`, a fresh secret is added to those rows. Without it every column of the payload obeys
    Q, and an error that copies one erases just what the known rows cannot replace.
    """

    scheme = "trapping"
    options = ("trap_size", "masked")

    def __init__(
        self, *, trap_size: int | None = None, masked: bool = False, **shared: Any
    ) -> None:
        super().__init__(**shared)
        field, rank = self.field, self.error_rank
        self._trap = Trap(self, trap_size, self._keys.child("trap"))
        self.trap_size = self._trap.size
        self._data_rows = self.generation_size - rank
        self._known = self._keys.child("known rows").symbols(field, rank, self._data_rows)
        mask = FreshSecret(self._keys.child("mask"), field, rank, self._trap.body_symbols)
        self._mask = mask if flag("masked", masked) and rank else None

    @classmethod
    def protection(cls, *, erased: int, injected: int, **shape: Any) -> Protection:
        return Protection(erased, injected + trap_margin(shape["field"]))

    @property
    def message_symbols(self) -> int:
        return self._data_rows * self._trap.body_symbols

    def encode_symbols(self, message: Symbols, generation: int) -> Symbols:
        data = message.reshape(self._data_rows, -1)
        known = self.field.matmul(self._known, data)
        if self._mask is not None:
            known = self.field.add(known, self._mask(generation))
        return self._trap.seal(np.concatenate([data, known]), generation)

    def decode_symbols(self, received: Symbols, generation: int) -> Symbols:
        field, rows = self.field, self._data_rows
        part = self._trap.uncorrupted_part(received, generation)
        on_data = field.add(
            part.headers[:, :rows], field.matmul(part.headers[:, rows:], self._known)
        )
        # All elimination is on headers, so the payloads pass through one product.
        reduced, pivots = field.echelon(np.concatenate([on_data, part.coefficients], axis=1))
        if len(pivots) < rows or pivots[rows - 1] >= rows:
            raise DecodeError("the known rows do not replace the missing dimensions")
        coefficients = reduced[:rows, rows:]
        data = field.matmul(coefficients, self._trap.bodies(part.packets))
        if self._mask is None:
            return data
        on_mask = field.matmul(coefficients, part.packets[:, rows : self.generation_size])
        return field.subtract(data, field.matmul(on_mask, self._mask(generation)))

    def syndromes(self, packets: Symbols, generation: int) -> Symbols:
        return self._trap.syndromes(packets, generation)

    def forge(self, packet: Symbols, generation: int) -> Symbols:
        return self._trap.forge(packet, generation)
