"""The `ncemu` command."""

import gc
import signal
import sys


def main() -> None:
    """Exit status: 0 done, 1 not delivered, 2 bad input, 3 the environment failed."""
    # A request to terminate cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # The libraries make some hundred thousand lasting objects. Searching those for garbage, while
    # they load and again at exit, would take a quarter of a short run.
    gc.set_threshold(100_000)
    try:
        from emulator.cli.commands import app

        app(prog_name="ncemu")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()
