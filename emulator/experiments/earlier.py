"""The first release hashed points in another way, by which its stored rows are still found."""

import math
from itertools import groupby

from emulator.network.link_model import LinkModel
from emulator.planning.plan import FixedPlan
from emulator.scenario.settings import Relays, SourceSettings


class _AsWritten(str):
    """Text that stands in for the `repr` of a class that has changed since then."""

    def __repr__(self) -> str:
        return str(self)


def _link(model: LinkModel) -> _AsWritten:
    first = model.states[0]
    starts = [next(run) for _, run in groupby(model.states, key=lambda state: state.is_down)]
    ends = [*(state.start for state in starts[1:]), math.inf]
    outages = tuple(
        (max(0.0, state.start), end)
        for state, end in zip(starts, ends, strict=True)
        if state.is_down
    )
    return _AsWritten(
        f"LinkModel(capacity={round(first.capacity)}, loss={first.loss!r}, "
        f"burst={first.burst or None!r}, noise={first.noise!r}, delay={first.delay!r}, "
        f"jitter={first.jitter!r}, outages={outages!r})"
    )


def first_description(plan: FixedPlan) -> tuple[object, ...] | None:
    """Describe a plan as the first release did, or give None if it uses a later feature."""
    scenario, wiring, network = plan.scenario, plan.wiring, plan.wiring.network
    timed = (*scenario.adversaries, *scenario.links.overrides)
    if (
        wiring.filters
        or any(model.queue is not None for model in wiring.models)
        or any(state.has_chain for model in wiring.models for state in model.states)
        or scenario.links.has_rates
        or scenario.source.model_dump() != SourceSettings().model_dump()
        or scenario.relays.model_dump() != Relays(kind=scenario.relays.kind).model_dump()
        or any(entry.span != (-math.inf, math.inf) for entry in timed)
    ):
        return None
    attackers = tuple(
        _AsWritten(
            f"PlacedAttack(node={placed.node!r}, links={placed.links!r}, attack={placed.attack!r}, "
            f"probability={placed.probability!r}, budget={placed.budget!r})"
        )
        for placed in wiring.attackers
    )
    links = wiring.link_names, tuple(map(_link, wiring.models))
    wired = network.source, network.sinks, *links, attackers
    return wired, plan.code, plan.rounds, scenario.relays.kind
