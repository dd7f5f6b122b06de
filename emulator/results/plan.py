"""These values hold what `ncemu plan` has found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from emulator.planning.codes import CodeSummary
from emulator.planning.filters import Placement


@dataclass(frozen=True)
class SinkPlan:
    """A sink has flows in packets per round, a minimum cut, and predicted ranks."""

    min_cut: float | None
    min_cut_before: float | None
    error_flow: float | None = None
    clean_flow: float | None = None
    cut: tuple[str, ...] = ()
    error_rank: float | None = None
    injected_rank: float | None = None


@dataclass(frozen=True)
class AttackerPlan:
    """An attacker sits at a node, and runs its attack on some of that node's links."""

    node: str
    attack: str
    links: tuple[str, ...]


@dataclass(frozen=True)
class WeakSpot:
    """If this node or link alone were Byzantine, `sink` would be left the least clean flow."""

    name: str
    sink: str
    clean_flow: float
    error_flow: float


@dataclass(frozen=True)
class Withstanding:
    """The `code` survives any `bad_links` Byzantine links, or `problem` says why none does."""

    bad_links: int
    clean_flow: float
    error_flow: float
    rounds: int | None
    code: CodeSummary | None
    problem: str | None


@dataclass(frozen=True)
class Subgraph:
    """Over a subgraph's links, a round takes `transit_seconds` to reach the farthest sink."""

    links_used: int
    transit_seconds: float


@dataclass(frozen=True)
class GossipOutlook:
    """A gossip broadcast has these figures in place of cuts and flows."""

    strategy: str
    generations: int
    arrival_bound_seconds: float
    sinks_with_honest_path: int
    defence: str


@dataclass(frozen=True)
class PlanResult:
    """This says what a scenario would do. docs/results.md has its fields, under `ncemu plan`."""

    format: int
    nodes: int
    links: int
    nodes_used: int
    links_used: int
    oriented: bool
    source: str
    source_chosen: bool
    sinks_chosen: bool
    sinks: Mapping[str, SinkPlan]
    attackers: tuple[AttackerPlan, ...]
    rounds: int | None = None
    code: CodeSummary | None = None
    problem: str | None = None
    weakest_nodes: tuple[WeakSpot, ...] = ()
    weakest_links: tuple[WeakSpot, ...] = ()
    withstand: Withstanding | None = None
    mode: str = "planned"
    flow_bound: float | None = None
    flow_bound_bits_per_second: float | None = None
    notices: tuple[str, ...] = ()
    filters: tuple[str, ...] = ()
    placements: tuple[Placement, ...] = ()
    transit_seconds: float | None = None
    fastest: Subgraph | None = None
    gossip: GossipOutlook | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)
