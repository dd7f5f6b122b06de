"""Everything pseudo-random in a code comes from its key through SHAKE-256.

This derivation is part of the packet format. NumPy's generators are not used for it, because
their streams may change between releases.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from codec.field import Field, Symbols
from codec.field.backend import Indices

# These two bound the memory of each `FreshSecret`'s cache.
KEPT_SYMBOLS = 1 << 20
KEPT_GENERATIONS = 64


def _framed(part: bytes | str | int) -> bytes:
    data = part if isinstance(part, bytes) else str(part).encode()
    return len(data).to_bytes(4, "big") + data


@dataclass(frozen=True, repr=False)
class KeyStream:
    """Key streams form a tree: `child` names an independent branch, and the rest read from one."""

    prefix: bytes = _framed("ncemu/1")

    def child(self, *path: bytes | str | int) -> "KeyStream":
        return KeyStream(self.prefix + b"".join(map(_framed, path)))

    def read(self, count: int) -> bytes:
        """The first `count` bytes of this stream."""
        return hashlib.shake_256(self.prefix).digest(count)

    def symbols(self, field: Field, rows: int, columns: int) -> Symbols:
        if 256 % field.order == 0:
            values = np.frombuffer(self.read(rows * columns), np.uint8).reshape(rows, columns)
            return values & np.uint8(field.order - 1)
        words = self._words(rows * columns) % field.order
        return words.astype(field.dtype).reshape(rows, columns)

    def invertible(self, field: Field, size: int) -> Symbols:
        """A uniform invertible matrix: the first among those of children 0, 1, 2, ..."""
        draw = 0
        while field.rank(matrix := self.child(draw).symbols(field, size, size)) < size:
            draw += 1
        return matrix

    def permutation(self, size: int) -> Indices:
        return np.argsort(self._words(size), kind="stable").astype(np.int64)

    def _words(self, count: int) -> Symbols:
        return np.frombuffer(self.read(8 * count), "<u8")


class FreshSecret:
    """This derives a secret matrix for each generation, and caches it for the other sinks.

    If `only` lists some rows, all others are zero.
    """

    def __init__(
        self, keys: KeyStream, field: Field, rows: int, columns: int, only: Indices | None = None
    ) -> None:
        self._keys, self._field, self._columns = keys, field, columns
        self._count, self._rows = rows, None
        if only is not None:
            self._count, self._rows = len(only), np.full(rows, len(only))
            self._rows[only] = np.arange(len(only))
        self._places = max(1, min(KEPT_GENERATIONS, KEPT_SYMBOLS // max(1, rows * columns)))
        self._kept: dict[int, tuple[int, Symbols]] = {}

    def __call__(self, generation: int) -> Symbols:
        place = generation % self._places
        kept = self._kept.get(place)
        if kept is None or kept[0] != generation:
            columns = self._columns
            secret = self._keys.child(generation).symbols(self._field, self._count, columns)
            if self._rows is not None:
                secret = np.concatenate([secret, self._field.zeros(1, columns)]).take(self._rows, 0)
            kept = self._kept[place] = generation, secret
        return kept[1]
