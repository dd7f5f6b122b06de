"""Both protocols know the links' nominal speeds and delays beforehand, and nothing else."""

import networkx as nx

from emulator.planning.plan import Plan
from emulator.protocols.streaming.frames import OVERHEAD

# On a real transport, a timer or a packet may be so many seconds late.
_REAL_LATENESS = 0.005


class Paths:
    """The `graph` holds a plan's links, with parallel ones merged and without the ways back.

    An edge has a `rate` in packets per second, the seconds that a packet takes `forward` and for a
    `round_trip`, and the `jitter` by which packets can overtake each other.
    """

    def __init__(self, plan: Plan) -> None:
        wiring, code = plan.wiring, plan.code
        self.source, self.sinks = wiring.network.source, wiring.network.sinks
        self.patience = plan.scenario.transfer.patience
        self.frame_bytes = max(1, int(code.payload_bytes)) + OVERHEAD
        self.lateness = _REAL_LATENESS * plan.is_real_time
        #: What a round trip may take longer, with a late timer and a late packet each way.
        self.slack = 4 * self.lateness
        #: The most packets that a link which follows a trace can send at once.
        self.burst = max(model.trace.burst if model.trace else 0 for model in wiring.models)
        symbols = code.generation_size + code.payload_symbols
        self._packet_bits = symbols * (code.field - 1).bit_length()
        self._counts_bits = all(model.counts_bits for model in wiring.models)
        self.graph: nx.DiGraph[str] = nx.DiGraph()
        slowest: dict[tuple[str, str], float] = {}
        for tail, head, model, is_way_back in wiring.blueprint.links:
            rate = model.capacity / wiring.round_seconds
            seconds = model.longest_delay + 1 / rate
            slowest[tail, head] = max(slowest.get((tail, head), 0.0), seconds)
            if not is_way_back:
                quickest = min(state.delay for state in model.states) + 1 / rate
                edge = self.graph.get_edge_data(tail, head, {"rate": 0.0, "quickest": quickest})
                rate, quickest = edge["rate"] + rate, min(edge["quickest"], quickest)
                self.graph.add_edge(tail, head, rate=rate, quickest=quickest)
        for tail, head, edge in self.graph.edges(data=True):
            edge["forward"] = forward = slowest[tail, head]
            edge.update(round_trip=forward + slowest[head, tail], jitter=forward - edge["quickest"])

    def size(self, data: bytes) -> float:
        """The time that these bytes take on a link, in packets."""
        return 8 * len(data) / self._packet_bits if self._counts_bits else 1.0
