"""Registers the schemes by name, and builds their codes."""

from typing import Any

from codec.code import Code
from codec.errors import SettingError, one_of
from codec.field import Field
from codec.gabidulin.code import GabidulinCode
from codec.plain import PlainCode
from codec.sparse_graph.code import SparseGraphCode
from codec.trapping import TrappingCode

SCHEMES: dict[str, type[Code]] = {
    scheme.scheme: scheme for scheme in (SparseGraphCode, TrappingCode, GabidulinCode, PlainCode)
}


def register_scheme(scheme: type[Code]) -> type[Code]:
    """Make a subclass of `Code` available under its `scheme` name. Works as a decorator."""
    taken = SCHEMES.get(scheme.scheme)
    if taken is not None and taken.__module__.startswith("codec."):
        raise ValueError(f"{scheme.scheme!r} is the name of a built-in scheme")
    SCHEMES[scheme.scheme] = scheme
    return scheme


def make_code(
    scheme: str,
    *,
    generation_size: int,
    payload_symbols: int,
    error_rank: int = 0,
    field: int | Field = 256,
    key: bytes = b"",
    **options: Any,
) -> Code:
    """Build a code. The same arguments decode the same packets, in every later release.

    An attacker must not know `key`; the empty default only suits errors that nobody chooses.
    Raises `ValueError`, naming the argument, if no such code exists.

    >>> code = make_code("sparse-graph", generation_size=16, payload_symbols=200, error_rank=2,
    ...                  key=b"secret")
    >>> packets = code.encode(bytes(code.data_bytes), generation=7)
    >>> packets[3, 40:] ^= 1
    >>> code.decode(packets[1:], generation=7) == bytes(code.data_bytes)
    True
    """
    one_of("scheme", scheme, SCHEMES)
    kind = SCHEMES[scheme]
    for option in options:
        if option not in kind.options:
            raise SettingError(option, f"has no effect on the {scheme} scheme")
    code = kind(
        generation_size=generation_size,
        payload_symbols=payload_symbols,
        error_rank=error_rank,
        field=field if isinstance(field, Field) else Field(field),
        key=key,
        **options,
    )
    _ = code.data_bytes  # refuses a code with no room for data
    return code
