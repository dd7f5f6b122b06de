"""`transfer.mode` names a built-in protocol or a registered one."""

from collections.abc import Callable, Coroutine
from inspect import iscoroutinefunction
from typing import Any, TypeVar

from emulator.registry import plain_name, registrar

#: Every node runs the program, with itself as the argument.
Program = Callable[[Any], Coroutine[Any, Any, object]]
_Program = TypeVar("_Program", bound=Program)

MULTICASTS = ("planned", "adaptive")
BUILT_IN = (*MULTICASTS, "gossip", "sliding-window", "arq")
PROTOCOLS: dict[str, Program] = {}


def mode_names() -> list[str]:
    return [*BUILT_IN, *PROTOCOLS]


def register_protocol(name: str) -> Callable[[_Program], _Program]:
    """Return a decorator that makes an async function available as `transfer.mode = "name"`.

    Every node runs the function as a task. Beyond what any node has, its node has `is_source`,
    `is_sink`, `code`, the source's `input`, and a sink's `deliver`.
    """
    if not isinstance(name, str):
        raise TypeError('register_protocol takes a name, as in @register_protocol("flood")')
    if plain_name(name) in BUILT_IN:
        raise ValueError(f"{plain_name(name)!r} is a built-in name")

    def register(program: _Program) -> _Program:
        if not iscoroutinefunction(program):
            raise TypeError(f"the protocol {name!r} must be an async function of one node")
        return registrar(PROTOCOLS, name)(program)

    return register
