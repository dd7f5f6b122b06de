"""These tests tell how much of a plan's outcome is random, or is unknown to the planner."""

from emulator.coding.relays import BufferedRelay, avoids_zero
from emulator.network.attacks import ATTACKS
from emulator.planning.flows import Period, cap_of
from emulator.planning.plan import MulticastPlan
from emulator.registry import is_built_in

# A filter that passes a polluted packet more often than once in so many is a source of randomness.
_SURE_FILTER = 1 << 16


def has_plug_ins(plan: MulticastPlan) -> bool:
    attacks = (ATTACKS[placed.attack] for placed in plan.wiring.attackers)
    return not all(map(is_built_in, (plan.relay, *attacks)))


def is_lossy(period: Period) -> bool:
    """Whether links or attackers strike packets at random."""
    states = [model.at(0) for model in period.wiring.models]
    is_part_time = any(0 < placed.probability < 1 for placed in period.wiring.attackers)
    return is_part_time or any(0 < state.loss < 1 or state.noise for state in states)


def is_calm(plan: MulticastPlan, period: Period) -> bool:
    """Whether nothing is random but the coding coefficients, which seldom matter."""
    scenario, wiring = plan.scenario, period.wiring
    return not (
        is_lossy(period)
        or not avoids_zero(scenario.code.field)
        or scenario.relays.weights == "uniform"
        or scenario.relays.wait is not None
        or scenario.source.coding == "uniform"
        or scenario.source.density is not None
        or (bool(wiring.filtering) and plan.code.field**plan.filter_symbols < _SURE_FILTER)
        or has_plug_ins(plan)
        or _has_queue_limits(plan)
    )


def follows_flows(plan: MulticastPlan, period: Period) -> bool:
    """Whether every attempt has the ranks that the flows predict."""
    filters_budgets = plan.wiring.filtering and any(map(cap_of, plan.wiring.attackers))
    return is_calm(plan, period) and plan.relay is BufferedRelay and not filters_budgets


def minds_timing(plan: MulticastPlan) -> bool:
    """Whether relays may do worse when a later round's packet overtakes an earlier one's."""
    has_wait = plan.scenario.relays.wait is not None
    return has_wait or not is_built_in(plan.relay) or _has_queue_limits(plan)


def _has_queue_limits(plan: MulticastPlan) -> bool:
    return any(model.queue is not None for model in plan.wiring.models)


def can_slip(plan: MulticastPlan) -> bool:
    """Whether unlucky coefficients can cost a dimension, where paths meet or fork."""
    wiring = plan.wiring
    if plan.timetable.rows is not None:
        return False
    meet = any(inward > 1 and outward for inward, outward in wiring.slot_counts.values())
    return meet or wiring.slot_counts[wiring.network.source][1] > wiring.min_cut
