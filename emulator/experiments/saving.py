"""A sweep keeps its results file up to date, so that the same command can resume it."""

import math
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from emulator.experiments.counts import Counts
from emulator.experiments.store import read_rows
from emulator.results.tables import Row, write_table

# A crash loses at most this much work.
SAVE_SECONDS = 1.0
# A large table is saved less often, so that saving takes at most this share of the time.
SAVING_SHARE = 0.05
# At the end, the user has this long to close a program that keeps the file from being replaced.
HELD_SECONDS = 60.0


def other_of(path: Path) -> Path:
    return path.with_name(f"{path.stem}.other{path.suffix}")


class ResultsFile:
    """This is a sweep's CSV file. Rows of other settings wait in a second one until they return."""

    def __init__(self, path: Path, varied: Sequence[str], note: Callable[[str], None]) -> None:
        self._path, self._note = path, note
        self._other, self._current = read_rows(other_of(path), varied), read_rows(path, varied)
        self._due, self._is_held = -math.inf, False

    def counts(self, key: str) -> Counts:
        stored = self._current.get(key) or self._other.get(key)
        return Counts() if stored is None else stored.counts

    def save_if_due(self, rows: Callable[[], list[Row]]) -> None:
        if (began := time.monotonic()) > self._due:
            self._try_to_save(rows())
            now = time.monotonic()
            self._due = now + max(SAVE_SECONDS, (now - began) / SAVING_SHARE)

    def save_at_last(self, rows: list[Row], stop: threading.Event) -> None:
        """Save the final rows. If the file stays locked, the error names a new one with them."""
        deadline = time.monotonic() + HELD_SECONDS
        while not self._try_to_save(rows):
            if time.monotonic() > deadline or stop.wait(SAVE_SECONDS):
                spare = self._path.with_stem(f"{self._path.stem}.{secrets.token_hex(4)}")
                write_table(spare, rows)
                raise PermissionError(f"{self._path} cannot be replaced; its rows are in {spare}")

    def _try_to_save(self, rows: list[Row]) -> bool:
        notes = {key: stored.notes for key, stored in (self._other | self._current).items()}
        try:
            # This comes first, so that a crash between the two writes loses nothing.
            self._move_other_rows({row["settings"] for row in rows})
            write_table(self._path, [row | notes.get(row["settings"], {}) for row in rows])
        except PermissionError as error:  # on Windows, while another program has the file open
            if not self._is_held:
                self._note(f"{error.filename} cannot be replaced now; close what has it open")
            self._is_held = True
        else:
            self._is_held = False
        return not self._is_held

    def _move_other_rows(self, keys: set[str]) -> None:
        current, path = self._current, other_of(self._path)
        leaving = {
            key: row for key, row in current.items() if key not in keys and row.counts.trials
        }
        if leaving:
            self._other |= leaving
            write_table(path, [stored.cells for stored in self._other.values()])
            self._current = {key: row for key, row in current.items() if key in keys}
            self._note(f"{len(leaving)} rows of other settings moved to {path}")
