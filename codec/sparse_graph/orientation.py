"""An orientation makes the payload's columns or its rows the code's `variables`.

Its `payload` lays the variables, given as rows, into the ℓ × m matrix x. Its `learn` takes received
packets to the noisy variables y, and a basis of a space W that holds each one's error.
"""

import numpy as np

from codec.code import Code, trap_margin
from codec.errors import DecodeError, whole_number
from codec.field import Symbols
from codec.keystream import FreshSecret, KeyStream
from codec.trap import Trap


class Columns:
    """This is the paper's transposed form, with the keyed trap in place of zero columns.

    W is spanned by the header dimensions that no uncorrupted combination determines.
    """

    def __init__(self, code: Code, trap_size: int | None, keys: KeyStream) -> None:
        self._field = code.field
        self.trap = Trap(code, trap_size, keys)
        self.trap_size = self.trap.size
        self.variables = self.trap.body_symbols
        self.length = code.generation_size
        self.least_rank = code.generation_size - code.error_rank

    def payload(self, variables: Symbols, generation: int) -> Symbols:
        return self.trap.seal(variables.T, generation)

    def learn(self, received: Symbols, generation: int) -> tuple[Symbols, Symbols]:
        part = self.trap.uncorrupted_part(received, generation)
        coefficients = self._field.zeros(self.length, len(part.packets))
        coefficients[part.pivots] = part.coefficients
        noisy = self._field.matmul(coefficients, self.trap.bodies(part.packets))
        return self._field._by_rows(noisy.T), self._field._null_space(part.headers, part.pivots)


class Rows:
    """As in the paper's figure, the sink knows the last v rows of x; W spans the injected rows.

    The known rows join the received packets as packets of their own. They replace what is missing,
    and combinations whose header cancels are pure error.

    The paper's rows are zero, and miss any error that leaves them so. Given `keys`, they are Q
    times the variables plus R, both secret. R is fresh in each generation: it hides Q, and shows
    up an error that is a combination of the payload's own columns, which would obey Q too.
    """

    trap = None  # the known rows say nothing of a single packet

    def __init__(self, code: Code, trap_size: int | None, keys: KeyStream | None) -> None:
        self._field, self._size = code.field, code.generation_size
        self._error_rank = code.error_rank
        if trap_size is None:
            trap_size = min(code.error_rank + trap_margin(code.field), self._size)
        self.trap_size = whole_number("trap_size", trap_size, 0, self._size)
        self.variables = self.least_rank = self._size - self.trap_size
        self.length = code.payload_symbols
        self._known = np.eye(self.trap_size, code.packet_symbols, self.variables, code.field.dtype)
        self._mask: FreshSecret | None = None
        if keys is not None:
            self._basis = keys.child("rows").symbols(code.field, self.trap_size, self.variables)
            self._known[:, : self.variables] = code.field.negative(self._basis)
            self._mask = FreshSecret(keys.child("mask"), code.field, self.trap_size, self.length)

    def payload(self, variables: Symbols, generation: int) -> Symbols:
        field = self._field
        if self._mask is None:
            return np.concatenate([variables, field.zeros(self.trap_size, self.length)])
        known = field.add(field.matmul(self._basis, variables), self._mask(generation))
        return np.concatenate([variables, known])

    def learn(self, received: Symbols, generation: int) -> tuple[Symbols, Symbols]:
        size = self._size
        packets = np.concatenate([self._known, received])
        if self._mask is not None:
            packets[: self.trap_size, size:] = self._mask(generation)
        reduced, pivots = self._field.echelon(packets)
        rank = int((pivots < size).sum())
        if rank < size:
            raise DecodeError(f"with the known rows, the headers have rank {rank} of {size}")
        if len(pivots) - size > self._error_rank:
            raise DecodeError(
                f"the injected rank is at least {len(pivots) - size}, "
                f"and the code is built for {self._error_rank}"
            )
        return reduced[: self.variables, size:], reduced[size : len(pivots), size:]
