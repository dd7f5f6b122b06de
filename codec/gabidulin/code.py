"""The Gabidulin scheme fits a rank-metric code to the size of a generation."""

from typing import Any

import numpy as np

from codec.code import Code, Protection
from codec.errors import SettingError
from codec.field import Symbols
from codec.gabidulin.rank_code import RankCode

MAX_GENERATION_SIZE = 256


def _extension_degree(size: int, symbols: int) -> int:
    """The smallest M ≥ ℓ whose blocks leave under 0.5% of the payload unused, or else the least."""
    # The choice is part of the packet format.
    degrees = range(size, min(2 * size, symbols + 1))
    return min(degrees, key=lambda degree: max(symbols % degree, symbols // 200))


class GabidulinCode(Code):
    """The lifted Gabidulin code of Kötter and Kschischang carries about (ℓ - 2s)·m symbols.

    It decodes whenever 2·errors + erasures + deviations ≤ 2s. That guarantee needs no secret: the
    key serves only the digest.
    """

    scheme = "gabidulin"

    def __init__(self, **shared: Any) -> None:
        super().__init__(**shared)
        size, symbols = self.generation_size, self.payload_symbols
        if 2 * self.error_rank >= size:
            raise SettingError(
                "error_rank",
                f"gabidulin carries nothing at rank {self.error_rank} of {size}: "
                "the Singleton bound is zero from half the generation size on",
            )
        if size > min(symbols, MAX_GENERATION_SIZE):
            raise SettingError(
                "generation_size",
                f"gabidulin takes at most {MAX_GENERATION_SIZE} packets, and no more than "
                f"payload_symbols ({symbols}), not {size}",
            )
        degree = _extension_degree(size, symbols)
        self._data_rows = size - 2 * self.error_rank
        self._columns = symbols - symbols % degree
        self._code = RankCode(self.field, size, degree, 2 * self.error_rank)

    @classmethod
    def protection(cls, *, erased: int, injected: int, **shape: Any) -> Protection:
        return Protection((erased + injected + 1) // 2)

    @property
    def least_rank(self) -> int:
        return self._data_rows

    @property
    def message_symbols(self) -> int:
        return self._data_rows * self._columns

    def encode_symbols(self, message: Symbols, generation: int) -> Symbols:
        word = self._code.encode(message.reshape(self._data_rows, self._columns))
        unused = self.field.zeros(self.generation_size, self.payload_symbols - self._columns)
        return np.concatenate([word, unused], axis=1)

    def decode_symbols(self, received: Symbols, generation: int) -> Symbols:
        word = self._code.decode(received[:, : self.generation_size + self._columns])
        return word[: self._data_rows]
