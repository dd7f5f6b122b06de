"""`ncemu tunnel` runs a tunnel until Ctrl-C, and shows its counts as it goes."""

import asyncio
import signal
import sys
from collections.abc import Sequence

from emulator.cli.terminal import note
from emulator.protocols.transfer import Watcher
from emulator.streams import Stream
from emulator.tunnel import Tunnel

# These are the seconds between two lines of counts, on a terminal and in a log.
_TERMINAL_SECONDS, _LOG_SECONDS = 1.0, 5.0


def serve(tunnel: Tunnel, seconds: float | None, watchers: Sequence[Watcher]) -> Stream:
    interval = _TERMINAL_SECONDS if sys.stderr.isatty() else _LOG_SECONDS
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def show_counts(before: int) -> None:
        megabits = 8e-6 * (tunnel.counts.received_bytes - before) / interval
        note(f"{megabits:.3g} Mbit/s in; datagrams: {tunnel.counts}")
        runner.get_loop().call_later(interval, show_counts, tunnel.counts.received_bytes)

    def on_listening(address: object) -> None:
        # This is asyncio's handler, which cancels the main task and so lets it clean up.
        cancel = signal.getsignal(signal.SIGINT)

        def interrupt(*_: object) -> None:
            """The first Ctrl-C lets the datagrams in flight arrive, and a second one does not."""
            signal.signal(signal.SIGINT, cancel)
            runner.get_loop().call_soon_threadsafe(tunnel.stop.set)

        for number in handlers:
            signal.signal(number, interrupt)
        note(f"listening on {address}")
        runner.get_loop().call_later(interval, show_counts, 0)
        if seconds is not None:
            runner.get_loop().call_later(seconds, tunnel.stop.set)

    with asyncio.Runner() as runner:
        try:
            return runner.run(tunnel.run(on_listening, watchers))
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
