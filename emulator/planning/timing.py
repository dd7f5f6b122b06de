"""This module works out when a round is due at each node, from the links' speeds and delays.

No node is told of a loss. It stops waiting for a round's packets once they are overdue.
"""

import math
from collections.abc import Mapping

from emulator.planning.wiring import Wiring

#: On a link whose speed changes, a node skips its slots while so many packets wait, beyond those
#: of one round. A longer queue would make them stale, and a shorter one would let the link idle.
SPARE_QUEUE = 2
# A packet must come before the timer that waits for it, even if the node before used its own timer.
# Each hop therefore adds this share of a round.
_MARGIN = 1e-6
# Nodes wait out a trace's stalls for so many seconds, and take longer ones for outages. Otherwise
# each lost packet could cost as much as the worst stall. They wait at least this share of that
# stall, so that the source's patience, which is many round trips, outlasts it.
STALL_SECONDS, _STALL_SHARE = 0.2, 1 / 16


class Timing:
    """These are upper bounds on a round's times, in seconds from when the source sends it."""

    def __init__(self, wiring: Wiring, key_delays: Mapping[str, float], wait: float) -> None:
        network, step, source = wiring.network, wiring.step_seconds, wiring.network.source
        #: When the head of each link can take the last packet of the round.
        self.link_arrival: list[float] = [0.0] * len(network.links)
        #: When each node has the round's first packet, has its last, and sends the round on.
        self.earliest, self.arrival, self.departure = {source: 0.0}, {source: 0.0}, {source: 0.0}
        #: The most hops from the source to each node.
        self.depth = {source: 0}
        #: The nodes at which a round is never complete before it is due.
        self.punctual = {source}
        patient = {source: 0.0}  # as `arrival`, if no relay cuts its wait short
        margin = _MARGIN * step
        for name in network.nodes[1:]:
            has_keys = key_delays.get(name, 0.0) + margin
            tails = {i: network.links[i].tail for i in wiring.blueprint.links_at[name][0]}
            earliest, patient[name] = math.inf, has_keys
            for link, tail in tails.items():
                model, leaves = wiring.models[link], self.departure[tail] + margin
                first = model.longest_delay + wiring.round_seconds / model.capacity
                last = model.longest_delay + _sending_seconds(wiring, link)
                earliest = min(earliest, max(has_keys, leaves + first))
                self.link_arrival[link] = max(has_keys, leaves + last)
                patient[name] = max(patient[name], patient[tail] + last + margin)
            latest = max(tails, key=self.link_arrival.__getitem__)
            self.earliest[name], self.arrival[name] = earliest, self.link_arrival[latest]
            self.departure[name] = min(self.arrival[name], earliest + wait)
            self.depth[name] = 1 + max(self.depth[tail] for tail in tails.values())
            is_exact = tails[latest] in self.punctual and _is_exact(wiring, latest)
            if is_exact and self.arrival[name] > has_keys:
                self.punctual.add(name)
        #: When the round is complete at every node, even over the slowest path.
        self.longest_transit = max(patient.values())
        first_links = wiring.blueprint.links_at[source][1]
        slowest = min(_longest_seconds(wiring, link, 1) for link in first_links)
        is_steady = any(wiring.models[link].is_steady for link in first_links)
        #: The longest that a round takes, if the source waits until one of its links has room.
        self.longest_round = step if is_steady else max(step, slowest)


def _is_exact(wiring: Wiring, link: int) -> bool:
    """Whether every round takes the same time over this link."""
    model = wiring.models[link]
    has_one_delay = all(state.delay == model.longest_delay for state in model.states)
    return has_one_delay and model.is_steady and float(wiring.shares[link]).is_integer()


def _sending_seconds(wiring: Wiring, link: int) -> float:
    """The longest time until a round's last packet has left, with those that wait before it."""
    model, share = wiring.models[link], wiring.shares[link]
    if wiring.can_fall_behind(link):
        packets: float = wiring.widths[link] + SPARE_QUEUE + 1
        packets += model.trace.burst if model.trace else 0
    else:  # a fractional share can leave a part of a packet over from the round before
        packets = share if float(share).is_integer() else share + 1
    return _longest_seconds(wiring, link, packets)


def _longest_seconds(wiring: Wiring, link: int, packets: float) -> float:
    model = wiring.models[link]
    seconds = model.longest_seconds(packets, wiring.round_seconds)
    if model.trace is None:
        return seconds
    usual = packets / model.trace.mean_rate()
    return min(seconds, max(STALL_SECONDS, _STALL_SHARE * seconds, usual))
