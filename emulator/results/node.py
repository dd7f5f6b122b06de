"""The result of a single node that ran in a separate process."""

from collections.abc import Mapping
from dataclasses import dataclass

from emulator.results.run import SinkResult


@dataclass(frozen=True)
class NodeResult:
    """What one node knows, as `ncemu node --json` prints it. Counts are this node's alone."""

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
