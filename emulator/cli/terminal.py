"""Results go to standard output, and all else to standard error. No text is read as markup."""

import errno
import json
import os
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# A progress bar appears only after the first number of seconds, so that short work shows none. In a
# log, the second number separates the lines that replace it.
QUIET_SECONDS, LOG_SECONDS = 1.0, 10.0
TRACEBACK_VARIABLE = "NCEMU_TRACEBACK"


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def say(*lines: str) -> None:
    for line in lines:
        typer.echo(_printable(line))


def say_written(*paths: Path | None) -> None:
    say(*(f"Wrote {path}." for path in paths if path))


def note(text: str) -> None:
    typer.echo(f"ncemu: {_printable(text)}", err=True)


def tell_notices(notices: Iterable[str]) -> None:
    for notice in notices:
        note(f"notice: {notice}")


def say_json(document: object) -> None:
    typer.echo(json.dumps(document, indent=2, allow_nan=False))


def say_table(rows: Sequence[Mapping[str, str]], *, labels: int = 1) -> None:
    """Print a table whose first `labels` columns hold names, and whose others hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(rows[0]):
        is_label = index < labels
        heading = name if is_label else name.replace(" ", "\n", 1)
        table.add_column(Text(heading), justify="left" if is_label else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row.values()))
    console = Console()
    console.width = console.width if console.is_terminal else 200
    with console.capture() as captured:  # by itself, rich exits with 1 on a closed pipe
        console.print(table)
    typer.echo(captured.get(), nl=False)


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that shows progress: as a bar on a terminal, and else as lines."""
    console = Console(stderr=True)
    columns = what, BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), "left"
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(what)
    due = time.monotonic() + (QUIET_SECONDS if console.is_terminal else LOG_SECONDS / 2)

    def update(done: int, total: int) -> None:
        nonlocal due
        bar.update(task, completed=done, total=total)
        if done >= total and bar.live.is_started:  # the next stage may have a bar of its own
            bar.stop()
        if done >= total or time.monotonic() < due:
            return
        if console.is_terminal:
            bar.start()
        else:
            due, left = time.monotonic() + LOG_SECONDS, bar.tasks[0].time_remaining
            estimate = f", {left:,.0f} s left" if left else ""
            note(f"{what} {bar.tasks[0].percentage:.0f}%{estimate}")

    try:
        yield update
    finally:
        if bar.live.is_started:
            with suppress(OSError):  # the terminal has hung up
                bar.stop()


def _status_and_message(error: BaseException) -> tuple[int, str]:
    # The class is looked up and not imported, since the error may be that its import failed.
    if isinstance(error, getattr(sys.modules.get("emulator.errors"), "ScenarioError", ())):
        return 2, str(error)
    if isinstance(error, KeyboardInterrupt):
        return 130, "interrupted"
    if isinstance(error, MemoryError):
        return 3, "out of memory; use a smaller network or generation"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        advice = "; raise the limit with ulimit -n" if error.errno == errno.EMFILE else ""
        return 3, place + (error.strerror or str(error)) + advice
    last, text = traceback.extract_tb(error.__traceback__)[-1], str(error).partition("\n")[0]
    what = f"unexpected {type(error).__name__} at {last.filename}:{last.lineno}"
    detail = f": {text[:200]}" if text else ""
    return 4, f"{what}{detail}; set {TRACEBACK_VARIABLE}=1 for the traceback"


@contextmanager
def exit_statuses(as_json: bool = False) -> Iterator[None]:
    """Turn any failure into one line and an exit status, which is never 1: "not delivered"."""
    try:
        yield
    except typer.Exit:
        raise
    except BrokenPipeError:  # the reader has had enough, so end as SIGPIPE would
        sys.exit(141)
    except (Exception, KeyboardInterrupt) as error:
        status, message = _status_and_message(error)
        # Either stream may be the very thing that failed.
        with suppress(OSError):
            if os.environ.get(TRACEBACK_VARIABLE, "") not in ("", "0"):
                traceback.print_exception(error)
            note(message)
        if as_json:
            with suppress(OSError):
                say_json({"format": 1, "error": message})
        sys.exit(status)
