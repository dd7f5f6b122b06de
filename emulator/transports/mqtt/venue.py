"""Where a run's nodes meet, and how often they show that they are there."""

from dataclasses import dataclass

from emulator.planning.plan import Plan
from emulator.randomness import derive
from emulator.transports.mqtt.broker import Endpoint

TICK_SECONDS = 0.25
# Of all nodes together, so that a large network's do not crowd out its packets.
_BEATS_A_SECOND = 50


@dataclass(frozen=True)
class Venue:
    """Topics hold numbers only, never a user's text. `beat` is the time between heartbeats."""

    endpoint: Endpoint
    run: str
    timeout: float
    beat: float

    @classmethod
    def of(cls, plan: Plan, endpoint: Endpoint, name: str) -> "Venue":
        """Nodes that worked out different plans never meet, so they cannot confuse each other."""
        timeout, nodes = plan.scenario.transport.timeout, len(plan.wiring.network.nodes)
        beat = max(TICK_SECONDS, min(nodes / _BEATS_A_SECOND, timeout / 8))
        return cls(endpoint, derive("run", name, plan.description()).hex()[:16], timeout, beat)

    def topic(self, *parts: object) -> str:
        return "/".join(map(str, ("ncemu", self.run, *parts)))
