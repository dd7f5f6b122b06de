"""A kernel tier says how one kind of CPU multiplies a vector of symbols by one coefficient.

Multiplying by a constant is linear over GF(2), so a tier serves every GF(2^k), k ≤ 8; only its
table differs. A table has one entry for each of the 256 byte values, whatever the field, so no
input can index past it.
"""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from codec.compiling import compile_target
from codec.errors import SettingError
from codec.field.backend import Symbols

TIER_VARIABLE = "NCEMU_KERNEL"
BYTE = ir.IntType(8)
POWERS_OF_TWO = 1 << np.arange(8)


@dataclass(frozen=True)
class Tier(ABC):
    """A tier emits the multiplication for CPUs that have its `features`."""

    name: str
    features: frozenset[str]
    width: int  # bytes a vector
    tile: tuple[int, int]  # rows and vectors of a product that stay in registers
    narrow: str | None = None  # the tier with the same table and half the width

    @property
    def vector(self) -> Any:
        return ir.VectorType(BYTE, self.width)

    @abstractmethod
    def table(self, products: Symbols) -> Symbols:
        """The tier's table, with a row for each coefficient, from the 256 × 256 products."""

    @abstractmethod
    def entry(self, builder: Any, table: Any, coefficient: Any) -> list[Any]:
        """Emit LLVM code that loads a coefficient's row of the table, as vectors."""

    @abstractmethod
    def parts(self, builder: Any, symbols: Any) -> list[Any]:
        """Emit code that splits a vector of symbols into a part for each vector of an entry."""

    @abstractmethod
    def times(self, builder: Any, piece: Any, part: Any) -> Any:
        """Emit code for one such pair's term. The terms add up to coefficient · symbols."""

    def _splat(self, value: int) -> Any:
        return ir.Constant(self.vector, [value] * self.width)

    def _repeat(self, builder: Any, table: Any, entry: Any, parts: int, size: int) -> list[Any]:
        """Load a table entry of `parts` pieces of `size` bytes, each repeated to fill a vector."""
        piece = ir.VectorType(BYTE, size)
        start = builder.gep(table, [builder.mul(entry, entry.type(parts * size))])
        pattern = ir.Constant(
            ir.VectorType(ir.IntType(32), self.width), [i % size for i in range(self.width)]
        )
        pieces = builder.bitcast(start, piece.as_pointer())
        loaded = [builder.load(builder.gep(pieces, [entry.type(i)]), align=1) for i in range(parts)]
        return [builder.shuffle_vector(value, value, pattern) for value in loaded]

    def _call(self, builder: Any, instruction: str, *arguments: Any) -> Any:
        signature = ir.FunctionType(self.vector, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(builder.module, signature, instruction)
        return builder.call(function, arguments)


class AffineTier(Tier):
    """GFNI: one instruction applies a coefficient's 8 × 8 bit matrix to every byte."""

    def table(self, products: Symbols) -> Symbols:
        # The instruction takes bit i of the result from byte 7 - i of the matrix.
        bits = np.unpackbits(products[:, None, POWERS_OF_TWO].astype(np.uint8), axis=1)
        return np.packbits(bits, axis=2, bitorder="little").reshape(256, 8)

    def entry(self, builder: Any, table: Any, coefficient: Any) -> list[Any]:
        return self._repeat(builder, table, coefficient, 1, 8)

    def parts(self, builder: Any, symbols: Any) -> list[Any]:
        return [symbols]

    def times(self, builder: Any, piece: Any, part: Any) -> Any:
        instruction = f"llvm.x86.vgf2p8affineqb.{8 * self.width}"
        return self._call(builder, instruction, part, piece, BYTE(0))


class ShuffleTier(Tier):
    """AVX2: a byte shuffle looks up the products of the low and of the high nibbles."""

    def table(self, products: Symbols) -> Symbols:
        return np.hstack([products[:, :16], products[:, ::16]])

    def entry(self, builder: Any, table: Any, coefficient: Any) -> list[Any]:
        return self._repeat(builder, table, coefficient, 2, 16)

    def parts(self, builder: Any, symbols: Any) -> list[Any]:
        return [builder.and_(symbols, self._splat(15)), builder.lshr(symbols, self._splat(4))]

    def times(self, builder: Any, piece: Any, part: Any) -> Any:
        return self._call(builder, "llvm.x86.avx2.pshuf.b", piece, part)


class PortableTier(Tier):
    """Any CPU: each bit of a symbol masks the coefficient's product with that power of two."""

    def table(self, products: Symbols) -> Symbols:
        return np.repeat(products[:, POWERS_OF_TWO], 16, axis=1)

    def entry(self, builder: Any, table: Any, coefficient: Any) -> list[Any]:
        return self._repeat(builder, table, coefficient, 8, 16)

    def parts(self, builder: Any, symbols: Any) -> list[Any]:
        on_top = [builder.shl(symbols, self._splat(7 - bit)) for bit in range(8)]
        return [builder.ashr(bits, self._splat(7)) for bits in on_top]

    def times(self, builder: Any, piece: Any, part: Any) -> Any:
        return builder.and_(piece, part)


# Fastest first.
TIERS: dict[str, Tier] = {
    tier.name: tier
    for tier in (
        AffineTier("gfni512", frozenset({"gfni", "avx512f", "avx512bw"}), 64, (8, 2), "gfni256"),
        AffineTier("gfni256", frozenset({"gfni", "avx2"}), 32, (4, 2)),
        ShuffleTier("avx2", frozenset({"avx2"}), 32, (4, 2)),
        PortableTier("portable", frozenset(), 32, (4, 1)),
    )
}


def available_tiers() -> list[str]:
    enabled = {flag[1:] for flag in compile_target()[2].split(",") if flag.startswith("+")}
    return [name for name, tier in TIERS.items() if tier.features <= enabled]


def choose_tier() -> str:
    """The fastest tier that this CPU runs, unless the environment names another."""
    available = available_tiers()
    forced = os.environ.get(TIER_VARIABLE, "").strip().lower()
    if forced and forced not in available:
        problem = "needs instructions that this CPU lacks" if forced in TIERS else "is not a tier"
        raise SettingError(TIER_VARIABLE, f"{forced!r} {problem}; use {' or '.join(available)}")
    return forced or available[0]
