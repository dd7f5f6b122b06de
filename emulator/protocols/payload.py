"""The payload is a file or seeded bytes, which the source reads only when it can send them.

A multicast sends a preamble and then the payload. The preamble is the payload's length (8 bytes,
big-endian) and its name's suffix (16 bytes of ASCII, zero-padded). In a planned transfer each
generation holds the next bytes. Adaptive generations differ in size, so each begins with its
`PLACE`, which is the offset and the length of the bytes that it holds.
"""

import os
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from emulator.errors import ScenarioError, TransportError
from emulator.randomness import stream
from emulator.scenario.settings import Scenario
from emulator.scenario.values import MAX_PAYLOAD_BYTES

PREAMBLE = struct.Struct(">Q16s")
SUFFIX = re.compile(r"\.[A-Za-z0-9]{1,15}")
PLACE = struct.Struct(">QI")
# No field has symbols that carry more than so many bytes.
_MOST_SYMBOL_BYTES = 3


def preamble(size: int, suffix: str) -> bytes:
    return PREAMBLE.pack(size, suffix.encode())


def framed(offset: int, data: bytes) -> bytes:
    return PLACE.pack(offset, len(data)) + data


def unframed(data: bytes, generation: int, symbols: int) -> tuple[int, bytes] | None:
    """Undo `framed`. It returns None if the generations so far cannot have reached that offset."""
    if len(data) < PLACE.size:
        return None
    offset, length = PLACE.unpack_from(data)
    reach = min(_MOST_SYMBOL_BYTES * symbols * generation, MAX_PAYLOAD_BYTES + PREAMBLE.size)
    if offset > reach or length > len(data) - PLACE.size:
        return None
    return offset, data[PLACE.size : PLACE.size + length]


class PayloadReader:
    """A reader gives the bytes of `start`, and then a payload of `size` bytes."""

    def __init__(self, size: int, read: Callable[[int], bytes], start: bytes = b"") -> None:
        self.size = self.left = len(start) + size
        self._read, self._start = read, start

    def read(self, count: int) -> tuple[int, bytes]:
        """Return the offset and the next `count` bytes, or fewer at the end."""
        offset, count = self.size - self.left, min(count, self.left)
        head, self._start = self._start[:count], self._start[count:]
        data = head + self._read(count - len(head))
        self.left -= count
        return offset, data


@dataclass(frozen=True)
class Payload:
    """A payload is read by functions that raise `TransportError` once its file has changed."""

    size: int
    suffix: str
    read: Callable[[int], bytes]
    #: Reads the same bytes a second time, to compare them with what the sinks have delivered.
    read_again: Callable[[int], bytes]
    check: Callable[[], None] = lambda: None

    def stream(self) -> PayloadReader:
        return PayloadReader(self.size, self.read, preamble(self.size, self.suffix))


class SeededBytes:
    """These random bytes depend on the seed, and not on the sizes of the reads."""

    def __init__(self, *names: object) -> None:
        self._words, self._spare = stream(*names).bit_generator.random_raw, b""

    def read(self, count: int) -> bytes:
        words = max(0, -(-(count - len(self._spare)) // 8))
        data: bytes = self._spare + self._words(words).astype("<u8", copy=False).tobytes()
        self._spare = data[count:]
        return data[:count]


class _FileReader:
    """The open file must not change, but it may be renamed, replaced or removed."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path, self._status = file, path, os.fstat(file.fileno())
        self.size = self._status.st_size
        self._position = self._checksum = 0

    def has_its_size(self) -> bool:
        """Whether the size is true. Files that the kernel generates report 0 bytes, or a page."""
        self._file.seek(max(0, self.size - 1))
        return len(self._file.read(2)) == min(1, self.size)

    def read(self, count: int) -> bytes:
        self._file.seek(self._position)
        data = self._file.read(count)
        self._position += len(data)
        self._checksum = zlib.crc32(data, self._checksum)
        self.check(is_short=len(data) < count)
        return data

    def check(self, *, is_short: bool = False) -> None:
        before, now = self._status, os.fstat(self._file.fileno())
        self._status = now
        if (
            is_short
            or (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns)
            # The ctime changes with the name or the mode, but also if a writer resets the mtime.
            or (now.st_ctime_ns != before.st_ctime_ns and self._reread() != self._checksum)
        ):
            raise TransportError(f"{self._path} changed while it was being sent; no copy is kept")

    def _reread(self) -> int:
        checksum = 0
        self._file.seek(0)
        while data := self._file.read(min(1 << 20, self._position - self._file.tell())):
            checksum = zlib.crc32(data, checksum)
        return checksum


def suffix_of(path: Path | None) -> str:
    """The suffix that the sinks' copies of this payload file get."""
    return ".bin" if path is None else path.suffix if SUFFIX.fullmatch(path.suffix) else ""


@contextmanager
def open_payload(scenario: Scenario) -> Iterator[Payload]:
    if (path := scenario.payload.file) is None:
        read, read_again = (SeededBytes(scenario.seed, "payload").read for _ in range(2))
        yield Payload(scenario.payload.size, suffix_of(path), read, read_again)
        return
    with ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise ScenarioError("payload.file", f"{path}: is not a regular file")
            opened = stack.enter_context(path.open("rb", buffering=0))
            file, again = _FileReader(opened, path), _FileReader(opened, path)
            if not file.has_its_size():
                raise ScenarioError(
                    "payload.file",
                    f"{path}: its size is not the {file.size:,} bytes that it reports; "
                    "send a copy of it",
                )
        except OSError as error:
            raise ScenarioError("payload.file", f"{path}: {error.strerror}") from None
        if file.size > MAX_PAYLOAD_BYTES:
            raise ScenarioError("payload.file", f"{path}: is larger than the limit of 1 TiB")
        yield Payload(file.size, suffix_of(path), file.read, again.read, file.check)
