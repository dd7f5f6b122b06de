"""A user's schemes, attacks, relays and protocols travel with work to other processes."""

import pickle
from typing import Any

import cloudpickle

from codec.schemes import SCHEMES
from emulator.coding.relays import RELAYS
from emulator.network.attacks import ATTACKS
from emulator.registry import is_built_in
from emulator.scenario.modes import PROTOCOLS

_REGISTRIES: tuple[dict[str, Any], ...] = (SCHEMES, ATTACKS, RELAYS, PROTOCOLS)


def pack(value: object) -> bytes:
    """Classes from a script or a notebook travel by value, so the receiver needs no copy of it."""
    plug_ins = [
        {name: kind for name, kind in registry.items() if not is_built_in(kind)}
        for registry in _REGISTRIES
    ]
    return bytes(cloudpickle.dumps((plug_ins, value)))


def unpack(data: bytes) -> Any:
    plug_ins, value = pickle.loads(data)
    for registry, added in zip(_REGISTRIES, plug_ins, strict=True):
        registry.update(added)
    return value
