"""Output files are written as drafts, so that they appear whole or not at all."""

import errno
import os
import secrets
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from emulator.errors import ScenarioError, TransportError
from emulator.results.path_conflicts import check_spared

PathLike: TypeAlias = str | os.PathLike[str]
# Open files that are left over for the interpreter, the libraries and the caller.
SPARE_FILES = 64
# On Windows a rename fails while a virus scanner or an indexer reads either file, which is brief.
_RENAME_PAUSES = (0.01, 0.05, 0.2)


def with_paths(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the keywords that are None, and turn those that name outputs into paths."""
    targets = ("output", "report", "figures", "capture")
    given = {name: value for name, value in keywords.items() if value is not None}
    return given | {name: Path(given[name]) for name in targets if name in given}


def check_target(path: Path, key: str, suffixes: tuple[str, ...] = ()) -> None:
    """Refuse, before any work is done, a path that cannot become a file."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise ScenarioError(key, f"{path} must end in {' or '.join(suffixes)}")
    make_folder(path.parent, key)
    if path.exists() and not path.is_file():
        raise ScenarioError(key, f"{path} exists and is not a regular file")


def check_report_targets(report: Path | None, figures: Path | None) -> None:
    if report is not None:
        check_target(report, "--report", (".html", ".htm"))
    if figures is not None:
        make_folder(figures, "--figures")


def make_folder(path: Path, key: str) -> None:
    """Make a folder, and test it by writing, since its mode says nothing of mounts or ACLs."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        probe = draft_of(path / "probe")
        probe.touch()
        probe.unlink()
    except (FileExistsError, NotADirectoryError):
        raise ScenarioError(key, f"{path} is not a folder") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EMFILE):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise ScenarioError(key, f"cannot write into {path}: {error.strerror}") from None


def draft_of(path: Path) -> Path:
    """Choose a hidden, unused name beside `path` for a file that is still being written."""
    return path.with_name(f".{path.name[:80]}.{secrets.token_hex(4)}.part")


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Name `path` in a failed write, such as on a full disk, which names no file by itself."""
    try:
        yield
    except OSError as error:
        if error.errno is None or not str(error.filename or ".part").endswith(".part"):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


def put_in_place(draft: Path, path: Path) -> Path:
    check_spared(path)
    for pause in _RENAME_PAUSES:
        try:
            return draft.replace(path)
        except PermissionError:
            time.sleep(pause)
    return draft.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft to write, which becomes `path` if the block succeeds and vanishes otherwise."""
    draft = draft_of(path)
    try:
        with writing_to(path):
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def allow_open_files(count: int, what: str) -> None:
    """Raise the limit on open files to fit `count` more, or say that `what` exceed it."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = count + SPARE_FILES
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise TransportError(
            f"{what} need about {needed:,} open files, and the limit is {soft:,}; "
            "raise it with ulimit -n"
        ) from None
