"""The file as the source cuts it into generations.

The protected stream is a preamble, the file, and zeros up to a whole generation. The preamble is
the file's length (8 bytes, big-endian) and its name's suffix (16 bytes of ASCII, zero-padded).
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


def generations_for(size: int, data_bytes: int) -> int:
    return -(-(PREAMBLE.size + size) // data_bytes)


@dataclass(frozen=True)
class Payload:
    size: int
    suffix: str
    read: Callable[[int], bytes]

    def chunks(self, data_bytes: int) -> Iterator[tuple[int, bytes]]:
        """Each generation's number and data, read only when it is due."""
        preamble, left = PREAMBLE.pack(self.size, self.suffix.encode()), self.size
        for generation in range(generations_for(self.size, data_bytes)):
            head, preamble = preamble[:data_bytes], preamble[data_bytes:]
            wanted = min(left, data_bytes - len(head))
            body = self.read(wanted)
            if len(body) != wanted:
                raise OSError("the input file shrank while it was being sent")
            left -= wanted
            yield generation, (head + body).ljust(data_bytes, b"\0")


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
