"""Defines `Code`, which packs bytes for every scheme and adds a digest against wrong ones."""

import hashlib
import hmac
from abc import ABC, abstractmethod
from functools import cached_property
from math import ceil
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from codec.errors import DecodeError, SettingError, whole_number
from codec.field import Field, Symbols
from codec.field.packing import bytes_in, to_bytes, to_symbols
from codec.keystream import KeyStream
from codec.packets import noting_malformed, well_formed
from codec.streaming import Decoder

DIGEST_BYTES = 16
#: A trap of the default size misses an error about once in 2^MISS_BITS generations.
MISS_BITS = 24
MAX_GENERATION_SIZE = 2048
MAX_PAYLOAD_SYMBOLS = 1 << 16
MAX_CODEWORD_SYMBOLS = 1 << 24
MAX_GENERATION_NUMBER = (1 << 64) - 1


class Protection(NamedTuple):
    """A scheme needs these settings to withstand a given number of erasures and injections."""

    error_rank: int
    trap_size: int | None = None


def trap_margin(field: Field) -> int:
    """How many symbols a trap needs beyond the injected rank, to meet `MISS_BITS`."""
    return ceil(MISS_BITS / field.bits) - 1


def check_sizes(generation_size: object, payload_symbols: object) -> tuple[int, int]:
    rows = whole_number("generation_size", generation_size, 1, MAX_GENERATION_SIZE)
    columns = whole_number("payload_symbols", payload_symbols, 1, MAX_PAYLOAD_SYMBOLS)
    if rows * columns > MAX_CODEWORD_SYMBOLS:
        raise SettingError(
            "payload_symbols",
            f"{rows:,} packets of {columns:,} symbols pass the limit of "
            f"{MAX_CODEWORD_SYMBOLS:,} symbols a generation",
        )
    return rows, columns


class Code(ABC):
    """A code protects, from end to end, generations of ℓ packets with m payload symbols each.

    A scheme gives `message_symbols`, `encode_symbols` and `decode_symbols`. This class packs the
    user's bytes into those symbols, and ends them with a keyed digest that `decode` verifies.
    """

    scheme: ClassVar[str]
    #: The keyword arguments that the scheme takes beyond those of this class.
    options: ClassVar[tuple[str, ...]] = ()
    #: False for a scheme on which `error_rank` has no effect.
    corrects_errors: ClassVar[bool] = True

    trap_size: int | None = None

    def __init__(
        self,
        *,
        generation_size: int,
        payload_symbols: int,
        error_rank: int,
        field: Field,
        key: bytes,
    ) -> None:
        self.generation_size, self.payload_symbols = check_sizes(generation_size, payload_symbols)
        self.error_rank = whole_number("error_rank", error_rank, 0, self.generation_size - 1)
        self.field = field
        if not isinstance(key, bytes):
            raise SettingError("key", f"must be bytes, not {type(key).__name__}")
        self._keys = KeyStream().child(
            key, self.scheme, field.order, self.generation_size, self.payload_symbols
        )
        self._digest_key = self._keys.child("digest").read(32)

    def __repr__(self) -> str:
        return (
            f"<{self.scheme} code over GF({self.field.order}): {self.generation_size} packets of "
            f"{self.payload_symbols} symbols, error rank {self.error_rank}>"
        )

    @property
    @abstractmethod
    def message_symbols(self) -> int:
        """How many symbols `encode_symbols` takes."""

    @abstractmethod
    def encode_symbols(self, message: Symbols, generation: int) -> Symbols:
        """The ℓ × m payload matrix x that carries a vector of `message_symbols` symbols."""

    @abstractmethod
    def decode_symbols(self, received: Symbols, generation: int) -> Symbols:
        """The message, in row-major order, from any number of packets; or `DecodeError`."""

    @classmethod
    def protection(
        cls,
        *,
        erased: int,
        injected: int,
        generation_size: int,
        payload_symbols: int,
        field: Field,
        **options: Any,
    ) -> Protection:
        """The settings needed to decode with `erased` dimensions lost and `injected` ones added."""
        return Protection(erased if cls.corrects_errors else 0)

    @property
    def least_rank(self) -> int:
        """The fewest independent headers from which decoding can succeed."""
        return self.generation_size - (self.error_rank if self.corrects_errors else 0)

    def syndromes(self, packets: Symbols, generation: int) -> Symbols | None:
        """A row for each packet, linear in it and zero unless it is polluted; None if unknown."""
        return None

    def forge(self, packet: Symbols, generation: int) -> Symbols:
        """Give a polluted packet a zero syndrome, as an attacker who holds the key can."""
        return packet

    @cached_property
    def data_bytes(self) -> int:
        """How many of the user's bytes a generation carries, after all overhead."""
        room = bytes_in(self.field, max(0, self.message_symbols))
        if room <= DIGEST_BYTES:
            raise SettingError(
                "payload_symbols",
                f"{self.generation_size} packets of {self.payload_symbols} symbols at error rank "
                f"{self.error_rank} leave {room} bytes, and the digest alone takes "
                f"{DIGEST_BYTES}; use longer packets or a lower rank",
            )
        return room - DIGEST_BYTES

    @property
    def packet_symbols(self) -> int:
        """The length of a packet with its header: N = ℓ + m."""
        return self.generation_size + self.payload_symbols

    @property
    def rate(self) -> float:
        """User data, in symbols, over the ℓ·N symbols of a generation."""
        return 8 * self.data_bytes / self.field.bits / (self.generation_size * self.packet_symbols)

    def encode(self, data: bytes, generation: int = 0) -> Symbols:
        """The packets [I | x] for exactly `data_bytes` bytes."""
        generation = whole_number("generation", generation, 0, MAX_GENERATION_NUMBER)
        data = data if isinstance(data, bytes) else memoryview(data).tobytes()
        if len(data) != self.data_bytes:
            raise ValueError(f"data must be exactly {self.data_bytes} bytes, not {len(data)}")
        message = to_symbols(
            self.field, data + self._digest(data, generation), self.message_symbols
        )
        payload = self.encode_symbols(message, generation)
        return np.concatenate([self.field.identity(self.generation_size), payload], axis=1)

    def decode(self, received: ArrayLike, generation: int = 0) -> bytes:
        """The bytes that were encoded, from any number of packets; or `DecodeError`.

        A malformed packet is a lost one.
        """
        generation = whole_number("generation", generation, 0, MAX_GENERATION_NUMBER)
        packets, malformed = well_formed(self.field, self.packet_symbols, received)
        if len(packets) == 0:
            raise DecodeError("no packets arrived")
        try:
            return self._verified_data(packets, generation)
        except DecodeError as error:
            if malformed:
                raise noting_malformed(error, malformed) from None
            raise

    def decoder(self, generation: int = 0) -> Decoder:
        """A decoder that takes this generation's packets one by one."""
        return Decoder(self, whole_number("generation", generation, 0, MAX_GENERATION_NUMBER))

    def _verified_data(self, packets: Symbols, generation: int) -> bytes:
        message = to_bytes(self.field, self.decode_symbols(packets, generation))
        data, digest = message[:-DIGEST_BYTES], message[-DIGEST_BYTES:]
        if not hmac.compare_digest(digest, self._digest(data, generation)):
            raise DecodeError("the digest does not match: an error went uncorrected")
        return data

    def _digest(self, data: bytes, generation: int) -> bytes:
        salt = generation.to_bytes(16, "big")
        return hashlib.blake2b(
            data, digest_size=DIGEST_BYTES, key=self._digest_key, salt=salt
        ).digest()
