"""Where a run's nodes meet, and how often they show that they are there."""

from dataclasses import dataclass

from emulator.planning.plan import Plan
from emulator.randomness import derive
from emulator.transports.mqtt.broker import Endpoint

TICK_SECONDS = 0.25
# Of all nodes together, so that a large network's do not crowd out its packets.
_BEATS_A_SECOND = 50
# The embedded broker compares each message with every topic, so with many nodes it needs fewer.
_FEW_NODES, _STRIDE_A_NODE = 32, 0.00025


@dataclass(frozen=True)
class Venue:
    """Topics hold numbers only, never a user's text.

    `beat` is the time between heartbeats. Packets that are due within a `stride` go together.
    """

    endpoint: Endpoint
    run: str
    timeout: float
    beat: float
    stride: float

    @classmethod
    def of(cls, plan: Plan, endpoint: Endpoint, name: str) -> "Venue":
        """Nodes that worked out different plans never meet, so they cannot confuse each other."""
        timeout, nodes = plan.scenario.transport.timeout, len(plan.wiring.network.nodes)
        beat = max(TICK_SECONDS, min(nodes / _BEATS_A_SECOND, timeout / 8))
        stride = max(0, nodes - _FEW_NODES) * _STRIDE_A_NODE * endpoint.is_embedded
        run = derive("run", name, plan.description()).hex()[:16]
        return cls(endpoint, run, timeout, beat, stride)

    def topic(self, *parts: object) -> str:
        return "/".join(map(str, ("ncemu", self.run, *parts)))
