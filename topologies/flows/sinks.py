"""What each sink can receive in a round, with and without an attacker."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from topologies.basics.maxflow import Arcs
from topologies.building.network import Network, numbered
from topologies.errors import TopologyError, quoted


@dataclass(frozen=True)
class Flows:
    """Packets a round at one sink; integers unless the capacities are fractional.

    Imagine that an attacker A feeds the corrupted links in place of their tails. Then

        error_flow = maxflow(A → sink)
        clean_flow = maxflow({source, A} → sink) − error_flow

    are the ranks of the junk that arrives and of the data that is left once the junk is cancelled.
    `min_cut` is maxflow(source → sink) with no attacker.
    """

    min_cut: float
    error_flow: float
    clean_flow: float


def sink_flows(
    network: Network, corrupted: Collection[int] = (), capacities: Sequence[float] | None = None
) -> dict[str, Flows]:
    """Each sink's flows when the links with the indices `corrupted` carry junk.

    `capacities`, one a link, replace the links' own and may be fractional or zero.
    """
    honest, scale = _scaled(network, capacities)
    bad = np.zeros(len(network.links), dtype=bool)
    for index in corrupted:
        if not 0 <= index < len(bad):
            raise TopologyError(f"there is no link with index {index}", key="corrupted")
        bad[index] = True
    attacker = honest.size
    attacked = replace(honest, size=attacker + 1, tails=np.where(bad, attacker, honest.tails))
    joint = replace(honest, tails=np.where(bad, 0, honest.tails))
    number = numbered(network)[1]
    flows = {}
    for sink in network.sinks:
        cut = honest.flow_value(0, number[sink])
        error = attacked.flow_value(attacker, number[sink]) if bad.any() else 0
        total = joint.flow_value(0, number[sink]) if error else cut
        values = (cut, error, total - error)
        flows[sink] = Flows(*(value if scale == 1 else value / scale for value in values))
    return flows


def min_cut_links(
    network: Network, sink: str, capacities: Sequence[float] | None = None
) -> tuple[int, ...]:
    """The indices of the links in a sink's minimum cut: of several, the one nearest the source."""
    if sink not in network.sinks:
        raise TopologyError(f"{quoted(sink)} is not a sink", key="sink")
    arcs, _ = _scaled(network, capacities)
    before = arcs.source_side(0, numbered(network)[1][sink])
    # A link into a dead end may cross the cut too, if it has no capacity.
    after = np.zeros(arcs.size, dtype=bool)
    after[numbered(network)[1][sink]] = True
    for tail, head in zip(arcs.tails[::-1].tolist(), arcs.heads[::-1].tolist(), strict=True):
        after[tail] |= after[head] and not before[tail]
    return tuple(np.flatnonzero(before[arcs.tails] & after[arcs.heads]).tolist())


def _scaled(network: Network, capacities: Sequence[float] | None) -> tuple[Arcs, float]:
    """The links with whole capacities, and the factor that made them whole."""
    arcs = numbered(network)[0]
    if capacities is None:
        return arcs, 1
    values = np.asarray(capacities, dtype=float)
    if values.shape != arcs.tails.shape or not (np.isfinite(values) & (values >= 0)).all():
        raise TopologyError(
            f"expected {len(arcs.tails)} finite capacities, none negative", key="capacities"
        )
    # The solver adds up a node's parallel links in 32 bits. A power of ten keeps 0.9 exact.
    largest = max(1.0, np.bincount(arcs.heads, weights=values).max())
    scale = 10.0 ** math.floor(math.log10(2**30 / largest))
    if scale > 1 and (values == values.round()).all():
        scale = 1
    return replace(arcs, capacities=(values * scale).round().astype(np.int64)), scale
