"""A timetable says which packet goes in which slot, when relays only route."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

from emulator.coding.slots import Slot, slots_in_round
from emulator.planning.wiring import Wiring
from topologies.flows.trees import pack_trees

_Entry = TypeVar("_Entry", int, Slot)


class _Repeated(Mapping[Slot, _Entry], Generic[_Entry]):
    """This mapping repeats one period's entries in each later period, with later packets."""

    def __init__(self, entries: dict[Slot, _Entry], slots: Sequence[int], packets: int) -> None:
        self._entries: dict[Slot, _Entry] = entries
        self._slots, self._packets = slots, packets

    def __getitem__(self, key: Slot) -> _Entry:
        period, slot = divmod(key[1], self._slots[key[0]])
        entry = self._entries[key[0], slot]
        if isinstance(entry, int):
            return entry + period * self._packets
        return entry[0], entry[1] + period * self._slots[entry[0]]

    def __iter__(self) -> Iterator[Slot]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


class Timetable(NamedTuple):
    """A timetable gives the packet of each slot under routing. It is empty under coding."""

    rows: Mapping[Slot, int] | None = None  # the source's packet for each of its slots
    routes: Mapping[Slot, Slot] = {}  # the incoming slot that an outgoing one copies


def routed_timetable(wiring: Wiring, rounds: int) -> Timetable:
    """Make a timetable that repeats after so many `rounds`, from a packing of multicast trees.

    The trees take turns by their rates, and a packet takes the first free slot on each link.
    """
    network, trees = wiring.network, pack_trees(wiring.network)
    widths = wiring.widths
    slots = [
        [r * width + offset for r in range(rounds) for offset in range(slots_in_round(share, r))]
        for width, share in zip(widths, wiring.shares, strict=True)
    ]
    rows: dict[Slot, int] = {}
    routes: dict[Slot, Slot] = {}
    used, packets_on = [0] * len(slots), [0] * len(trees)
    turns = [(0.0, index) for index in range(len(trees))]
    row = 0
    while turns:
        _, index = heapq.heappop(turns)
        reached: dict[str, Slot] = {}
        taken = {}
        for link in trees[index].links:
            edge, earliest = network.links[link], 0
            if edge.tail in reached:
                before, slot = reached[edge.tail]
                earliest = slot // widths[before] * widths[link]
            taken[link] = bisect_left(slots[link], earliest, used[link])
            if taken[link] >= len(slots[link]):
                break
            reached[edge.head] = link, slots[link][taken[link]]
        else:
            for link, slot in reached.values():
                used[link] = taken[link] + 1
                if network.links[link].tail == network.source:
                    rows[link, slot] = row
                else:
                    routes[link, slot] = reached[network.links[link].tail]
            row += 1
            packets_on[index] += 1
            heapq.heappush(turns, (packets_on[index] / trees[index].rate, index))
    period = [rounds * width for width in widths]
    return Timetable(_Repeated(rows, period, row), _Repeated(routes, period, row))
