"""Compilation with numba, behind a disk cache that can only ever cost time."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps

from codec.errors import SettingError

Function = TypeVar("Function", bound=Callable[..., Any])


class _Checksummed(CompileResultCacheImpl):  # type: ignore[misc]
    """Damaged machine code would unpickle without complaint, and then crash the process."""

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


def require_compiler() -> None:
    if numba.config.DISABLE_JIT:
        raise SettingError("NUMBA_DISABLE_JIT", "the arithmetic only runs compiled; unset it")


def compiled(function: Function, **options: Any) -> Function:
    """`numba.njit`: compiles at the first call, and keeps the result on disk if a folder can.

    numba watches only the function's own file, so it should call nothing from another one.
    """
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # no folder can hold the cache
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)
