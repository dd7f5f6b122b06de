"""This module has the limits of a multicast's attempt, and the reasons for refusing a plan."""

from dataclasses import replace
from itertools import compress

from codec import Field
from emulator.errors import ScenarioError, Undeliverable
from emulator.planning.codes import CodeSpec
from emulator.planning.flows import Period, Reals
from emulator.planning.plan import MulticastPlan
from emulator.planning.wiring import Wiring
from emulator.scenario.settings import MAX_ROUNDS
from topologies.errors import quoted, some_of

MAX_NODE_PACKETS = 1 << 16
MAX_ATTEMPT_BYTES = 4 << 30


def starved(draft: MulticastPlan, flows: Reals, best: Reals) -> Undeliverable:
    """Explain why a sink gets too little, from the clean flows and the pilot run's best ranks."""
    scenario, wiring = draft.scenario, draft.periods.hardest[0].wiring
    states = [model.at(0) for model in wiring.models]
    culprits = {"adversaries": "the attackers"} if wiring.attackers else {}
    if any(state.is_down for state in states):
        culprits["failures"] = "the failures"
    if not culprits or any(state.loss or state.noise for state in states):
        culprits["links"] = "the links' loss and noise"
    worst = list(compress(wiring.network.sinks, flows == flows.min()))
    sinks = f"sink{'s' * (len(worst) > 1)} {some_of([quoted(sink) for sink in worst])}"
    key, culprit = ", ".join(culprits), " and ".join(culprits.values())
    if flows.min() > 0:
        cause = f"{sinks} would need more than the limit of {MAX_ROUNDS:,} rounds a generation"
    elif best.min() == 0 and len(draft.periods.all) == 1 and _is_certain(draft):
        cause = (
            f"{culprit} leave {sinks} no clean flow, so no code can deliver "
            f"with {scenario.relays.kind} relays"
        )
    else:
        cause = (
            f"{culprit} leave {sinks} no clean flow in the long run, and auto finds no sizes; "
            'to try anyway, set transfer.rounds, or transfer.mode = "adaptive"'
        )
    return Undeliverable(key, cause)


def _is_certain(draft: MulticastPlan) -> bool:
    """Whether a sink has no clean flow even if everything random goes its way."""
    models = []
    for model in draft.wiring.models:
        state = model.states[0]._replace(noise=0, loss=float(model.states[0].loss == 1))
        models.append(replace(model, states=(state,)))
    certain = tuple(placed for placed in draft.wiring.attackers if placed.probability == 1)
    lucky = replace(draft.wiring, models=tuple(models), attackers=certain)
    return bool(Period(lucky, 1, 0).flows.clean.min() == 0)


def most_rounds(wiring: Wiring, code: CodeSpec) -> int:
    """The most rounds that the limits allow one attempt."""
    round_bytes = sum(wiring.widths) * code.packet_symbols * Field(code.field).dtype.itemsize
    busiest = max(map(max, wiring.slot_counts.values()))
    return min(MAX_ROUNDS, MAX_NODE_PACKETS // busiest, MAX_ATTEMPT_BYTES // round_bytes)


def check_load(draft: MulticastPlan, rounds: int) -> None:
    """Refuse an attempt with more rounds than the draft's, and name the limit that it passes."""
    if rounds <= draft.rounds:
        return
    for node, both in draft.wiring.slot_counts.items():
        if (packets := rounds * max(both)) > MAX_NODE_PACKETS:
            raise ScenarioError(
                "links.capacity",
                f"{node!r} would handle {packets:,} packets in the {rounds:,} rounds of one "
                f"generation, over the limit of {MAX_NODE_PACKETS:,}",
            )
    if rounds > MAX_ROUNDS:
        raise Undeliverable(
            "code.generation_size",
            f"a generation would need {rounds:,} rounds, over the limit of {MAX_ROUNDS:,}",
        )
    raise ScenarioError(
        "code.generation_size",
        f"the {rounds:,} rounds of one generation would put more on the links than the limit of "
        f"{MAX_ATTEMPT_BYTES >> 30} GiB",
    )
