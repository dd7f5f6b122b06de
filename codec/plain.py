"""The plain scheme is the baseline: random linear network coding with no protection."""

from typing import Any

from codec.code import Code
from codec.errors import DecodeError
from codec.field import Symbols


class PlainCode(Code):
    """The plain code carries ℓ·m symbols and corrects nothing. Its digest detects errors."""

    scheme = "plain"
    corrects_errors = False

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        self.error_rank = 0

    @property
    def message_symbols(self) -> int:
        return self.generation_size * self.payload_symbols

    def encode_symbols(self, message: Symbols, generation: int) -> Symbols:
        return message.reshape(self.generation_size, self.payload_symbols)

    def decode_symbols(self, received: Symbols, generation: int) -> Symbols:
        size = self.generation_size
        reduced, pivots = self.field.echelon(received)
        rank = int((pivots < size).sum())
        if rank < size:
            raise DecodeError(f"the headers have rank {rank} of {size}")
        return reduced[:size, size:]
