"""Naming classes, so that scenarios can choose them."""

from collections.abc import Callable
from typing import Any, TypeVar

_Kind = TypeVar("_Kind", bound=type)


def is_built_in(kind: type) -> bool:
    return kind.__module__.split(".")[0] in ("emulator", "codec")


def registrar(registry: dict[str, Any], name: str) -> Callable[[_Kind], _Kind]:
    """A user's class may be registered again, as a notebook cell does; a built-in one stays."""
    name = name.strip().lower().replace("_", "-")

    def register(kind: _Kind) -> _Kind:
        if name in registry and is_built_in(registry[name]):
            raise ValueError(f"{name!r} is a built-in name")
        registry[name] = kind
        return kind

    return register
