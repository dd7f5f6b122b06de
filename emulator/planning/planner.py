"""The planner turns a scenario into its plan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from codec.schemes import SCHEMES
from emulator.errors import ScenarioError, Undeliverable
from emulator.planning.build import wire, wire_as_given
from emulator.planning.codes import (
    CodeSpec,
    protection_for,
    protocol_code,
    weakest_code,
    with_fixed_sizes,
)
from emulator.planning.flows import Period, Periods, Reals
from emulator.planning.gossip import gossip_plan
from emulator.planning.pilot import FEW, MOST, pilot_run
from emulator.planning.plan import AdaptivePlan, FixedPlan, MulticastPlan, Plan, Prediction
from emulator.planning.randomness import can_slip, follows_flows, has_plug_ins, minds_timing
from emulator.planning.refusals import check_load, most_rounds, starved
from emulator.planning.samples import Samples
from emulator.planning.shares import PERIOD
from emulator.planning.sizing import Sizer, Sizes
from emulator.planning.timetable import Timetable, routed_timetable
from emulator.planning.wiring import Wiring
from emulator.scenario.settings import MAX_ROUNDS, Scenario

_Kind = TypeVar("_Kind", bound=MulticastPlan)

# Where timing matters, sizes are confirmed by up to so many pilot runs of so many attempts. Each
# run lengthens the attempt if it fell short.
CONFIRMATIONS, _CONFIRMING_ATTEMPTS = 3, 48
# A routing timetable spans so many generations, and at least so many rounds, so that the slots
# which stay empty at its end count for little.
_TIMETABLE_GENERATIONS, _SHORTEST_TIMETABLE = 4, 60
# A predicted rank is shown only if the pilot run's mean is within this share, or one dimension,
# even when that mean is off by so many standard errors.
_TOLERANCE, _STANDARD_ERRORS = 0.15, 2
# Where nothing is known of a plug-in, it is taken to pollute this share of the min-cut.
_GUESSED_SHARE = 0.5
_UNSURE = "the planner finds no sizes that deliver reliably, so this run is likely to fail"


def make_plan(scenario: Scenario, wiring: Wiring | None = None, *, predicts: bool = True) -> Plan:
    """Plan a transfer in any mode. Without `predicts`, sizes set by hand get no pilot run."""
    match scenario.transfer.mode:
        case "planned" | "gossip" as mode if scenario.traffic is not None:
            # Loading lets this pass if some point of the scenario's sweep has another mode.
            raise ScenarioError("traffic", f"has no effect on a {mode} transfer")
        case "planned":
            return fixed_plan(scenario, wiring, predicts=predicts)
        case "adaptive":
            return draft_plan(AdaptivePlan, scenario, wiring)
        case "gossip":
            return gossip_plan(scenario)
    code, wiring = protocol_code(scenario), wiring or wire_as_given(scenario)
    return Plan(scenario, wiring, Periods(wiring, code.packet_symbols), code)


def fixed_plan(
    scenario: Scenario, wiring: Wiring | None = None, *, predicts: bool = True
) -> FixedPlan:
    """Plan a planned transfer. Pilot runs find the sizes that the scenario leaves open."""
    draft = draft_plan(FixedPlan, scenario, wiring)
    rounds = None if scenario.transfer.rounds == "auto" else scenario.transfer.rounds
    settings, periods = scenario.code, draft.periods.hardest
    trap_is_set = settings.trap_size != "auto" or "trap_size" not in dict(draft.code.options)
    code_is_set = settings.error_rank != "auto" and trap_is_set
    by_hand = rounds is not None and (code_is_set or not SCHEMES[settings.scheme].corrects_errors)
    flows_hold = all(follows_flows(draft, period) for period in periods)
    has_pilot = not by_hand or (predicts and not flows_hold and not has_plug_ins(draft))
    if has_pilot:
        samples = [pilot_run(draft, period, rounds, FEW if by_hand else MOST) for period in periods]
    else:
        samples = [Samples.of_flows(period, rounds or 1, 0) for period in periods]
    sizer, warning = Sizer(settings, samples, rounds), None
    if not (candidates := sizer.candidates()):
        candidates, warning = _guess(draft, samples[0]), _UNSURE
    sizes, code = first_that_exists(scenario, candidates)
    if rounds is None and warning is None and minds_timing(draft):
        sizes, samples = _confirmed(draft, sizes, code)
        sizer, (sizes, code) = Sizer(settings, samples, None), first_that_exists(scenario, [sizes])
    check_load(draft, sizes.rounds)
    plan = replace(draft, code=code, rounds=sizes.rounds, warning=warning or sizer.doubt(sizes))
    if len(draft.periods.all) > 1 or not (has_pilot or flows_hold):
        return plan
    return _with_predictions(plan, periods[0], samples[0])


def draft_plan(kind: type[_Kind], scenario: Scenario, wiring: Wiring | None = None) -> _Kind:
    """Draft a multicast's plan, with the weakest code and the most rounds that the limits allow."""
    settings, code = scenario.code, weakest_code(scenario)
    wiring = wiring or wire(scenario)
    periods, most = Periods(wiring, code.packet_symbols), most_rounds(wiring, code)
    draft = kind(scenario, wiring, periods, code, Timetable(), most)
    given = scenario.transfer.rounds
    rounds = settings.generation_size / wiring.min_cut if given == "auto" else given * wiring.steps
    check_load(draft, math.ceil(rounds) if given != "auto" else 1)
    if draft.relay.plans_as != "routing":
        return draft
    is_whole = all(share.is_integer() for share in wiring.shares)
    period = max(_SHORTEST_TIMETABLE, math.ceil(_TIMETABLE_GENERATIONS * rounds))
    period = given if given != "auto" and kind is FixedPlan else period
    return replace(draft, timetable=routed_timetable(wiring, period if is_whole else PERIOD))


def first_that_exists(scenario: Scenario, candidates: Sequence[Sizes]) -> tuple[Sizes, CodeSpec]:
    """Take the first sizes for which the scheme has a code, or say why it has none."""
    refusals = []
    for sizes in candidates:
        code = CodeSpec.of(scenario.code, *sizes.protection)
        try:
            code.emulated(scenario.seed)
        except ScenarioError as error:
            refusals.append(error)
        else:
            return sizes, code
    first, settings = refusals[0], scenario.code
    if first.key == "code.trap_size" and settings.trap_size == "auto":
        raise Undeliverable(
            "code.payload_symbols",
            "one attempt lets in more errors than a trap in these packets can catch; use longer "
            "packets, fewer rounds or lower capacities",
        )
    if first.key == "code.error_rank" and settings.error_rank == "auto":
        raise Undeliverable(first.key, first.cause)
    raise first


def _confirmed(draft: FixedPlan, sizes: Sizes, spec: CodeSpec) -> tuple[Sizes, list[Samples]]:
    """Try the sizes at their true length, since the start of a longer attempt may fare better."""
    settings, (rounds, protection) = draft.scenario.code, sizes
    code, periods = spec.emulated(draft.scenario.seed), draft.periods.hardest
    erased = code.generation_size - code.least_rank
    for _ in range(CONFIRMATIONS):
        samples = [pilot_run(draft, period, rounds, _CONFIRMING_ATTEMPTS) for period in periods]
        sizer = Sizer(settings, samples, rounds)
        need = protection_for(settings, code.field, erased, sizer.injected(rounds))
        if need.trap_size is not None and protection.trap_size is not None:
            trap = max(need.trap_size, protection.trap_size)
            protection = with_fixed_sizes(settings, protection._replace(trap_size=trap))
        sizes, short = Sizes(rounds, protection), sizer.shortfall(rounds) - erased
        if short <= 0 or rounds >= draft.rounds:
            break
        rounds = min(draft.rounds, rounds + math.ceil(short * rounds / code.least_rank))
    return sizes, samples


def _guess(draft: FixedPlan, piloted: Samples) -> list[Sizes]:
    """Size the code from the flows, where the pilot run left a sink short, or else refuse."""
    settings, period, cut = draft.scenario.code, draft.periods.hardest[0], draft.wiring.min_cut
    size, (clean, injected), samples = settings.generation_size, period.step_flows, None
    if clean.min() > 0 and size / (clean + injected).min() <= MAX_ROUNDS:
        # Ranks are extrapolated from these rounds, so they go on until a budget of ℓ is spent. Far
        # beyond the limit, they would only take memory before the plan is refused.
        rounds = min(math.ceil(size / clean.min()) + size + 1, 2 * MAX_ROUNDS)
        samples = Samples.of_flows(period, rounds, int(can_slip(draft)))
    elif clean.min() == 0 and has_plug_ins(draft):  # what a plug-in declares may be wrong
        held = cut * np.arange(math.ceil(size / cut / (1 - _GUESSED_SHARE)) + 1)[None, None]
        samples = Samples((1 - _GUESSED_SHARE) * held, _GUESSED_SHARE * held)
    if samples and (candidates := Sizer(settings, [samples], None).candidates()):
        return candidates
    raise starved(draft, clean, piloted.clean[..., -1].max(axis=0))


def _with_predictions(plan: FixedPlan, period: Period, samples: Samples) -> FixedPlan:
    """Add the ranks that the flows predict, where the pilot run bears them out.

    Flows hold in the long run. In a short attempt, shortfalls along a path add up.
    """
    size = plan.code.generation_size
    clean, injected = (ranks[:, 0] for ranks in period.expected(np.array([plan.rounds])))
    seen = samples.at(plan.rounds)
    pairs = [(np.maximum(0, size - clean), np.maximum(0, size - seen.clean)), (injected, seen[1])]

    def borne_out(value: float, sample: Reals) -> float | None:
        error = sample.std() / math.sqrt(len(sample))
        doubt = abs(value - sample.mean()) + _STANDARD_ERRORS * error
        return round(float(value), 6) if doubt <= max(1, _TOLERANCE * sample.mean()) else None

    def prediction(sinks: slice) -> Prediction:
        first, second = (
            borne_out(ranks[sinks].max(), at[:, sinks].max(axis=1)) for ranks, at in pairs
        )
        return first, second

    each = tuple(prediction(slice(index, index + 1)) for index in range(len(clean)))
    return replace(plan, predicted=each, predicted_worst=prediction(slice(None)))
