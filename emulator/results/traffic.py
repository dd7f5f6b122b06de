"""What links and nodes counted, and the links that it puts under suspicion."""

from dataclasses import astuple, dataclass
from itertools import compress
from operator import add

from emulator.network.relays import RELAYS, Buffered
from emulator.planning.assembly import Assembly
from emulator.planning.plan import Plan
from topologies.flows.filters import suspects


@dataclass(frozen=True)
class Traffic:
    """Counts, summed over links; and the links whose heads saw only clean packets, or junk."""

    packet_hops: int = 0
    emulated_losses: int = 0
    transport_losses: int = 0
    rejected: int = 0
    filtered: int = 0
    filter_key_bytes: int = 0
    clean_links: tuple[str, ...] = ()
    polluted_links: tuple[str, ...] = ()

    @classmethod
    def of(cls, assembly: Assembly) -> "Traffic":
        seen, names = assembly.sightings, assembly.plan.wiring.link_names
        return cls(
            assembly.links.carried,
            assembly.links.lost,
            0,
            sum(attacker.forged for attacker in assembly.attackers),
            sum(own.dropped for own in assembly.filters.values()),
            assembly.key_bytes,
            tuple(compress(names, (seen.checked & ~seen.polluted).tolist())),
            tuple(compress(names, seen.polluted.tolist())),
        )

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(*map(add, astuple(self), astuple(other)))

    def suspects(self, plan: Plan) -> list[int]:
        wiring = plan.wiring
        number = {name: index for index, name in enumerate(wiring.link_names)}
        seen = ({number[name] for name in own} for own in (self.clean_links, self.polluted_links))
        mixes = issubclass(RELAYS[plan.scenario.relays.kind], Buffered)
        return suspects(wiring.network, next(seen), next(seen), set(wiring.filters), mixes=mixes)
