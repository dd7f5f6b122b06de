"""The source and the sinks share a secret, from which each transfer's key is derived."""

import hashlib
import os
from functools import lru_cache

from emulator.errors import ScenarioError
from emulator.randomness import derive
from emulator.scenario.settings import Scenario
from topologies import TopologyError
from topologies.basics.text import read_text

KEY_VARIABLE = "NCEMU_KEY"
MAX_KEY_BYTES = 4096


def seed_secret(seed: int) -> bytes:
    """Derive a secret from the seed. That suits emulation only: the scenario gives it away."""
    return derive("secret", seed)


def _from_text(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="surrogateescape")).digest()


def shared_secret(scenario: Scenario) -> bytes:
    """Read the secret from the key file or the environment, or else derive it from the seed."""
    path = scenario.transfer.key_file
    if path is None:
        text = os.environ.get(KEY_VARIABLE, "").strip()
        return _from_text(text) if text else seed_secret(scenario.seed)
    try:
        # As text, so that a copy with another line end or encoding is the same key.
        text = read_text(path, max_bytes=MAX_KEY_BYTES).strip()
    except TopologyError as error:
        raise ScenarioError("transfer.key_file", str(error)) from None
    if not text:
        raise ScenarioError("transfer.key_file", f"{path}: is empty")
    return _from_text(text)


def memory_transfer_id(seed: int) -> bytes:
    """Derive a transfer id from the seed, so that runs on the virtual clock repeat exactly."""
    return derive("transfer", seed)[:8]


def transfer_key(secret: bytes, transfer_id: bytes) -> bytes:
    return hashlib.blake2b(transfer_id, key=secret, digest_size=32, person=b"ncemu/1 code").digest()


def sized_key(key: bytes, error_rank: int, trap_size: int | None) -> bytes:
    """Derive the key of a code whose sizes an adaptive source chose."""
    sizes = f"{error_rank} {'-' if trap_size is None else trap_size}".encode()
    return hashlib.blake2b(sizes, key=key, digest_size=32, person=b"ncemu/2 sizes").digest()


def filter_secret(secret: bytes, node: str) -> bytes:
    """Derive a filter's secret, which reveals neither the shared one nor another filter's."""
    name = node.encode(errors="surrogatepass")
    return hashlib.blake2b(name, key=secret, digest_size=32, person=b"ncemu/2 filter").digest()


@lru_cache(maxsize=8)
def emulation_key(seed: int) -> bytes:
    return transfer_key(seed_secret(seed), memory_transfer_id(seed))
