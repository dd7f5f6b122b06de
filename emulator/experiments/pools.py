"""A sweep's trials run in this process, on local workers, or on a Dask cluster."""

import logging
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

from emulator.errors import ScenarioError, TransportError
from emulator.experiments.trials import Chunk
from emulator.results.files import allow_open_files

MAX_WORKERS = 256
# A sweep saves and stops when the scheduler is silent, or has no worker, for this long.
CLUSTER_SECONDS, NO_WORKER_SECONDS = 10, 60
_RESUMES = "the same command resumes"
# Workers fill the cores already. More threads, such as galois starts through numba, would only
# spin while they wait for each other.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("NUMBA", "OMP", "OPENBLAS", "MKL")}


@dataclass(frozen=True)
class Pool:
    """A pool is a set of workers that run chunks of trials."""

    submit: Callable[..., "Future[Chunk]"]
    #: How many chunks to keep submitted. A second one for each worker hides the time in transit.
    slots: Callable[[], int]
    #: A chunk should outlast the cost of handing it out, yet not hold up progress or Ctrl-C.
    chunk_seconds: float = 0.2


def open_pool(workers: int | None, scheduler: str | None) -> AbstractContextManager[Pool]:
    if scheduler is not None:
        if workers is not None:
            raise ScenarioError("--workers", "has no effect, since --scheduler names a cluster")
        return _cluster(scheduler)
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise ScenarioError("--workers", f"must be from 1 to {MAX_WORKERS}, not {workers}")
    return nullcontext(Pool(_run_now, lambda: 1)) if workers in (None, 1) else _local(workers)


def _run_now(function: Callable[..., Chunk], *arguments: Any) -> "Future[Chunk]":
    future: Future[Chunk] = Future()
    future.set_result(function(*arguments))
    return future


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C and a hang-up to its parent, and ends when the parent is killed."""
    for name in {"SIGINT", "SIGHUP"} & set(dir(signal)):
        signal.signal(getattr(signal, name), signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local(workers: int) -> Iterator[Pool]:
    # Unlike the standard pool, loky never runs the user's script again, and works in notebooks.
    from loky import ProcessPoolExecutor

    allow_open_files(2 * workers, f"{workers} workers")
    pool = ProcessPoolExecutor(
        workers, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield Pool(pool.submit, lambda: 2 * workers)
    except BrokenExecutor:
        raise TransportError(f"a worker process was killed; {_RESUMES}") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    levels = {log: log.level for log in map(logging.getLogger, names)}
    for log in levels:
        log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise ScenarioError(
            "--scheduler", 'needs Dask; in the clone, run pip install ".[cluster]"'
        ) from None
    scheduler = f"the scheduler {address}"
    try:
        client = Client(address, timeout=CLUSTER_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise ScenarioError("--scheduler", f"expected tcp://host:port ({error})") from None
    except OSError:
        raise TransportError(f"{scheduler} was unreachable for {CLUSTER_SECONDS} s") from None
    threads, asked, last_seen = 0, -float("inf"), time.monotonic()

    def slots() -> int:
        nonlocal threads, asked, last_seen
        if time.monotonic() - asked > 1:
            if client.status != "running":
                raise CancelledError
            try:
                threads = sum(client.nthreads(callback_timeout=CLUSTER_SECONDS).values())
            except TimeoutError:
                silence = f"{scheduler} did not answer for {CLUSTER_SECONDS} s"
                raise TransportError(f"{silence}; {_RESUMES}") from None
            asked = time.monotonic()
            last_seen = asked if threads else last_seen
            if asked - last_seen > NO_WORKER_SECONDS:
                raise TransportError(f"{scheduler} had no worker for {NO_WORKER_SECONDS} s")
        return 2 * max(1, threads)

    # A nested function travels by value, so even a worker of another release can run it.
    def on_one_thread(call: bytes) -> object:
        import numba

        numba.set_num_threads(1)
        function, *arguments = pickle.loads(call)
        return function(*arguments)

    executor = client.get_executor(pure=False)

    def submit(*call: Any) -> "Future[Chunk]":
        # The call goes as bytes, or the scheduler would stall while it imports ncemu.
        future: Future[Chunk] = executor.submit(on_one_thread, pickle.dumps(call))
        return future

    # Dask logs a traceback for each loss that is reported here in one line.
    with _silenced("distributed", "distributed.client", "tornado.application", "asyncio"):
        try:
            yield Pool(submit, slots, chunk_seconds=0.5)  # all chunks pass through one scheduler
        except (CancelledError, KilledWorker, ConnectionError, CommClosedError):
            raise TransportError(f"the cluster at {address} was lost; {_RESUMES}") from None
        except ImportError as error:
            raise TransportError(f"a worker at {address} lacks what it needs: {error}") from None
        finally:
            with suppress(OSError):  # a frozen scheduler answers no goodbye
                client.close(timeout=1)
