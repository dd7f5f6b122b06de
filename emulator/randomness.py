"""Every node, link and trial has a random stream of its own, from the seed and its name."""

import hashlib

import numpy as np


def derive(*names: object) -> bytes:
    """Hash the names into 32 bytes. Each name must have a stable `repr`."""
    return hashlib.sha256(ascii(names).encode()).digest()


def derive_seed(*names: object) -> int:
    return int.from_bytes(derive(*names)[:16])


def derive_word(*names: object) -> int:
    return int.from_bytes(derive(*names)[:8])


def stream(*names: object) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(derive_seed(*names)))
