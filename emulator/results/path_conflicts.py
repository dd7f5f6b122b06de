"""No output takes the place of an input, of another output, or of another process's file."""

import os
import sys
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

from emulator.errors import ScenarioError
from emulator.scenario.settings import Scenario

#: Paths, each after the key or option that names it.
Named: TypeAlias = list[tuple[str, Path]]
_spared: ContextVar[dict[Hashable, str]] = ContextVar("spared")


def named(paths: dict[str, Path | None]) -> Named:
    return [(key, path) for key, path in paths.items() if path is not None]


def inputs_of(scenario: Scenario) -> Named:
    return named(
        {
            "the scenario": Path(scenario._file) if scenario._file else None,
            "the payload": scenario.payload.file,
            "topology.file": scenario.topology.file if scenario.topology else None,
            **scenario.links.traces,
            "transfer.key_file": scenario.transfer.key_file,
            "transport.ca_file": scenario.transport.ca_file,
        }
    )


def _identity(path: Path) -> Hashable:
    """Identify a file, alike for all its links and spellings, even before it exists."""
    real = Path(os.path.realpath(path))
    with suppress(OSError):
        if (status := real.stat()).st_ino:
            return status.st_dev, status.st_ino
    name = real.name.casefold() if sys.platform in ("win32", "darwin") else real.name
    return real if real == real.parent else (_identity(real.parent), name)


def _refuse_taken(path: Path, key: str | None, taken: dict[Hashable, str]) -> None:
    if other := taken.get(_identity(path)):
        raise ScenarioError(key, f"{path} is also the file of {other}; name another place")


def check_apart(inputs: Named, files: Named, folders: Iterable[tuple[str, Path]] = ()) -> None:
    """Refuse an output file that is an input or another output, and a folder at or under one."""
    taken = {_identity(path): key for key, path in inputs}
    for key, path in files:
        _refuse_taken(path, key, taken)
        taken[_identity(path)] = key
    for key, folder in {*folders, *((key, path.parent) for key, path in files)}:
        for path in (folder, *folder.parents):
            _refuse_taken(path, key, taken)


@contextmanager
def sparing(files: Named) -> Iterator[None]:
    """Protect these files from outputs whose names are known late, such as figures and copies."""
    token = _spared.set({_identity(path): key for key, path in files})
    try:
        yield
    finally:
        _spared.reset(token)


def check_spared(path: Path) -> None:
    if spared := _spared.get(None):
        _refuse_taken(path, None, spared)


@contextmanager
def locked(path: Path, refusal: ScenarioError) -> Iterator[None]:
    """Lock a hidden file beside `path`. The system unlocks it even if the process is killed."""
    lock = path.with_name(f".{path.name[:80]}.lock")
    while True:
        with lock.open("ab") as file:
            if not _take(file.fileno()):
                raise refusal
            try:
                if not os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                    continue
            except FileNotFoundError:  # its last holder has just removed it
                continue
            try:
                yield
                return
            finally:
                if sys.platform == "win32":  # which removes no open file
                    file.close()
                with suppress(OSError):
                    lock.unlink()


def _take(descriptor: int) -> bool:
    # Any other error is from a file system without locks, where the work should still be done.
    with suppress(OSError):
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
    return True
