import asyncio
import io
import tracemalloc
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec import Field, make_code
from codec.code import Protection
from emulator.network.attacker import Attacker, PlacedAttack
from emulator.network.attacks import ATTACKS
from emulator.network.link import LinkModel, Links, LinkState, LinkTable
from emulator.network.node import Node
from emulator.network.packet import Attempt, Burst, Ports, Train
from emulator.network.relays import RELAYS, RelayContext
from emulator.transfer.copies import Copy
from emulator.transfer.payload import Payload
from emulator.transports.clock import VirtualLoop

ZEROS = np.zeros(100, np.uint8)


def transmit(count=20_000, attackers=(), later=(), **values):
    """Zero packets over one link, all ready at once, in attempts of 100 slots."""
    model = LinkModel((LinkState(**values), *later))
    ports = Ports({0: model.capacity})
    links = Links(LinkTable([model], ["link"], [model.capacity], 0.001), 256, 0)
    sent = []
    for generation in range(-(-count // 100)):
        burst = Burst(Attempt(generation), 100 // ports.count)
        train = Train.of(burst, ports, np.arange(100), np.zeros(100), [ZEROS] * 100, ZEROS)
        links.transmit(train, attackers)
        sent += train.packets()
    return np.array([own[0] for own in sent[:count]]), [own[2].symbols for own in sent[:count]]


@pytest.mark.slow
@pytest.mark.parametrize(("burst", "mean_run"), [(0, 1 / 0.8), (5, 5)])
def test_loss_has_its_rate_and_its_burst_length(burst, mean_run):
    lost = [symbols is None for symbols in transmit(60_000, loss=0.2, burst=burst)[1]]
    runs = [len(list(run)) for is_lost, run in groupby(lost) if is_lost]
    assert np.mean(lost) == pytest.approx(0.2, abs=0.015)
    assert np.mean(runs) == pytest.approx(mean_run, rel=0.06)


def test_noise_changes_symbols_at_its_rate():
    assert np.count_nonzero(transmit(3000, noise=0.01)[1]) == pytest.approx(3000, rel=0.06)


def test_capacity_delay_and_jitter_set_the_times():
    times, _ = transmit(8, capacity=4, delay=0.5)
    assert times == pytest.approx(0.5 + np.arange(1, 9) / 4000)
    times, _ = transmit(5000, jitter=0.002)
    assert np.mean(times - np.arange(1, 5001) / 1000) == pytest.approx(0.001, rel=0.03)
    # Two uniform delays of up to 2 differ by more than 1, one way, once in 8.
    assert np.mean([late < early for early, late in pairwise(times)]) == pytest.approx(
        1 / 8, abs=0.015
    )


def test_an_outage_loses_exactly_the_slots_within_it():
    _, packets = transmit(10, later=[LinkState(0.0025, is_down=True), LinkState(0.0055)])
    assert [index for index, symbols in enumerate(packets) if symbols is None] == [3, 4, 5]


def test_a_link_that_slows_down_leaves_slots_empty():
    _, packets = transmit(400, capacity=4, later=[LinkState(0.05, capacity=1)])
    assert [sum(own is not None for own in packets[at : at + 200]) for at in (0, 200)] == [200, 50]


@given(share=st.floats(0.01, 5), lengths=st.lists(st.integers(1, 20), min_size=1, max_size=20))
def test_a_fractional_share_carries_its_remainder_from_burst_to_burst(share, lengths):
    ports, position, slots = Ports({0: share}), 0, 0
    for rounds in lengths:
        slots += ports.are_open(
            Burst(Attempt(0), rounds, 0, position), ports.places(0, rounds)
        ).sum()
        position += rounds
    assert slots == pytest.approx(share * position - 0.5, abs=0.501)


def attacked(name, count, **strength):
    code = make_code("plain", generation_size=20, payload_symbols=80)
    attack, placed = (
        ATTACKS[name](code, np.random.default_rng(0)),
        PlacedAttack("n", (0,), name, **strength),
    )
    attacker = Attacker(attack, placed, Ports({0: 1}), lambda attempt: code, 2)
    return np.array(transmit(count, [attacker])[1]) != 0


def test_attacks_touch_what_they_should():
    assert np.flatnonzero(attacked("jam", 9, at=0.0025, until=0.0055).any(axis=1)).tolist() == [
        3,
        4,
        5,
    ]
    assert not attacked("header", 50)[:, 20:].any()
    assert attacked("header", 50)[:, :20].mean() > 0.98
    assert attacked("flip", 50)[:, 20:].sum(axis=1).tolist() == [1] * 50
    assert not attacked("flip", 50)[:, :20].any()
    assert attacked("jam", 4000, probability=0.25).any(axis=1).mean() == pytest.approx(
        0.25, abs=0.02
    )
    assert (
        attacked("jam", 1000, budget=7).any(axis=1).reshape(10, 100).sum(axis=1).tolist()
        == [7] * 10
    )


INPUTS, BURST = Ports({0: 1, 1: 2}), Burst(Attempt(0), 3)
SLOTS = [(0, slot) for slot in range(3)] + [(1, slot) for slot in range(6)]


def make_node(kind="buffered", **options):
    context = RelayContext("n", Field(256), 100, 9, INPUTS, Ports({2: 1}), 0, {}, 1)
    return Node(context, RELAYS[kind], 12, **options)


def units(slots, times, burst=BURST):
    """Each packet is the unit vector that its link and slot number."""
    rows = [np.eye(100, dtype=np.uint8)[20 * link + slot] for link, slot in slots]
    places = np.array([INPUTS.place(*slot) for slot in slots])
    return Train.of(burst, INPUTS, places, np.array(times, float), rows, ZEROS)


def sent_by(train):
    """The time and slot of each packet, and the incoming slots that it mixes."""
    return [
        (time, packet.slot, {divmod(int(place), 20) for place in np.flatnonzero(packet.symbols)})
        for time, _, packet in (train.packets() if train else ())
    ]


class Counter:
    packets = ends = 0

    def take(self, train):
        self.packets += len(train.places)

    def end(self, burst, time):
        self.ends += 1


@given(order=st.permutations(SLOTS * 2), kind=st.sampled_from(["buffered", "memoryless"]))
def test_a_node_sends_each_round_once_whatever_the_order_and_the_duplicates(order, kind):
    sink, sent = Counter(), []
    node = make_node(kind, listen=lambda attempt: sink)
    for now, slot in enumerate(order):
        for time, number, used in sent_by(node.receive(units([slot], [now]), now)):
            own_round = {(0, number), (1, 2 * number), (1, 2 * number + 1)}
            assert own_round <= set(order[: now + 1])
            assert used == (own_round if kind == "memoryless" else set(order[: now + 1]))
            sent.append((time, number, used))
    assert ([own[1] for own in sent], sink.packets, sink.ends, node.refused) == ([0, 1, 2], 9, 1, 9)
    # The whole burst at once gives the same as the packets one by one.
    assert (
        sent_by(make_node(kind).receive(units(SLOTS, [order.index(own) for own in SLOTS]))) == sent
    )


def test_a_round_goes_out_after_the_wait_and_a_late_packet_joins_a_top_up():
    attempt, times = Attempt(0, 0, Protection(0)), [100, 101, 102, 0, 0, 1, 1, 2, 2]
    node = make_node(wait=0.5)
    sent = sent_by(node.receive(units(SLOTS, times, Burst(attempt, 3))))
    assert sent == [(own + 0.5, own, set(SLOTS[3 : 5 + 2 * own])) for own in range(3)]
    more = [(0, 3), (1, 6), (1, 7)]
    top_up = node.receive(units(more, [300, 200, 200], Burst(attempt, 1, 3)))
    assert sent_by(top_up) == [(200.5, 3, {*SLOTS, *more[1:]})]

    node = make_node(wait=0.5)
    assert node.receive(units(SLOTS[3:5], [0, 0]), 0) is None
    assert (node.release(0.4), list(node.due.values())) == ([], [0.5])
    assert [sent_by(train) for train in node.release(0.6)] == [[(0.5, 0, set(SLOTS[3:5]))]]


def test_a_flood_of_forged_numbers_takes_no_memory_and_displaces_no_real_attempt():
    node, sent = make_node(), []
    node.receive(units(SLOTS[3:5], [0, 0]), 0)
    make_node().receive(units(SLOTS, [0] * 9))  # so that all is compiled
    forged = units([(1, 0)], [0])
    tracemalloc.start()
    for index, slot in enumerate(SLOTS):
        sent += sent_by(node.receive(units([slot], [0]), 0))
        for number in range(300):
            forged.burst = Burst(Attempt(1 + 300 * index + number, number), 3)
            node.receive(forged, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [slot for _, slot, _ in sent] == [0, 1, 2]
    assert peak < 100_000  # keeping each forged attempt would take over 2 MB


@given(
    data=st.binary(max_size=60), sizes=st.lists(st.integers(1, 40), min_size=1), random=st.randoms()
)
def test_a_copy_is_whole_only_with_its_last_piece_and_keeps_what_it_holds(data, sizes, random):
    stream, pieces = Payload(len(data), ".txt", io.BytesIO(data).read).stream(), []
    while stream.left:
        pieces.append(stream.read(sizes[len(pieces) % len(sizes)]))
    random.shuffle(pieces)
    copy = Copy(Path("sink"))
    for offset, piece in pieces:
        assert not copy.is_whole
        copy.store(offset, piece[: len(piece) // 2])
        copy.store(offset, piece)
        copy.store(offset, bytes(len(piece)))
    assert copy.finish(is_right=True).file == Path("sink.txt")
    assert Path("sink.txt").read_bytes() == data


def test_the_virtual_clock_jumps_and_keeps_equal_timers_in_order():
    loop, order = VirtualLoop(), []

    async def main():
        for index in range(50):
            loop.call_later(5, order.append, index)
        loop.call_later(1, order.append, "cancelled").cancel()
        await asyncio.gather(asyncio.sleep(86_400), asyncio.sleep(3))
        return asyncio.get_running_loop().time()

    assert (loop.run(main()), order) == (86_400, list(range(50)))


def test_the_virtual_clock_reports_a_deadlock():
    with pytest.raises(RuntimeError, match="deadlock"):
        VirtualLoop().run(asyncio.Event().wait())


def test_forged_bursts_cannot_make_a_node_hold_more_than_an_attempt_has():
    sink, attempt = Counter(), Attempt(0, 0, Protection(0))
    node = make_node(listen=lambda attempt: sink)
    for position in range(50):
        node.receive(units(SLOTS, [0] * 9, Burst(attempt, 3, 0, position)))
    assert (sink.packets, node.refused) == (9 * 3, 47 * 9)
