"""Computes what each sink can receive in a round, with and without an attacker."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from topologies.basics.maxflow import Arcs, reachable
from topologies.building.network import Network, numbered
from topologies.errors import TopologyError, quoted


@dataclass(frozen=True)
class Flows:
    """These are the packets per round at one sink: integers, unless the capacities are fractional.

    Imagine that an attacker A feeds the corrupted links in place of their tails. Then

        error_flow = maxflow(A → sink)
        clean_flow = maxflow({source, A} → sink) − error_flow

    are the ranks of the errors that arrive and of the data that is left once they are cancelled.
    `min_cut` is maxflow(source → sink) with no attacker.
    """

    min_cut: float
    error_flow: float
    clean_flow: float


def sink_flows(
    network: Network,
    corrupted: Collection[int] | Mapping[int, float] = (),
    capacities: Sequence[float] | None = None,
) -> dict[str, Flows]:
    """Compute each sink's flows when an attacker holds the links with the indices `corrupted`.

    A mapping gives the polluted share of each. `capacities`, one a link, replace the links' own
    and may be fractional or zero.
    """
    shares = np.zeros(len(network.links))
    for index in corrupted:
        if not 0 <= index < len(shares):
            raise TopologyError(f"there is no link with index {index}", key="corrupted")
        shares[index] = corrupted[index] if isinstance(corrupted, Mapping) else 1
    honest, scale = _scaled(network, capacities, is_whole=not (shares % 1).any())
    # Each corrupted link becomes two: what its tail still fills, and what the attacker does.
    bad, attacker = shares > 0, honest.size
    polluted = (honest.capacities * shares).round().astype(np.int64)
    heads = np.concatenate([honest.heads, honest.heads[bad]])
    split = np.concatenate([honest.capacities - polluted, polluted[bad]])
    attacked, joint = (
        Arcs(attacker + 1, np.concatenate([honest.tails, np.full(bad.sum(), feeder)]), heads, split)
        for feeder in (attacker, 0)
    )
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
    target = numbered(network)[1][sink]
    before = arcs.source_side(0, target)
    # A link into a dead end may cross the cut too, if it has no capacity.
    after = reachable(arcs.only(~before[arcs.tails]).matrix.T, target)
    return tuple(np.flatnonzero(before[arcs.tails] & after[arcs.heads]).tolist())


def _scaled(
    network: Network, capacities: Sequence[float] | None, *, is_whole: bool = True
) -> tuple[Arcs, float]:
    """The links with whole capacities, and the factor that made them whole."""
    arcs = numbered(network)[0]
    if capacities is None and is_whole:
        return arcs, 1
    values = np.asarray(arcs.capacities if capacities is None else capacities, dtype=float)
    if values.shape != arcs.tails.shape or not (np.isfinite(values) & (values >= 0)).all():
        raise TopologyError(
            f"expected {len(arcs.tails)} finite capacities, none negative", key="capacities"
        )
    # The solver adds up a node's parallel links in 32 bits. A power of ten keeps 0.9 exact.
    largest = np.bincount(arcs.heads, weights=values).max() or 1.0
    scale = 10.0 ** math.floor(math.log10(2**30 / largest))
    if scale > 1 and is_whole and (values == values.round()).all():
        scale = 1
    return replace(arcs, capacities=(values * scale).round().astype(np.int64)), scale
