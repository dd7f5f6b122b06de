"""The file at both ends: cut into generations at the source, and put together at a sink.

The protected stream is a preamble, the file, and zeros up to a whole generation. The preamble is
the file's length (8 bytes, big-endian) and its name's suffix (16 bytes of ASCII, zero-padded).
"""

import os
import re
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from emulator.errors import ScenarioError
from emulator.files import draft_of
from emulator.randomness import stream
from emulator.results import CopyRecord
from emulator.scenario.settings import Scenario
from emulator.scenario.values import MAX_PAYLOAD_BYTES

PREAMBLE = struct.Struct(">Q16s")
_SUFFIX = re.compile(r"\.[A-Za-z0-9]{1,15}")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)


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
        yield Payload(size, path.suffix if _SUFFIX.fullmatch(path.suffix) else "", file.read)


def file_stems(sinks: Sequence[str]) -> dict[str, str]:
    """A file name for each sink that is safe, and distinct, on any file system."""
    stems: dict[str, str] = {}
    taken: set[str] = set()
    for sink in sinks:
        stem = re.sub(r"[^\w-]", "_", sink)[:48].lstrip("-") or "_"
        while _WINDOWS_DEVICES.fullmatch(stem) or stem.casefold() in taken:
            stem += f"_{len(stems) + 1}"
        stems[sink] = stem
        taken.add(stem.casefold())
    return stems


class Copy:
    """A sink's copy. Generations go to a hidden draft in any order; `finish` names it when whole.

    With no `path` nothing is written, and the copy only tracks whether it is whole.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._draft = None if path is None else draft_of(path)
        self._file = None if self._draft is None else self._draft.open("wb")
        self._preamble = bytearray(PREAMBLE.size)
        self._data_bytes = 1
        # Runs of generations that are here, so that memory grows with the gaps and not the file.
        self._starts: list[int] = []
        self._ends: list[int] = []

    def store(self, generation: int, data: bytes) -> None:
        self._data_bytes = len(data)
        start = generation * len(data)
        head = data[: max(0, PREAMBLE.size - start)]
        self._preamble[start : start + len(head)] = head
        if self._file is not None:
            self._file.seek(max(0, start - PREAMBLE.size))
            self._file.write(data[len(head) :])
        touching = slice(
            bisect_left(self._ends, generation), bisect_right(self._starts, generation + 1)
        )
        self._starts[touching] = [min([generation, *self._starts[touching]])]
        self._ends[touching] = [max([generation + 1, *self._ends[touching]])]

    @property
    def is_whole(self) -> bool:
        size, _ = PREAMBLE.unpack(self._preamble)
        return self._starts[:1] == [0] and self._ends[0] >= generations_for(size, self._data_bytes)

    def finish(self, *, is_right: bool) -> CopyRecord:
        delivered = is_right and self.is_whole
        if self._path is None or self._draft is None or self._file is None or not delivered:
            return CopyRecord(delivered, None)
        size, padded = PREAMBLE.unpack(self._preamble)
        suffix = padded.rstrip(b"\0").decode("latin-1")
        self._file.truncate(size)
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()
        name = self._path.name + (suffix if _SUFFIX.fullmatch(suffix) else "")
        return CopyRecord(True, self._draft.replace(self._path.with_name(name)))

    def close(self) -> None:
        if self._file is not None and self._draft is not None:
            with suppress(OSError):  # a full disk has been reported already
                self._file.close()
            self._draft.unlink(missing_ok=True)


@contextmanager
def open_copy(sinks: Sequence[str], sink: str, folder: Path | None) -> Iterator[Copy]:
    with closing(Copy(None if folder is None else folder / file_stems(sinks)[sink])) as copy:
        yield copy
