"""Compiles functions with numba, and caches them on disk so that damage only costs time."""

import hashlib
import pickle
import signal
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from codec.errors import SettingError

Function = TypeVar("Function", bound=Callable[..., Any])


class _Checksummed(CompileResultCacheImpl):  # type: ignore[misc]
    """Adds a checksum: damaged machine code would unpickle, and then crash the process."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        data = dumps(super().reduce(result))
        return zlib.crc32(data), data

    def rebuild(self, context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, data = payload
        if zlib.crc32(data) != checksum:
            raise pickle.UnpicklingError("the checksum does not match")
        return super().rebuild(context, pickle.loads(data))


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            try:
                self.flush()
            except OSError:
                self.disable()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # a full disk
            super().save_overload(signature, result)


@cache
def compile_target() -> tuple[str, str, str]:
    """The triple, CPU name and feature list that numba compiles for in this process."""
    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, cpu, features


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Delay Ctrl-C, which inside one of LLVM's callbacks would be lost or crash the process."""
    handler, pending = signal.getsignal(signal.SIGINT), []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: pending.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pending:
            handler(*pending[0])


def require_compiler() -> None:
    if numba.config.DISABLE_JIT:
        raise SettingError("NUMBA_DISABLE_JIT", "the arithmetic only runs compiled; unset it")


def compiled(function: Function, uses: Sequence[Any] = (), *, allocates: bool = False) -> Function:
    """`numba.njit`: compiles at the first call, and keeps the result on disk if a folder can.

    The function must never divide by zero. It compiles sooner unless it `allocates` arrays.

    numba names that file after the function, and watches only the function's own source. So the
    name gets a stamp of the other modules that it `uses`, and of the CPU: machines that share a
    folder then never share a file.
    """
    if numba.config.DISABLE_JIT:  # `require_compiler` refuses that, once a field is made
        return function
    if uses:
        sources = [Path(module.__file__).read_bytes() for module in uses]
        stamp = hashlib.sha256(repr((compile_target(), sources)).encode()).hexdigest()[:16]
        function.__qualname__ += f"_{stamp}"
    dispatcher = numba.njit(_nrt=allocates, error_model="numpy", no_cfunc_wrapper=True)(function)
    dispatcher.compile = _uninterrupted()(dispatcher.compile)
    with suppress(RuntimeError, OSError):  # no folder can hold the cache
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)
