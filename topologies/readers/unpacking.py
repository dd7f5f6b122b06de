"""Unpacks gzip, bzip2 and xz data, up to a limit on its size."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from topologies.errors import TopologyError

SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
# The strongest preset of xz needs 65 MiB, but a file's header may ask for gigabytes.
_XZ_MEMORY = 128 * 2**20
# Joined files and parallel compressors give several streams. Each costs a copy of the rest.
_MOST_STREAMS = 300
_KINDS: dict[str, tuple[bytes, Callable[[], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda: zlib.decompressobj(16 + zlib.MAX_WBITS)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor),
    "xz": (rb"\xfd7zXZ\x00", lambda: lzma.LZMADecompressor(memlimit=_XZ_MEMORY)),
}


def unpacked(data: bytes, limit: int) -> bytes:
    """What compressed data holds, or the data itself if it is not compressed."""
    kind = next((kind for kind, (magic, _) in _KINDS.items() if re.match(magic, data)), None)
    if kind is None:
        return data
    result = bytearray()
    for _ in range(_MOST_STREAMS):
        stream = _KINDS[kind][1]()
        try:
            result += stream.decompress(data, limit + 1 - len(result))
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise TopologyError(f"cannot be unpacked as {kind}: {error}") from None
        if len(result) > limit:
            raise TopologyError(f"unpacks to more than the limit of {limit:,} bytes")
        if not stream.eof:
            raise TopologyError(f"starts as {kind} data, but is cut short")
        if not (data := stream.unused_data.lstrip(b"\0")):
            return bytes(result)
    raise TopologyError(f"has more {kind} streams than the limit of {_MOST_STREAMS}")
