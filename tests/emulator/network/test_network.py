import asyncio
import tracemalloc
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec import Field, make_code
from emulator.network.attacker import Attacker
from emulator.network.attacks import ATTACKS
from emulator.network.link import Link, LinkModel
from emulator.network.node import Node
from emulator.network.packet import Packet
from emulator.network.relays import RELAYS, RelayContext
from emulator.transfer.copies import Copy
from emulator.transfer.payload import Payload
from emulator.transports.clock import VirtualLoop

ZEROS = np.zeros(100, np.uint8)


def transmit(count=20_000, attackers=(), **values):
    model = {
        "capacity": 1,
        "loss": 0,
        "burst": None,
        "noise": 0,
        "delay": 0.0,
        "jitter": 0,
    } | values
    link = Link(LinkModel(**model), 0.001, 256, attackers, "seed")
    sent = [link.transmit(Packet(slot // 100, 0, slot % 100, ZEROS), 0.0) for slot in range(count)]
    return np.array([time for time, _ in sent]), [packet.symbols for _, packet in sent]


@pytest.mark.parametrize(("burst", "mean_run"), [(None, 1 / 0.8), (5, 5)])
def test_loss_has_its_rate_and_its_burst_length(burst, mean_run):
    lost = [symbols is None for symbols in transmit(60_000, loss=0.2, burst=burst)[1]]
    runs = [len(list(run)) for is_lost, run in groupby(lost) if is_lost]
    assert np.mean(lost) == pytest.approx(0.2, abs=0.015)
    assert np.mean(runs) == pytest.approx(mean_run, rel=0.06)


def test_noise_changes_symbols_at_its_rate_and_not_the_senders_copy():
    assert np.count_nonzero(transmit(3000, noise=0.01)[1]) == pytest.approx(3000, rel=0.06)
    assert not ZEROS.any()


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
    _, packets = transmit(10, outages=((0.0025, 0.0055),))
    assert [index for index, symbols in enumerate(packets) if symbols is None] == [3, 4, 5]


def attacked(name, count, probability=1.0, budget=None):
    code = make_code("plain", generation_size=20, payload_symbols=80)
    attacker = Attacker(ATTACKS[name](code, np.random.default_rng(0)), probability, budget, 2)
    return np.array(transmit(count, [attacker])[1]) != 0


def test_attacks_touch_what_they_should():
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


def make_node(kind="buffered", deliver=None):
    context = RelayContext(
        "n", Field(256), 100, 3, {0: 1, 1: 2}, {2: 1}, np.random.default_rng(0), {}
    )
    return Node(context, RELAYS[kind], 2, deliver)


SLOTS = [(0, slot) for slot in range(3)] + [(1, slot) for slot in range(6)]


def unit(link, slot):
    return Packet(0, 0, slot, np.eye(100, dtype=np.uint8)[10 * link + slot])


@given(order=st.permutations(SLOTS * 2), kind=st.sampled_from(["buffered", "memoryless"]))
def test_a_node_sends_each_round_once_whatever_the_order_and_the_duplicates(order, kind):
    delivered, sent = [], []
    node = make_node(kind, lambda generation, attempt, packets: delivered.append(len(packets)))
    for position, (link, slot) in enumerate(order, start=1):
        for _, packet in node.receive(link, unit(link, slot)):
            own_round = {(0, packet.slot), (1, 2 * packet.slot), (1, 2 * packet.slot + 1)}
            assert own_round <= set(order[:position])
            used = {divmod(int(place), 10) for place in np.flatnonzero(packet.symbols)}
            assert used <= (own_round if kind == "memoryless" else set(order[:position]))
            sent.append(packet.slot)
    assert (sent, delivered, node.refused) == ([0, 1, 2], [9], 9)


def test_a_flood_of_forged_numbers_takes_no_memory_and_displaces_no_real_attempt():
    node, sent = make_node(), []
    node.receive(1, unit(1, 0))
    tracemalloc.start()
    for index, (link, slot) in enumerate(SLOTS):
        sent += node.receive(link, unit(link, slot))
        for forged in range(500):
            node.receive(1, Packet(1 + 500 * index + forged, forged, forged % 8, ZEROS))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [packet.slot for _, packet in sent] == [0, 1, 2]
    assert peak < 100_000  # keeping each forged attempt would take over 4 MB


@given(data=st.binary(max_size=60), data_bytes=st.integers(1, 40), random=st.randoms())
def test_a_copy_is_whole_only_with_its_last_generation(data, data_bytes, random):
    position = iter(data)
    payload = Payload(len(data), ".txt", lambda count: bytes(next(position) for _ in range(count)))
    chunks = list(payload.chunks(data_bytes))
    random.shuffle(chunks)
    copy = Copy(Path("sink"))
    for generation, chunk in chunks:
        assert not copy.is_whole
        copy.store(generation, chunk)
        copy.store(generation, chunk)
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
