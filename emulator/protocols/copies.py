"""A sink puts its copy of the file together from pieces that may come in any order."""

import os
import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from emulator.protocols.inflow import DelayMeter
from emulator.protocols.payload import PREAMBLE, SUFFIX
from emulator.results.files import draft_of, put_in_place, writing_to
from emulator.results.run import CopyRecord

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)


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
    """A sink's copy is written to a hidden draft, which `finish` renames if it is whole.

    With no `path` nothing is written, and the copy only tracks whether it is whole. The draft is
    open only during a write, since there may be more sinks than a process may have open files.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._draft = None if path is None else draft_of(path)
        if self._draft is not None:
            self._draft.touch()
        self._preamble = bytearray(PREAMBLE.size)
        # The intervals that are stored. Memory then grows with the gaps, and not with the file.
        self._starts: list[int] = []
        self._ends: list[int] = []
        self.meter: DelayMeter | None = None

    def store(self, start: int, data: bytes) -> None:
        """Store bytes at an offset, which counts the preamble. Stored bytes are never replaced."""
        end = start + len(data)
        touching = slice(bisect_left(self._ends, start), bisect_right(self._starts, end))
        starts, ends = self._starts[touching], self._ends[touching]
        for low, high in zip([start, *ends], [*starts, end], strict=True):
            if start <= low < high:
                self._write(low, data[low - start : high - start])
        self._starts[touching], self._ends[touching] = [min([start, *starts])], [max([end, *ends])]
        if self.meter is not None and self._starts[0] == 0 and self._ends[0] > PREAMBLE.size:
            self.meter.note(self._ends[0] - PREAMBLE.size, self.size)

    def _write(self, start: int, data: bytes) -> None:
        head = data[: max(0, PREAMBLE.size - start)]
        self._preamble[start : start + len(head)] = head
        if len(head) < len(data):
            self._write_payload(start + len(head) - PREAMBLE.size, data[len(head) :])

    def _write_payload(self, offset: int, data: bytes) -> None:
        if self._path is not None and self._draft is not None:
            with writing_to(self._path), self._draft.open("rb+") as file:
                file.seek(offset)
                file.write(data)

    @property
    def size(self) -> int:
        """The length of the file, as its preamble gives it."""
        return int(PREAMBLE.unpack(self._preamble)[0])

    @property
    def is_whole(self) -> bool:
        return self._starts[:1] == [0] and self._ends[0] >= PREAMBLE.size + self.size

    def finish(self, *, is_right: bool) -> CopyRecord:
        delivered = is_right and self.is_whole
        delays = None if self.meter is None else self.meter.delays
        if self._path is None or self._draft is None or not delivered:
            return CopyRecord(delivered, None, delays)
        size, padded = PREAMBLE.unpack(self._preamble)
        suffix = padded.rstrip(b"\0").decode("latin-1")
        path = self._path.with_name(self._path.name + (suffix if SUFFIX.fullmatch(suffix) else ""))
        with writing_to(path):
            with self._draft.open("rb+") as file:
                file.truncate(size)
                os.fsync(file.fileno())
            return CopyRecord(True, put_in_place(self._draft, path), delays)

    def close(self) -> None:
        if self._draft is not None:
            self._draft.unlink(missing_ok=True)


def open_copy(stem: str, folder: Path | None) -> closing[Copy]:
    """Open a copy under one of `file_stems`. Leaving its block removes an unfinished draft."""
    return closing(Copy(None if folder is None else folder / stem))
