"""`--processes` starts a process for each node, which child.py runs, and adds up their outcomes."""

import asyncio
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from functools import reduce
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

from emulator.errors import TransportError
from emulator.results.files import allow_open_files
from emulator.scenario.keys import KEY_VARIABLE
from emulator.scenario.plugins import pack
from emulator.transports.capture import merge_captures
from emulator.transports.job import Job, Outcome
from emulator.transports.local import check_size, rendezvous_for
from emulator.transports.session.host_load import run_on_sockets
from emulator.transports.session.roles import FILTER_VARIABLE, derived_secret

MAX_PROCESSES = 64
# A child that is asked to stop has this many seconds to remove its partial files.
_GRACE_SECONDS = 5
# Replies only start a run, show progress or end the run, so they may wait for this many seconds.
_POLL_SECONDS = 0.02


class _Child:
    """This starts a node's process, sends it its `work`, and puts what it answers in `replies`."""

    def __init__(self, name: str, work: bytes, replies: SimpleQueue[Any]) -> None:
        self._name, self._replies = name, replies
        # The work holds the one secret that this node needs.
        withheld = KEY_VARIABLE, FILTER_VARIABLE
        environment = {key: value for key, value in os.environ.items() if key not in withheld}
        environment["PYTHONPATH"] = os.pathsep.join(path or "." for path in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "emulator.transports.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            # Ctrl-C reaches the parent alone, which ends its children. Windows needs the flag.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._listener = threading.Thread(target=self._listen, args=[work], daemon=True)
        self._listener.start()

    def tell(self, value: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # it has ended, which the listener reports
            pickle.dump(value, self._process.stdin)
            self._process.stdin.flush()

    def _listen(self, work: bytes) -> None:
        assert self._process.stdout is not None
        self.tell(work)
        reply = None
        with self._process.stdout as pipe, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(reply := pickle.load(pipe))
        status = self._process.wait()
        if not isinstance(reply, Outcome):
            cause = f"the process of node {self._name!r} ended early, with status {status}"
            self._replies.put(TransportError(cause))

    def ask_to_stop(self) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def reap(self) -> None:
        self._listener.join(_GRACE_SECONDS)
        self._process.kill()
        self._process.wait()


async def _gather(job: Job, children: list[_Child], replies: SimpleQueue[Any]) -> Outcome:
    ready, outcomes = 0, list[Outcome]()
    while len(outcomes) < len(children):
        job.check_stop()
        if replies.empty():
            await asyncio.sleep(_POLL_SECONDS)
        elif isinstance(reply := replies.get(), Exception):
            raise reply
        elif isinstance(reply, Outcome):
            outcomes.append(reply)
        elif reply != "ready":
            job.show_progress(*reply)
        elif (ready := ready + 1) == len(children):
            for child in children:
                child.tell("start")
    return reduce(Outcome.__add__, outcomes)


def run_in_processes(job: Job, capture: Path | None) -> Outcome:
    plan, names = job.plan, job.plan.wiring.network.nodes
    check_size(plan, MAX_PROCESSES, "with --processes")
    allow_open_files(3 * len(names), f"{len(names)} processes")  # two pipes and a socket each
    secrets = {name: derived_secret(plan, name) for name in names}

    async def main(parts: dict[str, Path]) -> Outcome:
        replies, children = SimpleQueue[Any](), list[_Child]()
        async with rendezvous_for(plan, is_whole_run=True) as session:
            try:
                for name in names:
                    work = pack((plan, name, secrets[name], session, job.output, parts.get(name)))
                    children.append(_Child(name, work, replies))
                return await _gather(job, children, replies)
            finally:
                for child in children:
                    child.ask_to_stop()
                # They are awaited in threads, so that the embedded broker can still answer them.
                await asyncio.gather(*(asyncio.to_thread(child.reap) for child in children))

    if capture is None:
        return run_on_sockets(main({}))
    with TemporaryDirectory(prefix=".ncemu", dir=capture.parent) as folder:
        parts = {name: Path(folder, f"{index}.pcap") for index, name in enumerate(names)}
        outcome = run_on_sockets(main(parts))
        merge_captures(list(parts.values()), capture)
    return outcome
