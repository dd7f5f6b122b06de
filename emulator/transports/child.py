"""This is one node's process under `ncemu run --processes`.

The parent sends pickles on standard input: the work, and then "start". The replies on standard
output are "ready", pairs that show progress, and at last an `Outcome` or an exception. The node
stops when standard input closes, so it never outlives the run.
"""

import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import ExitStack, suppress

from emulator.errors import ScenarioError
from emulator.scenario.plugins import unpack
from emulator.threads import Stopped
from emulator.transports.capture import capturing
from emulator.transports.job import Job
from emulator.transports.local import run_stations
from emulator.transports.session.host_load import run_on_sockets
from emulator.transports.session.warm_up import warm_up


def _unexpected(name: str, error: Exception) -> RuntimeError:
    """Wrap an error for the parent to raise, since it may not pickle and its traceback cannot."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    place = f"line {last.lineno}, in {last.name}"
    wrapped = RuntimeError(f"node {name!r} raised {type(error).__name__} at {place}: {error}")
    wrapped.add_note("".join(traceback.format_exception(error)))
    return wrapped


def main() -> None:
    for interrupt in ("SIGINT", "SIGBREAK"):  # a console may send these to all its processes
        if hasattr(signal, interrupt):
            signal.signal(getattr(signal, interrupt), signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a plug-in's print must not land among the pickles
    stop = threading.Event()

    def reply(value: object) -> None:
        replies.write(pickle.dumps(value))
        replies.flush()

    def stop_with_parent() -> None:
        os.read(0, 1)
        stop.set()

    plan, name, secret, session, output, capture = unpack(pickle.load(sys.stdin.buffer))
    warm_up(plan)  # this is slow, so it comes before the other nodes' timeouts run
    reply("ready")
    pickle.load(sys.stdin.buffer)
    threading.Thread(target=stop_with_parent, daemon=True).start()
    try:
        with ExitStack() as stack:
            watchers = [stack.enter_context(capturing(plan, capture))] if capture else []
            job = Job(plan, output, watchers, lambda *counts: reply(counts), stop)
            outcome = run_on_sockets(run_stations(job, session, {name: secret}))
    except (ScenarioError, OSError, MemoryError) as error:
        reply(error)
    except Stopped:
        raise
    except Exception as error:
        reply(_unexpected(name, error))
    else:
        reply(outcome)


if __name__ == "__main__":
    with suppress(Stopped, EOFError, BrokenPipeError):
        main()
