"""The file as the source cuts it into generations.

The protected stream is a preamble and the file. The preamble is the file's length (8 bytes,
big-endian) and its name's suffix (16 bytes of ASCII, zero-padded). Under the plan's code each
generation holds the next bytes. Learnt codes differ in size, so there each says which it holds.
"""

import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from emulator.errors import ScenarioError
from emulator.randomness import stream
from emulator.scenario.settings import Scenario
from emulator.scenario.values import MAX_PAYLOAD_BYTES

PREAMBLE = struct.Struct(">Q16s")
SUFFIX = re.compile(r"\.[A-Za-z0-9]{1,15}")
PLACE = struct.Struct(">QI")  # offset in the stream, length


def framed(offset: int, data: bytes) -> bytes:
    return PLACE.pack(offset, len(data)) + data


def unframed(data: bytes, generation: int, symbols: int) -> tuple[int, bytes] | None:
    """The offset and the bytes; None if so many generations of `symbols` cannot reach there."""
    if len(data) < PLACE.size:
        return None
    offset, length = PLACE.unpack_from(data)
    reach = min(3 * symbols * generation, MAX_PAYLOAD_BYTES + PREAMBLE.size)
    if offset > reach or length > len(data) - PLACE.size:
        return None
    return offset, data[PLACE.size : PLACE.size + length]


class Stream:
    """So many bytes, read only when they are due."""

    def __init__(self, size: int, read: Callable[[int], bytes], start: bytes = b"") -> None:
        self.size = self.left = len(start) + size
        self._read, self._start = read, start

    def read(self, count: int) -> tuple[int, bytes]:
        """The offset and the next bytes, fewer than `count` only at the end."""
        offset, count = self.size - self.left, min(count, self.left)
        head, self._start = self._start[:count], self._start[count:]
        data = head + self._read(count - len(head))
        if len(data) != count:
            raise OSError("the input file shrank while it was being sent")
        self.left -= count
        return offset, data


@dataclass(frozen=True)
class Payload:
    size: int
    suffix: str
    read: Callable[[int], bytes]

    def stream(self) -> Stream:
        return Stream(self.size, self.read, PREAMBLE.pack(self.size, self.suffix.encode()))


class _SeededBytes:
    """The same bytes for a seed, however they are cut into reads."""

    def __init__(self, seed: int) -> None:
        self._words, self._spare = stream(seed, "payload").bit_generator.random_raw, b""

    def read(self, count: int) -> bytes:
        words = max(0, -(-(count - len(self._spare)) // 8))
        data: bytes = self._spare + self._words(words).astype("<u8", copy=False).tobytes()
        self._spare = data[count:]
        return data[:count]


@contextmanager
def open_payload(scenario: Scenario) -> Iterator[Payload]:
    path = scenario.payload.file
    if path is None:
        yield Payload(scenario.payload.size, ".bin", _SeededBytes(scenario.seed).read)
        return
    with ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise ScenarioError("payload.file", f"{path}: is not a regular file")
            file = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise ScenarioError("payload.file", f"{path}: {error.strerror}") from None
        size = os.fstat(file.fileno()).st_size
        if size > MAX_PAYLOAD_BYTES:
            raise ScenarioError("payload.file", f"{path}: is larger than the limit of 1 TiB")
        yield Payload(size, path.suffix if SUFFIX.fullmatch(path.suffix) else "", file.read)
