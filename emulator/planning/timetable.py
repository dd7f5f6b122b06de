"""Which packet goes in which slot: at the source, and everywhere when relays only route."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

from emulator.network.relays import Slot
from emulator.planning.wiring import Wiring
from topologies.flows.trees import Tree


@dataclass(frozen=True)
class Timetable:
    source_rows: dict[Slot, int | None]  # the source's packet for each of its slots
    routes: dict[Slot, Slot]  # the incoming slot that an outgoing one copies
    packets_on: list[int]  # for each tree


def _source_slots(wiring: Wiring, rounds: int) -> list[Slot]:
    return [
        (link, number * capacity + offset)
        for number in range(rounds)
        for link, capacity in wiring.outputs[wiring.network.source].items()
        for offset in range(capacity)
    ]


def coded_timetable(wiring: Wiring, rounds: int) -> Timetable:
    """A different packet in each of the source's slots."""
    slots = _source_slots(wiring, rounds)
    return Timetable({slot: row for row, slot in enumerate(slots)}, {}, [])


def routed_timetable(wiring: Wiring, trees: Sequence[Tree], rounds: int) -> Timetable:
    """Trees take turns by their rates, and a packet takes the first free slot on each link."""
    network = wiring.network
    table = Timetable(dict.fromkeys(_source_slots(wiring, rounds)), {}, [0] * len(trees))
    next_slot = [0] * len(network.links)
    turns = [(0.0, index) for index in range(len(trees))]
    row = 0
    while turns:
        _, index = heapq.heappop(turns)
        reached: dict[str, Slot] = {}
        for link in trees[index].links:
            edge = network.links[link]
            earliest = 0
            if edge.tail in reached:
                before, slot = reached[edge.tail]
                earliest = slot // network.links[before].capacity * edge.capacity
            reached[edge.head] = link, max(earliest, next_slot[link])
            if reached[edge.head][1] >= rounds * edge.capacity:
                break
        else:
            for link, slot in reached.values():
                next_slot[link] = slot + 1
                if network.links[link].tail == network.source:
                    table.source_rows[link, slot] = row
                else:
                    table.routes[link, slot] = reached[network.links[link].tail]
            row += 1
            table.packets_on[index] += 1
            heapq.heappush(turns, (table.packets_on[index] / trees[index].rate, index))
    return table
