"""Nodes find the codes of a transfer by the sizes that its packets carry."""

import hmac
from dataclasses import replace
from functools import lru_cache, partial

from codec import Code
from codec.code import Protection
from emulator.planning.codes import CodeSpec
from emulator.protocols.multicast.header import NO_SEAL, SEAL_BYTES, Attempt
from emulator.scenario.keys import sized_key

# Building a code takes milliseconds, and a source seldom has generations under more codes than this
# in flight. A stream's shortened codes are small, and come in many sizes.
CACHED_CODES, CACHED_SHORT_CODES = 8, 128
_SIZE_BYTES = 2


class CodeBook:
    """A code book holds the plan's code, and builds those that the source learns.

    A learnt code's sizes are part of its key, so a packet that claims other sizes is merely
    polluted. Building a code takes time, though, so nodes build only those with the source's seal.
    """

    def __init__(self, spec: CodeSpec, key: bytes) -> None:
        self.base = spec.build(key)
        self.learnt = lru_cache(CACHED_CODES)(partial(_learnt, spec, key))
        self.shortened = lru_cache(CACHED_SHORT_CODES)(partial(_shortened, spec, key))
        self.seal = lru_cache(CACHED_SHORT_CODES)(partial(_seal, key))

    def of(self, attempt: Attempt) -> Code | None:
        """The code of an attempt, or None if the source cannot have chosen it."""
        sizes, seal = attempt.sizes, attempt.seal
        if seal == NO_SEAL:
            return self.base
        if hmac.compare_digest(seal, self.seal(sizes)):
            return self.learnt(sizes)
        size = int.from_bytes(seal[:_SIZE_BYTES])
        is_sealed = hmac.compare_digest(seal, self.seal(sizes, size))
        return self.shortened(sizes, size) if is_sealed else None


def _seal(key: bytes, sizes: Protection, short_size: int | None = None) -> bytes:
    """The seal of a learnt code. That of a shortened code begins with its generation size."""
    prefix = b"" if short_size is None else short_size.to_bytes(_SIZE_BYTES)
    return (prefix + hmac.digest(sized_key(key, *sizes), b"seal" + prefix, "sha256"))[:SEAL_BYTES]


def _learnt(spec: CodeSpec, key: bytes, sizes: Protection) -> Code:
    return spec.sized(sizes).build(sized_key(key, *sizes))


def _shortened(spec: CodeSpec, key: bytes, sizes: Protection, size: int) -> Code:
    return _learnt(replace(spec, generation_size=size), key, sizes)
