"""Error trapping, after Silva, Kschischang and Kötter (2010)."""

from typing import Any

import numpy as np

from codec.code import Code, Protection, trap_margin
from codec.errors import DecodeError
from codec.field import Symbols
from codec.trap import Trap


class TrappingCode(Code):
    """The keyed trap cancels the errors, and s known rows stand in for the packets that it costs.

    The known rows are zero in a keyed basis: the last s rows are Q times the others. Literal zero
    rows would not replace missing packets unless the source had mixed them first. With exactly s
    dimensions to replace, the square system that remains is singular about once in q.
    """

    scheme = "trapping"
    options = ("trap_size",)

    def __init__(self, *, trap_size: int | None = None, **shared: Any) -> None:
        super().__init__(**shared)
        field, rank = self.field, self.error_rank
        self._trap = Trap(self, trap_size, self._keys.child("trap"))
        self.trap_size = self._trap.size
        self._data_rows = self.generation_size - rank
        self._known = self._keys.child("known rows").symbols(field, rank, self._data_rows)

    @classmethod
    def protection(cls, *, erased: int, injected: int, **shape: Any) -> Protection:
        return Protection(erased, injected + trap_margin(shape["field"]))

    @property
    def message_symbols(self) -> int:
        return self._data_rows * self._trap.body_symbols

    def encode_symbols(self, message: Symbols, generation: int) -> Symbols:
        data = message.reshape(self._data_rows, -1)
        body = np.concatenate([data, self.field.matmul(self._known, data)])
        return self._trap.seal(body, generation)

    def decode_symbols(self, received: Symbols, generation: int) -> Symbols:
        field, rows = self.field, self._data_rows
        clean = self._trap.clean_part(received, generation)
        on_data = field.add(
            clean.headers[:, :rows], field.matmul(clean.headers[:, rows:], self._known)
        )
        # All elimination is on headers, so the payloads pass through one product.
        reduced, pivots = field.echelon(np.concatenate([on_data, clean.weights], axis=1))
        if len(pivots) < rows or pivots[rows - 1] >= rows:
            raise DecodeError("the known rows do not replace the missing dimensions")
        return field.matmul(reduced[:rows, rows:], self._trap.bodies(clean.packets))

    def syndromes(self, packets: Symbols, generation: int) -> Symbols:
        return self._trap.syndromes(packets, generation)

    def forge(self, packet: Symbols, generation: int) -> Symbols:
        return self._trap.forge(packet, generation)
