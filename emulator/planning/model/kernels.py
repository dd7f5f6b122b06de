"""The model's slot-by-slot loops are compiled, since a batch is too short for NumPy.

They take few arrays and return none, since each costs more than a slot does. Their random numbers
come from SplitMix64, whose whole state is one word for each node or link.
"""

from inspect import getmodule
from typing import Any

import numpy as np

from codec.compiling import Function, compiled
from emulator.coding.slots import SHARE_ROUNDING, SUM_ROUNDING, slots_in_round
from emulator.network.link import NEARLY_FREE, TIME_ROUNDING, Link

# The columns of a table of link states, in the order of `LinkState`.
START, CAPACITY, LOSS, BURST, NOISE, DELAY, JITTER, IS_DOWN, GOOD, BAD, TO_BAD, TO_GOOD = range(12)
# The columns of a table of links: the range of their states, a slot's time, their slots per round,
# their queue, and their memory of earlier slots.
FIRST_STATE, LAST_STATE, SECONDS, FLOW, QUEUE, FREE_AT, CREDIT, IN_BURST = range(8)
# The columns of a table of a node's slots in one round.
LINK, OFFSET, SHARE = range(3)
_STEP = np.uint64(0x9E3779B97F4A7C15)


def _compiled(function: Function) -> Function:
    """The imported constants become machine code, so a change in their files must renew it."""
    return compiled(function, [getmodule(slots_in_round), getmodule(Link)])


@_compiled
def _mixed(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@_compiled
def _word(seeds: Any, index: int) -> Any:
    seeds[index] += _STEP
    return _mixed(seeds[index])


@_compiled
def _uniform(seeds: Any, index: int) -> Any:
    return (_word(seeds, index) >> np.uint64(11)) * 2.0**-53


@_compiled
def _is_open(columns: Any, place: int) -> Any:
    number, column = divmod(place, len(columns))
    before = number * columns[column, SHARE] + SUM_ROUNDING
    return columns[column, OFFSET] < int(before + columns[column, SHARE]) - int(before)


@_compiled
def find_open(is_open: Any, places: Any, columns: Any) -> None:
    """Mark the places that are slots. A link with a fractional share has fewer in some rounds."""
    for i, place in enumerate(places):
        is_open[i] = _is_open(columns, place)


@_compiled
def departures(times: Any, arrived: Any, inputs: int, wait: float) -> None:
    """Fill in when each outgoing slot is ready, from the arrivals of so many `inputs` a round."""
    rounds = len(arrived) // inputs
    outputs, ready = len(times) // rounds, -np.inf
    for number in range(rounds):
        earliest = latest = arrived[number * inputs]
        for slot in range(number * inputs, (number + 1) * inputs):
            earliest, latest = min(earliest, arrived[slot]), max(latest, arrived[slot])
        ready = max(ready, min(latest, earliest + wait))
        for slot in range(number * outputs, (number + 1) * outputs):
            times[slot] = ready


@_compiled
def draw_coefficients(
    coefficients: Any,
    filled: Any,
    seeds: Any,
    least: int,
    order: int,
    arrived: Any,
    held: Any,
    inputs: int,
    ready: Any,
    places: Any,
    columns: Any,
) -> None:
    """Draw coefficients from `least` up, for the packets that had `arrived` by each slot's time.

    A memoryless relay gives its `inputs` a round. It then uses only the packets whose place,
    `held`, is in the slot's own round.
    """
    span = np.uint64(order - least)
    for i in range(len(ready)):
        time = ready[i] if _is_open(columns, places[i]) else -np.inf
        low = places[i] // len(columns) * inputs
        high = low + inputs if inputs else 1 << 62
        row, base, count = coefficients[i], _word(seeds, 0), 0
        for j in range(len(arrived)):
            # The same generator, from a counter, which the compiler can vectorise.
            word = _mixed(base + np.uint64(j) * _STEP)
            value = np.int64((word >> np.uint64(32)) * span >> np.uint64(32)) + least
            is_usable = (arrived[j] <= time) & (held[j] >= low) & (held[j] < high)
            row[j] = value * is_usable
            count += is_usable
        filled[i] = count > 0


@_compiled
def _state_at(states: Any, links: Any, link: int, time: float) -> Any:
    index = int(links[link, FIRST_STATE])
    while index < links[link, LAST_STATE] and states[index + 1, START] <= time + TIME_ROUNDING:
        index += 1
    return index


@_compiled
def queue(
    states: Any, links: Any, columns: Any, places: Any, times: Any, is_open: Any, filled: Any
) -> None:
    """Turn the times at which slots are ready into their starts, and say which are open.

    A link that is slowed for a while closes the slots that it has no time for, like a full queue.
    """
    for i, place in enumerate(places):
        link = int(columns[place % len(columns), LINK])
        is_open[i] = _is_open(columns, place)
        longest_wait = (links[link, QUEUE] + NEARLY_FREE) * links[link, SECONDS]
        if links[link, FREE_AT] - times[i] > longest_wait:
            is_open[i] = filled[i] = False
        times[i] = max(times[i], links[link, FREE_AT])
        if is_open[i]:
            links[link, FREE_AT] = times[i] + links[link, SECONDS]
            capacity = states[_state_at(states, links, link, times[i]), CAPACITY]
            if capacity < links[link, FLOW]:
                links[link, CREDIT] += capacity / links[link, FLOW]
                is_open[i] = links[link, CREDIT] >= 1 - SHARE_ROUNDING
                links[link, CREDIT] -= is_open[i]
                filled[i] &= is_open[i]


@_compiled
def impair(
    states: Any,
    links: Any,
    columns: Any,
    seeds: Any,
    places: Any,
    times: Any,
    is_open: Any,
    filled: Any,
    noise: Any,
) -> None:
    """Turn starts into arrivals, and empty the lost slots.

    `noise` gets each slot's symbol error rate. It is empty if no link has noise.
    """
    for i, place in enumerate(places):
        link = int(columns[place % len(columns), LINK])
        index = _state_at(states, links, link, times[i])
        loss, burst = states[index, LOSS], states[index, BURST]
        times[i] += is_open[i] * links[link, SECONDS] + states[index, DELAY]
        if not is_open[i]:
            continue
        if states[index, JITTER]:
            times[i] += states[index, JITTER] * _uniform(seeds, link)
        to_bad, to_good = states[index, TO_BAD], states[index, TO_GOOD]
        if to_bad or to_good:
            bad = 1 - to_good if links[link, IN_BURST] else to_bad
            bad = to_bad / (to_bad + to_good) if links[link, IN_BURST] < 0 else bad
            is_bad = _uniform(seeds, link) < bad
            is_lost = _uniform(seeds, link) < states[index, BAD if is_bad else GOOD]
        elif burst == 0 or loss == 1 or loss == 0 or links[link, IN_BURST] < 0:
            is_bad = is_lost = loss > 0 and _uniform(seeds, link) < loss
        # The Gilbert-Elliott chain, in which the bad state loses all and the good one nothing.
        elif links[link, IN_BURST]:
            is_bad = is_lost = _uniform(seeds, link) >= 1 / burst
        else:
            is_bad = is_lost = _uniform(seeds, link) < loss / (1 - loss) / burst
        links[link, IN_BURST] = is_bad
        if filled[i]:
            if is_lost or states[index, IS_DOWN]:
                filled[i] = False
            elif len(noise):
                noise[i] = states[index, NOISE]
