"""Printing: results on standard output, and all else on standard error. No text is markup."""

import json
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
QUIET_SECONDS, LOG_SECONDS = 1.0, 10.0


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def say(*lines: str) -> None:
    for line in lines:
        typer.echo(_printable(line))


def note(text: str) -> None:
    typer.echo(f"ncemu: {_printable(text)}", err=True)


def tell_notices(notices: Iterable[str]) -> None:
    for notice in notices:
        note(f"notice: {notice}")


def say_json(document: object) -> None:
    typer.echo(json.dumps(document, indent=2, allow_nan=False))


def say_table(rows: Sequence[Mapping[str, str]], *, labels: int = 1) -> None:
    """The first `labels` columns are names, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(rows[0]):
        is_label = index < labels
        heading = name if is_label else name.replace(" ", "\n", 1)
        table.add_column(Text(heading), justify="left" if is_label else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row.values()))
    console = Console()
    console.width = console.width if console.is_terminal else 200
    console.print(table)


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Shows nothing for short work. Off a terminal, a line now and then stands in for the bar."""
    console = Console(stderr=True)
    columns = (
        TextColumn(what),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("left"),
    )
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(what)
    due = time.monotonic() + (QUIET_SECONDS if console.is_terminal else LOG_SECONDS / 2)

    def update(done: int, total: int) -> None:
        nonlocal due
        bar.update(task, completed=done, total=total)
        if time.monotonic() < due:
            return
        if console.is_terminal:
            bar.start()
        else:
            due, left = time.monotonic() + LOG_SECONDS, bar.tasks[0].time_remaining
            note(
                f"{what} {bar.tasks[0].percentage:.0f}%" + (f", {left:,.0f} s left" if left else "")
            )

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def exit_statuses(as_json: bool = False) -> Iterator[None]:
    """Turn expected failures into one line and an exit status."""
    try:
        try:
            from emulator.errors import ScenarioError

            yield
            return
        except ScenarioError as error:
            status, message = 2, str(error)
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            status, message = 3, place + (error.strerror or str(error))
        except MemoryError:
            status, message = 3, "out of memory; use a smaller network or generation"
    except KeyboardInterrupt:
        status, message = 130, "interrupted"
    note(message)
    if as_json:
        say_json({"format": 1, "error": message})
    raise typer.Exit(status)
