"""How much of a plan's outcome is left to chance, or to parts that the planner does not know."""

from codec.field.recoder import avoids_zero
from emulator.network.attacks import ATTACKS
from emulator.network.registry import is_built_in
from emulator.network.relays import RELAYS
from emulator.planning.flows import Period
from emulator.planning.plan import Plan


def has_plug_ins(plan: Plan) -> bool:
    attacks = (ATTACKS[placed.attack] for placed in plan.wiring.attackers)
    return not all(map(is_built_in, (RELAYS[plan.scenario.relays.kind], *attacks)))


def is_lossy(period: Period) -> bool:
    states = [model.at(0) for model in period.wiring.models]
    return any(0 < state.loss < 1 or state.noise for state in states) or any(
        0 < placed.probability < 1 for placed in period.wiring.attackers
    )


def is_calm(plan: Plan, period: Period) -> bool:
    """Whether nothing is left to chance but weights, which seldom matter."""
    scenario, wiring = plan.scenario, period.wiring
    return not (
        is_lossy(period)
        or not avoids_zero(scenario.code.field)
        or scenario.relays.weights == "uniform"
        or scenario.relays.wait is not None
        or scenario.source.coding == "uniform"
        or scenario.source.density is not None
        or (bool(wiring.filtering) and plan.code.field**plan.filter_symbols < 1 << 16)
        or has_plug_ins(plan)
    )


def minds_timing(plan: Plan) -> bool:
    """Whether relays may do worse when a later round's packet overtakes an earlier one's."""
    relays = plan.scenario.relays
    return relays.wait is not None or not is_built_in(RELAYS[relays.kind])


def can_slip(plan: Plan) -> bool:
    """Whether weights can cost a dimension: if new packets meet, or a sink misses the first ℓ."""
    wiring = plan.wiring
    if plan.timetable.rows is not None:
        return False
    meet = any(inward.count > 1 and outward.count for inward, outward in wiring.ports.values())
    return meet or wiring.ports[wiring.network.source][1].count > wiring.min_cut
