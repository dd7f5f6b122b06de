"""The tolerances that keep rounding, a late host and a busy host from changing what links do."""

import asyncio
import time

import numpy as np
import pytest

import emulator
from codec import Field
from emulator.network.clock import Clock
from emulator.network.link import Link, Medium
from emulator.network.link_model import LinkModel, LinkSpec, LinkState
from emulator.network.paced_loop import PacedLoop
from emulator.network.packet import Message
from emulator.network.trace import Trace

SLOT = 0.0001


def new_link(queue=None):
    spec = LinkSpec("a", "b", LinkModel((LinkState(),), queue))
    return Link(0, spec, Medium(Field(256), SLOT, 1, "a"), lambda arrival, message: None)


def test_a_sender_that_keeps_exactly_to_the_links_pace_loses_nothing_to_rounding():
    link = new_link(queue=0)
    assert all(link.send(Message("a", b""), number * SLOT) for number in range(10_000))


@pytest.mark.parametrize(("lateness", "packets"), [(0.002, 1000), (0.05, 2)])
def test_a_sender_makes_up_for_a_late_wake_up_but_not_for_a_stall(lateness, packets):
    link, now = new_link(), 0.0
    while now < 0.1:
        link.send(Message("a", b""), now)
        if link.free_at > now:
            link.is_awaited, now = True, link.free_at + lateness
    assert link.carried == pytest.approx(packets, rel=0.03)


@pytest.mark.parametrize(("gap", "bunch"), [(0.001, 10), (0.05, 1)])
def test_the_peak_rate_of_an_even_trace_is_near_its_mean(gap, bunch):
    """The bunches come in pairs, so a window shorter than two gaps would see twice the mean."""
    pairs = np.arange(1, 41) * 2 * gap
    times = np.repeat(np.sort(np.append(pairs - gap / 10, pairs)), 2)
    packets = bunch * (np.arange(1, len(times) + 1) // 2.0)
    trace = Trace(np.append(0, times), np.append(0, packets))
    assert trace.peak_rate == pytest.approx(bunch / gap, rel=0.15)


async def test_a_paced_loop_that_has_fallen_behind_still_lets_the_real_loop_run():
    real, order = asyncio.get_running_loop(), []

    async def main():
        real.call_soon(order.append, "real")
        for _ in range(20):
            time.sleep(0.001)
            await asyncio.sleep(1e-9)
        order.append("paced")

    paced = PacedLoop()
    running = asyncio.ensure_future(paced.run_paced(main()))
    time.sleep(0.001)
    await running
    assert order == ["real", "paced"]
    assert paced.worst_lag > 0.001


async def test_a_real_clock_keeps_time_after_a_callback_has_scheduled_into_the_past():
    clock, ran = Clock(), asyncio.Event()
    clock.schedule(0.001, lambda _: clock.schedule(0.0, asyncio.Event.set, ran), None)
    await ran.wait()
    await asyncio.sleep(0.002)
    assert clock.time() < 60


def test_a_budget_holds_for_each_of_many_interleaved_generations():
    async def main():
        tables = {
            "topology": {"edges": [["a", "b"]]},
            "adversaries": [{"node": "a", "attack": "drop", "budget": 1}],
        }
        async with emulator.open_network(tables) as network:
            for generation in [*range(1000)] * 3:
                network["a"].send("b", b"x", generation)
            return network.packet_hops

    assert emulator.simulate(main()) == 2000
