"""This package is the `ncemu` command."""

import gc
import os
import signal
import sys

# The libraries make some hundred thousand lasting objects. Searching those for garbage, while they
# load and again at exit, would take a quarter of a short run.
_GC_THRESHOLD = 100_000


def _interrupt(number: int, frame: object) -> None:
    # A closing terminal hangs up twice, and the second must not cut the cleaning up short.
    if number != signal.SIGTERM:
        signal.signal(number, lambda *_: None)
    signal.raise_signal(signal.SIGINT)


def _drop_unwritten() -> None:
    """Python would try a failed write again at exit, complain, and change the status to 120."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main() -> None:
    """Exit status: 0 done, 1 not delivered, 2 bad input, 3 the environment failed, 4 a bug."""
    # These clean up as Ctrl-C does, unless nohup or the like has turned them off.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(_GC_THRESHOLD)
    try:
        from emulator.cli.terminal import exit_statuses

        with exit_statuses():
            from emulator.cli.commands import app

            app(prog_name="ncemu")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        _drop_unwritten()
        gc.freeze()
