"""Packs bytes into field symbols, and back."""

from functools import cache

import numpy as np

from codec.field.backend import Symbols
from codec.field.field import Field

# The fields whose symbols are whole bytes, or fill a byte together.
WHOLE_SHARES = (2, 4, 16, 1 << 16)


@cache
def _word(order: int) -> tuple[int, int]:
    """The symbols and the bits of the word, under 64 bits, that wastes the least."""
    counts = [count for count in range(1, 64) if order**count < 1 << 64]
    words = [(count, (order**count).bit_length() - 1) for count in counts]
    return max(words, key=lambda word: word[1] / word[0])


def bytes_in(field: Field, symbols: int) -> int:
    """How many bytes fit in this many symbols."""
    digits, bits = _word(field.order)
    return symbols // digits * bits // 8


def _split(data: Symbols, bits: int) -> Symbols:
    if bits == 16:
        return data.view(">u2")
    if bits == 1:
        return np.unpackbits(data.view(np.uint8))
    wide = (data if bits == 4 else _split(data, 2 * bits)).astype("<u2")
    pairs: Symbols = wide >> bits | (wide & (1 << bits) - 1) << 8
    return pairs.astype("<u2", copy=False).view(np.uint8)


def _joined(symbols: Symbols, bits: int) -> Symbols:
    if bits == 16:
        return symbols.astype(">u2")
    symbols = symbols.astype(np.uint8, copy=False)
    if bits == 1:
        return np.packbits(symbols)
    pairs = symbols.view("<u2")
    joined = (pairs << bits | pairs >> 8).astype(np.uint8)
    return joined if bits == 4 else _joined(joined, 2 * bits)


def to_symbols(field: Field, data: bytes, symbols: int) -> Symbols:
    """Cut `data` into words, first bit highest, and write each in base q, lowest digit first."""
    if field.order == 256:
        return np.frombuffer(data, np.uint8)
    digits, bits = _word(field.order)
    if field.order in WHOLE_SHARES:
        result, split = field.zeros(symbols), _split(np.frombuffer(data, np.uint8), bits)
        result[: len(split)] = split
        return result
    size = 1 if bits <= 8 else 8
    count = symbols // digits
    padded = np.zeros((count, 8 * size), np.uint8)
    stream = np.unpackbits(np.frombuffer(data, np.uint8), count=count * bits)
    padded[:, -bits:] = stream.reshape(count, bits)
    words = np.packbits(padded).view(f">u{size}").astype(np.uint64)
    result = field.zeros(symbols)
    for digit in range(digits):
        words, result[digit : count * digits : digits] = np.divmod(words, np.uint64(field.order))
    return result


def to_bytes(field: Field, symbols: Symbols) -> bytes:
    """The inverse of `to_symbols`, for an array of any shape."""
    if field.order == 256:
        return symbols.tobytes()
    digits, bits = _word(field.order)
    if field.order in WHOLE_SHARES:
        return _joined(symbols.ravel()[: 8 * bytes_in(field, symbols.size) // bits], bits).tobytes()
    size = 1 if bits <= 8 else 8
    count = symbols.size // digits
    places = np.array([field.order**digit for digit in range(digits)], np.uint64)
    words = symbols.ravel()[: count * digits].reshape(count, digits).astype(np.uint64) @ places
    stream = np.unpackbits(words.astype(f">u{size}").view(np.uint8)).reshape(count, 8 * size)
    return np.packbits(stream[:, -bits:])[: bytes_in(field, symbols.size)].tobytes()
