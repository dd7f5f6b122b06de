"""A node that runs in a separate process has a result that covers only itself."""

from collections.abc import Mapping
from dataclasses import dataclass

from emulator.results.run import SinkResult


@dataclass(frozen=True)
class NodeResult:
    """This is the result that `ncemu node --json` prints. Its counts are this node's alone."""

    format: int
    node: str
    role: str
    delivered: bool
    file: str | None
    packet_hops: int
    emulated_losses: int
    transport_losses: int
    rejected: int
    filtered: int
    filter_key_bytes: int
    clean_links: tuple[str, ...]
    polluted_links: tuple[str, ...]
    queue_drops: int
    notices: tuple[str, ...] = ()
    #: Only the source has these, from the sinks' reports. They are as in the result of a run.
    transfer_seconds: float | None = None
    share_of_bound: float | None = None
    sinks: Mapping[str, SinkResult] | None = None
