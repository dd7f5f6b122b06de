"""Relays that are crossed in one compiled call, against the same relays as single nodes."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from codec.code import Protection
from codec.field.tiers import available_tiers
from emulator.network import stretch
from emulator.network.mixer import Mixer
from emulator.network.packet import Attempt, Burst
from emulator.planning.assembly import Assembly
from emulator.planning.codes import CodeBook, _build
from emulator.planning.planner import draft_plan


def carried(scenario, bursts, *, compiled):
    """All that the links carry of two attempts, whose bursts take turns."""
    plan, seen = draft_plan(emulator.load_scenario(scenario)), []
    assembly = Assembly(plan, CodeBook(plan.code, b"key"), 5)
    assert assembly._stretch() is not None
    if not compiled:
        assembly._stretch = lambda: None

    def tap(train):
        arrays = train.links, train.places, train.times, train.filled, train.symbols[train.filled]
        seen.append([own.tobytes() for own in arrays])

    crossing, code, first = assembly.crossing({}, [tap]), assembly.codes.base, 0
    words = [code.encode(np.random.default_rng(n).bytes(code.data_bytes), n) for n in (0, 1)]
    mixers = [Mixer(assembly.mixing(), word) for word in words]
    for rounds in bursts:
        for number, mixer in enumerate(mixers):
            burst = Burst(Attempt(number, 0, Protection(0)), rounds, first, 2 * first + number)
            assembly.deal_here(sent := mixer.train(burst, burst.position / 1000), words[number])
            crossing.carry(sent)
        first += rounds
    return seen, assembly.links.carried, assembly.links.lost


def assert_alike(scenario, bursts):
    ours, nodes = (carried(scenario, bursts, compiled=own) for own in (True, False))
    assert ours == nodes
    assert ours[1] > 0


@settings(max_examples=25)
@given(
    seed=st.integers(0, 99),
    field=st.sampled_from([2, 16, 256]),
    symbols=st.sampled_from([30, 56, 200]),
    relays=st.sampled_from([{}, {"kind": "memoryless"}, {"wait": "1 ms"}]),
    links=st.sampled_from(
        [{}, {"loss": 0.3, "jitter": "3 ms"}, {"loss": 0.2, "burst": 4, "capacity": 3}]
    ),
    others=st.sampled_from([{}, {"adversaries": [{"random_nodes": 1}]}, {"filters": {"nodes": 1}}]),
    bursts=st.lists(st.integers(1, 9), min_size=1, max_size=4),
)
def test_a_stretch_sends_what_its_nodes_would(seed, field, symbols, relays, links, others, bursts):
    code = {"scheme": "plain", "field": field, "generation_size": 8, "payload_symbols": symbols}
    scenario = {
        "seed": seed,
        "topology": {"kind": "random-dag", "nodes": 14, "links": 30},
        "code": code,
        "transfer": {"mode": "adaptive"},
    }
    assert_alike(scenario | others | {"relays": relays, "links": links}, bursts)


@pytest.mark.parametrize("tier", available_tiers())
@pytest.mark.slow
def test_long_bursts_in_several_calls_on_every_tier(monkeypatch, tier):
    monkeypatch.setenv("NCEMU_KERNEL", tier)
    monkeypatch.setattr(stretch, "_MOST_WORK", 1)
    _build.cache_clear()
    scenario = {
        "topology": {"kind": "line", "hops": 4},
        "links": {"loss": 0.1},
        "code": {"scheme": "plain", "payload_symbols": 75},
    }
    assert_alike(scenario, [1100, 3])
    _build.cache_clear()


def test_an_attempt_that_awaits_a_top_up_keeps_only_the_packets_that_arrived():
    scenario = {"topology": {"kind": "line", "hops": 8}, "links": {"loss": 0.9}}
    plan = draft_plan(emulator.load_scenario(scenario))
    assembly = Assembly(plan, CodeBook(plan.code, b"key"), 5)
    crossing, code = assembly.crossing({}), assembly.codes.base
    word = code.encode(bytes(code.data_bytes))

    def carry(number):
        burst = Burst(Attempt(number, 0, Protection(0)), 200)
        crossing.carry(Mixer(assembly.mixing(), word).train(burst, 0.0))

    carry(0)
    tracemalloc.start()
    for number in range(1, 9):
        carry(number)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 0.2 * (8 * 200 * 8 * code.packet_symbols)
