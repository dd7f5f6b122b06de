"""The slot-by-slot loops of nodes and links, compiled, since a burst is too short for NumPy.

Their random numbers come from SplitMix64, whose whole state is one word for each node or link.
"""

from typing import Any

import numpy as np

from codec.compiling import compiled

# The columns of a table of link states, in the order of `LinkState`.
START, CAPACITY, LOSS, BURST, NOISE, DELAY, JITTER, IS_DOWN = range(8)
# The columns of what a link remembers.
FREE_AT, CREDIT, IN_BURST = range(3)
_STEP = np.uint64(0x9E3779B97F4A7C15)


@compiled
def _mixed(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@compiled
def _word(seeds: Any, index: int) -> Any:
    seeds[index] += _STEP
    return _mixed(seeds[index])


@compiled
def _chance(seeds: Any, index: int) -> Any:
    return (_word(seeds, index) >> np.uint64(11)) * 2.0**-53


@compiled
def open_slots(places: Any, shares: Any, offsets: Any, shift: int) -> Any:
    """Which places are slots. A link with a fractional share has fewer in some rounds."""
    is_open = np.empty(len(places), np.bool_)
    for i, place in enumerate(places):
        number, column = divmod(place, len(shares))
        before = (number + shift) * shares[column] + 1e-6
        is_open[i] = offsets[column] < int(before + shares[column]) - int(before)
    return is_open


@compiled
def admit(arrived: Any, first: int, places: Any, times: Any, filled: Any) -> Any:
    """Note the times of new slots. Returns which bring a packet, how many do, and the new ones."""
    keep, kept, fresh = np.zeros(len(places), np.bool_), 0, 0
    for i, place in enumerate(places):
        if 0 <= place - first < len(arrived) and arrived[place - first] == np.inf:
            arrived[place - first] = times[i]
            keep[i] = filled[i]
            kept += filled[i]
            fresh += 1
    return keep, kept, fresh


@compiled
def departures(arrived: Any, inputs: int, outputs: int, wait: float, now: float) -> Any:
    """When each outgoing slot is ready, for the rounds that are by `now`; and when the next is."""
    rounds = len(arrived) // inputs
    times, ready = np.empty(rounds * outputs), -np.inf
    for number in range(rounds):
        own = arrived[number * inputs : (number + 1) * inputs]
        earliest = latest = own[0]
        for time in own:
            earliest, latest = min(earliest, time), max(latest, time)
        ready = max(ready, min(latest, earliest + wait))
        if ready > now or ready == np.inf:
            return times[: number * outputs], ready
        for slot in range(number * outputs, (number + 1) * outputs):
            times[slot] = ready
    return times, np.inf


@compiled
def draw_weights(
    weights: Any, seeds: Any, least: int, order: int, packets: Any, slots: Any, forgets: bool
) -> Any:
    """Weights from `least` up, on the packets that a slot may mix. Returns which slots have any.

    Those are the packets that had come when it was ready; if it `forgets`, of its own round.
    """
    (held, held_rounds), (ready, rounds, is_open) = packets, slots
    filled, span = np.zeros(len(ready), np.bool_), np.uint64(order - least)
    for i in range(len(ready)):
        if is_open[i]:
            row, base, time, count = weights[i], _word(seeds, 0), ready[i], 0
            for j in range(len(held)):
                # The same generator, from a counter, which the compiler can vectorise.
                word = _mixed(base + np.uint64(j) * _STEP)
                weight = np.int64((word >> np.uint64(32)) * span >> np.uint64(32)) + least
                is_usable = (held[j] <= time) & ((held_rounds[j] == rounds[i]) | (not forgets))
                row[j] = weight * is_usable
                count += is_usable
            filled[i] = count > 0
    return filled


@compiled
def _state_at(states: Any, firsts: Any, link: int, time: float) -> Any:
    index = firsts[link]
    while index + 1 < firsts[link + 1] and states[index + 1, START] <= time + 1e-12:
        index += 1
    return index


@compiled
def queue(
    states: Any,
    firsts: Any,
    memory: Any,
    seconds: Any,
    flows: Any,
    columns: Any,
    places: Any,
    times: Any,
    is_open: Any,
    filled: Any,
) -> Any:
    """Each slot's start on its link. Closes the slots that a slowed link has no time for."""
    starts = np.empty(len(places))
    for i, place in enumerate(places):
        link = columns[place % len(columns)]
        starts[i] = max(times[i], memory[link, FREE_AT])
        if is_open[i]:
            memory[link, FREE_AT] = starts[i] + seconds[link]
            capacity = states[_state_at(states, firsts, link, starts[i]), CAPACITY]
            if capacity < flows[link]:
                memory[link, CREDIT] += capacity / flows[link]
                is_open[i] = memory[link, CREDIT] >= 1 - 1e-9
                memory[link, CREDIT] -= is_open[i]
                filled[i] &= is_open[i]
    return starts


@compiled
def impair(
    states: Any,
    firsts: Any,
    memory: Any,
    seconds: Any,
    seeds: Any,
    columns: Any,
    places: Any,
    times: Any,
    is_open: Any,
    filled: Any,
) -> Any:
    """Turns starts into arrivals and empties lost slots. Returns two counts and the noise."""
    carried = lost = noisy = 0
    noise = np.zeros(len(places))
    for i, place in enumerate(places):
        link = columns[place % len(columns)]
        index = _state_at(states, firsts, link, times[i])
        loss, burst = states[index, LOSS], states[index, BURST]
        times[i] += is_open[i] * seconds[link] + states[index, DELAY]
        if not is_open[i]:
            continue
        if states[index, JITTER]:
            times[i] += states[index, JITTER] * _chance(seeds, link)
        if burst == 0 or loss == 1 or loss == 0 or memory[link, IN_BURST] < 0:
            is_lost = loss > 0 and _chance(seeds, link) < loss
        # The Gilbert-Elliott chain, in which the bad state loses all and the good one nothing.
        elif memory[link, IN_BURST]:
            is_lost = _chance(seeds, link) >= 1 / burst
        else:
            is_lost = _chance(seeds, link) < loss / (1 - loss) / burst
        memory[link, IN_BURST] = is_lost
        if filled[i]:
            carried += 1
            if is_lost or states[index, IS_DOWN]:
                filled[i] = False
                lost += 1
            elif states[index, NOISE]:
                noise[i] = states[index, NOISE]
                noisy += 1
    return carried, lost, noise[: len(noise) if noisy else 0]
