"""This module sets the length of a multicast's steps, and each link's slots in a step."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from emulator.coding.relays import RELAYS
from emulator.errors import ScenarioError
from emulator.planning.wiring import Wiring
from emulator.scenario.settings import MAX_ROUNDS, Scenario
from topologies import Network

# A link gets this many times the slots that it could use without loss, to make up for its losses.
SLACK = 3
# With fewer rounds a generation, whole rounds would waste too much of the last.
FEWEST_ROUNDS = 8
# If some share is a fraction, routing repeats its timetable after this many rounds. The shares are
# rounded down to fit, which costs a link less than one slot in a period.
PERIOD = 1024
# Steps are lengthened if a slow period alone would take this share of the limit on rounds. The rest
# is kept for losses and attacks.
_SLOW_SHARE = 0.5


def with_useful_slots(wiring: Wiring, scenario: Scenario) -> Wiring:
    """Set the length of a step, and give each link only the slots that can be of use."""
    size, relays = scenario.code.generation_size, RELAYS[scenario.relays.kind].plans_as
    is_adaptive, steps = scenario.transfer.mode == "adaptive", 1.0
    if not is_adaptive and (traces := scenario.links.traces):
        cause = "a planned transfer sends at a fixed pace, so it cannot follow a trace"
        raise ScenarioError(next(iter(traces)), f'{cause}; set transfer.mode = "adaptive"')
    if not is_adaptive and scenario.transfer.rounds == "auto" and _is_too_slow(wiring, size):
        # The plan must cover the slowest period anyway, so that period sets the step.
        fastest, wiring = wiring, _at_its_slowest(wiring)
        steps = wiring.min_cut / fastest.min_cut
    elif not (is_adaptive or scenario.links.has_rates):
        return wiring
    shares = usable(wiring.network, wiring.shares, wiring.min_cut)
    if is_adaptive and not scenario.links.is_in_bits:
        steps = steps_a_round(shares, wiring.min_cut, size, mixes=relays == "buffered")
    shares = [share / steps for share in shares]
    if steps < 1:
        shares = [float(f"{share:.12g}") for share in shares]
    if relays == "routing":
        shares = [periodic(share) for share in shares]
    return replace(wiring, shares=tuple(shares), steps=steps)


def _at_its_slowest(wiring: Wiring) -> Wiring:
    return replace(wiring, shares=tuple(model.least_capacity for model in wiring.models))


def _is_too_slow(wiring: Wiring, size: int) -> bool:
    """Whether links slow down so much that a generation would not fit the limit on rounds."""
    if all(model.is_steady for model in wiring.models):
        return False
    return (
        size / _at_its_slowest(wiring).min_cut > _SLOW_SHARE * MAX_ROUNDS >= size / wiring.min_cut
    )


def steps_a_round(capacities: Sequence[float], min_cut: float, size: int, *, mixes: bool) -> float:
    """Into how many steps an adaptive transfer cuts a round, for generations of `size` packets.

    Only a relay that `mixes` across rounds can use inputs and outputs whose slots do not line up.
    """
    if size >= FEWEST_ROUNDS * min_cut:
        return 1
    is_whole = all(float(capacity).is_integer() for capacity in capacities)
    common = math.gcd(*map(int, capacities)) if is_whole else 1
    if size * common >= FEWEST_ROUNDS * min_cut or not mixes:
        return common
    return max(1, min(max(capacities), min_cut))


def usable(network: Network, capacities: Sequence[float], min_cut: float) -> list[float]:
    """Cut from the capacities the part that can carry nothing new, whoever attacks.

    A link from the source needs no more than the min-cut. Any other needs no more than its tail
    can receive, nor than a head that is no sink can send on.
    """
    links, needed = network.links, list(capacities)
    intake: dict[str, float] = defaultdict(float, {network.source: min_cut})
    for index, link in enumerate(links):
        needed[index] = min(needed[index], intake[link.tail])
        intake[link.head] += needed[index]
    onward: dict[str, float] = defaultdict(float, dict.fromkeys(network.sinks, math.inf))
    for index, link in reversed(list(enumerate(links))):
        needed[index] = min(needed[index], onward[link.head])
        onward[link.tail] += needed[index]
    return [min(full, SLACK * need) for full, need in zip(capacities, needed, strict=True)]


def periodic(share: float) -> float:
    """Round a share down to one whose slots repeat with a routing timetable."""
    return math.floor(share * PERIOD + 1e-6) / PERIOD or share
