"""Links and nodes count packets, and what they saw shows where pollution may have entered."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from itertools import compress
from operator import add
from typing import Any

from emulator.coding.relays import RELAYS, recodes
from emulator.planning.plan import Plan
from topologies.flows.filters import suspects


@dataclass
class Sightings:
    """Filters and sinks note the links whose packets they checked, and which carried pollution."""

    checked: set[int] = field(default_factory=set)
    polluted: set[int] = field(default_factory=set)

    def note(self, links: Sequence[int], are_polluted: Sequence[bool]) -> None:
        self.checked.update(links[: len(are_polluted)])
        self.polluted.update(compress(links, are_polluted))


@dataclass(frozen=True)
class Traffic:
    """Traffic sums counts over links, and names the links that were seen clean or polluted."""

    packet_hops: int = 0
    emulated_losses: int = 0
    transport_losses: int = 0
    rejected: int = 0
    filtered: int = 0
    filter_key_bytes: int = 0
    clean_links: tuple[str, ...] = ()
    polluted_links: tuple[str, ...] = ()
    queue_drops: int = 0
    #: Pairs of a link and the number of its delivered packets that attackers or noise changed.
    altered: tuple[tuple[int, int], ...] = ()
    #: The number of nodes that put far more than a coded packet into a single slot.
    oversized_senders: int = 0
    #: In gossip, the bytes that sinks received, in pairs such as ("duplicate", 1400).
    received: tuple[tuple[str, int], ...] = ()

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(*map(add, astuple(self), astuple(other)))

    def counts(self) -> dict[str, Any]:
        """The fields that the result of a run and that of a single node both have."""
        names = "packet_hops", "emulated_losses", "transport_losses", "queue_drops", "rejected"
        return {name: getattr(self, name) for name in (*names, "filtered", "filter_key_bytes")}

    def suspects(self, plan: Plan) -> list[int]:
        """The numbers of the links on which the pollution that was seen may have entered."""
        if not self.polluted_links:
            return []
        wiring, mixes = plan.wiring, recodes(RELAYS[plan.scenario.relays.kind])
        number = {name: index for index, name in enumerate(wiring.link_names)}
        clean = {number[name] for name in self.clean_links}
        polluted = {number[name] for name in self.polluted_links}
        return suspects(wiring.network, clean, polluted, set(wiring.filters), mixes=mixes)
