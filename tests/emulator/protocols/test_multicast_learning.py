"""Each rule of the adaptive source is shown to earn its place, by what a transfer gains from it."""

import math
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

import codec
import emulator
from codec import Field
from codec.code import Code, trap_margin
from codec.gabidulin.code import GabidulinCode
from emulator.planning.plan import AdaptivePlan
from emulator.planning.planner import make_plan
from emulator.protocols.multicast import codes, header, learning, on_the_fly, timeouts
from emulator.protocols.multicast.codes import CodeBook
from emulator.protocols.multicast.learning import Learner
from emulator.results.tally import Report

BUTTERFLY, LOSS = {"topology": {"kind": "butterfly"}}, {"links": {"loss": 0.1}}


def line(hops, **links):
    return {"topology": {"kind": "line", "hops": hops}, "links": links}


def jammed_paths(paths):
    return {"topology": {"kind": "parallel", "paths": paths}, "adversaries": [{"node": "p1r1"}]}


def run(scenario, packets, symbols=350, **changes):
    """An adaptive transfer of so many packets' worth, under the scheme that decodes fastest."""
    settings = {"transfer.mode": "adaptive", "payload.size": packets * symbols}
    settings |= {"code.scheme": "trapping", "code.payload_symbols": symbols}
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return emulator.run(scenario, settings=settings | changes)


def new_learner(rounds=None, **code):
    scenario = BUTTERFLY | {"transfer": {"mode": "adaptive"}, "code": {"scheme": "trapping"} | code}
    plan = make_plan(emulator.load_scenario(scenario))
    return Learner(plan.scenario.code, CodeBook(plan.code, b"key"), 2, rounds)


def teach(learner, injected, share, flow=1.0):
    """Report on one decoded generation, and return the sizes of the next."""
    learner.learn([Report(0, 0, 0, True, junk=int(injected), junk_share=share, flow=flow)])
    return learner.sizes


def changes_in(values):
    return sum(before != after for before, after in pairwise(values))


LOST_REPORTS = line(1, delay="100 ms", loss=0.2) | {"transfer": {"feedback_loss": 0.3}}
ROWS = jammed_paths(3) | {"code": {"orientation": "rows"}}
SMALL_TRAP = BUTTERFLY | {
    "adversaries": [{"node": "c", "budget": 4}],
    "links": {"loss": 0.2},
    "code": {"field": 2, "trap_size": 16},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "neutral", "scenario", "packets", "gain"),
    [
        (learning, "QUANTILE", 0.9, line(3, loss=0.2), 1500, 0.015),
        (learning, "MEMORY", 1, line(3, loss=0.1, burst=8), 1500, 0.02),
        (learning, "BAD_LUCK", 1, BUTTERFLY | {"links": {"loss": 0.1, "burst": 8}}, 1500, 0.015),
        (learning, "WORTHWHILE", 10, jammed_paths(10), 600, 0.05),
        (
            timeouts,
            "CUT_OFF_ROUNDS",
            0,
            line(1, loss=0.97) | {"code": {"generation_size": 4}},
            40,
            0.1,
        ),
        (on_the_fly, "TRUSTED_TRAP", 0, SMALL_TRAP, 60, 0.1),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_share_falls_without_a_rule(
    monkeypatch, module, name, neutral, scenario, packets, gain
):
    def share():
        return np.mean([run(scenario, packets, seed=seed).share_of_bound for seed in range(3)])

    usual = share()
    monkeypatch.setattr(module, name, neutral)
    assert share() < usual - gain


@pytest.mark.slow
def test_one_unlucky_generation_does_not_stop_a_source_with_a_small_window(monkeypatch):
    monkeypatch.setattr(AdaptivePlan, "window", 8)
    usual = run(LOST_REPORTS, 1500, 100).transfer_seconds
    monkeypatch.setattr(header, "SPANNED_WINDOWS", 1)
    assert run(LOST_REPORTS, 1500, 100).transfer_seconds > 1.1 * usual


def test_a_generation_that_meets_a_fade_is_repaired_at_the_new_speed(monkeypatch):
    fade = {"link": ["r1", "t"], "rate": "500 kbit/s", "at": "10 ms"}
    scenario = line(2, rate="10 Mbit/s", overrides=[fade])
    usual = run(scenario, 200, 100).bursts
    monkeypatch.setattr(learning, "BAD_LUCK", math.inf)
    assert run(scenario, 200, 100).bursts > 1.5 * usual


def test_probes_grow_with_their_pauses_so_that_a_very_lossy_link_is_not_taken_for_dead():
    result = run(line(1, loss=0.997), 1, 100, code__generation_size=8, transfer__patience="100 s")
    assert result.delivered


def test_two_bursts_that_are_lost_on_a_long_link_cost_only_their_round_trips():
    outage = {"failures": [{"link": ["s", "t"], "until": "3 s"}]}
    assert run(line(1, delay="1 s") | outage, 1).transfer_seconds < 3 * 2.1


def test_an_outage_is_not_taken_for_a_slow_network():
    outage = {"failures": [{"node": "r1", "at": "0.1 s", "until": "3 s"}]}
    result = run(line(2, delay="50 ms") | outage, 1500, 100)
    assert result.packet_hops - result.emulated_losses < 2 * 1.2 * 1500


def test_one_lucky_packet_does_not_make_a_repair_burst_longer_than_all_before():
    assert new_learner().repair(lacking=31, held=1, rounds=100) <= 100


def test_the_first_repairs_go_by_what_has_arrived_and_not_by_the_min_cut():
    assert new_learner().repair(lacking=16, held=16, rounds=16) == 16


def test_a_jammer_that_wakes_is_not_taken_for_a_wide_spread():
    learner = new_learner(payload_symbols=400)
    traps = [teach(learner, rank, 0.5).trap_size for rank in [0] * 8 + [100, 150]]
    assert 150 < traps[-1] < 150 + 2 * math.sqrt(150)


def test_first_bursts_follow_a_lasting_fall_soon_and_ignore_a_short_or_slight_one():
    def first_burst_after(flows):
        learner = new_learner()
        sizes = [teach(learner, 0, 0, flow) for flow in [2] * 20 + flows][-1]
        return learner.first_burst(learner._codes.learnt(sizes))

    assert first_burst_after([1] * 5) == 32 / 1
    assert first_burst_after([1]) == first_burst_after([1.7] * 5) == 32 / 2


def test_the_code_follows_a_jammer_that_stops():
    learner = new_learner()
    for _ in range(100):
        teach(learner, 16, 0.5)
    sizes = [teach(learner, 0, 0, 2) for _ in range(20)][-1]
    assert sizes.error_rank == 0 and sizes.trap_size < 10


def test_the_trap_is_seldom_too_small_and_seldom_changed_under_random_pollution():
    learner = new_learner(payload_symbols=400)
    injected = np.random.default_rng(0).poisson(40, 500)
    traps = np.array([teach(learner, rank, 0.5).trap_size for rank in injected])
    overflows = (injected[1:] > traps[:-1] - trap_margin(Field(256))).mean()
    assert overflows < 0.025 and traps.mean() < 70 and changes_in(traps) < 35


def test_the_error_rank_is_not_changed_for_a_tiny_gain():
    learner, ranks = new_learner(), []
    for polluted in np.random.default_rng(0).binomial(20, 0.4, 400):
        ranks.append(teach(learner, 8, polluted / 40, 2 - polluted / 20).error_rank)
    assert changes_in(ranks) < 12


def test_the_error_rank_moves_a_little_to_where_decoding_is_fastest():
    def rank_for(seen):
        learner = new_learner(rounds=20)
        return [teach(learner, 16, rank / 32) for rank in seen][-1].error_rank

    assert rank_for([25] * 16 + [17] * 13 + [15, 16, 17]) == 16
    assert abs(rank_for([25] * 16 + [11] * 14 + [1, 17]) - 11) <= 1


def test_a_few_sudden_errors_cost_no_generation():
    flicker = {"adversaries": [{"node": "c", "at": "200 ms", "until": "204 ms"}]}
    result = run(BUTTERFLY | flicker, 500, 1400)
    assert [(sink.injected_rank_max, sink.failed_attempts) for sink in result.sinks.values()] == [
        (4, 0)
    ] * 2


def test_the_trap_leaves_room_for_data_however_many_errors_come():
    assert teach(new_learner(payload_symbols=100), 1000, 0.5).trap_size <= 80


def test_a_code_that_cannot_be_built_is_weakened_in_few_steps_and_keeps_its_trap(monkeypatch):
    tried, learnt = [], codes._learnt
    monkeypatch.setattr(codes, "_learnt", lambda *call: tried.append(call[-1]) or learnt(*call))
    sizes = teach(new_learner(generation_size=8, payload_symbols=32), 20, 0.9)
    assert sizes.error_rank == 4 and sizes.trap_size >= 20 + 2

    learner = new_learner(scheme="gabidulin", generation_size=8, payload_symbols=8)
    tried.clear()
    assert teach(learner, 1000, 0.5).error_rank == 2 and len(tried) < 50


def test_a_sink_without_a_trap_soon_gets_a_code_that_is_strong_enough():
    result = run(ROWS, 100, 100, code__scheme="sparse-graph")
    assert result.delivered and result.sinks["t"].failed_attempts <= 6


@pytest.mark.usefixtures("_own_plugins")
def test_a_scheme_that_does_not_say_what_it_withstands_is_not_repaired_for_ever():
    @codec.register_scheme
    class Silent(GabidulinCode):
        scheme = "silent"
        protection = classmethod(Code.protection.__func__)

    result = run(jammed_paths(3), 4, 64, code__scheme="silent", code__generation_size=8)
    assert result.delivered and result.transfer_seconds < 1


def test_each_code_of_a_stream_is_built_once(monkeypatch):
    built, learnt = [], codes._learnt
    monkeypatch.setattr(codes, "_learnt", lambda *call: built.append(call) or learnt(*call))
    traffic = {"traffic": {"rate": "400 kbit/s", "message_size": 400, "arrivals": "poisson"}}
    assert run(
        line(1) | traffic, 1500, 100, code__generation_size=64, transfer__flush="30 ms"
    ).delivered
    assert len(set(built)) == len(built) >= 10


def test_an_outage_does_not_lengthen_the_spare_rounds_of_a_stream():
    def packets_after_the_outage(seconds):
        outage = {"link": ["s", "t"], "at": "0.15 s", "until": f"{0.15 + seconds} s"}
        stream = {"traffic": {"rate": "8 kbit/s", "message_size": 100}, "failures": [outage]}
        result = run(line(1) | stream, 60, 100)
        return result.packet_hops - result.emulated_losses

    assert packets_after_the_outage(2) < 2 * packets_after_the_outage(0.01)


@pytest.mark.slow
def test_a_generation_that_takes_very_long_needs_little_memory():
    first_link = [{"link": ["s", "r1"], "loss": 0.99}]
    run(line(3), 1, 1400)  # loads the kernels
    tracemalloc.start()
    result = run(line(3, overrides=first_link), 1, 1400, transfer__rounds=20_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.delivered and result.packet_hops > 3 * 2000 and peak < 4e6


def test_a_relay_does_not_spend_time_on_reducing_an_ordinary_generation(monkeypatch):
    reduced, row_space = [], Field.row_space
    monkeypatch.setattr(Field, "row_space", lambda *call: reduced.append(1) or row_space(*call))
    wide = {"topology": {"edges": [["s", "r"]] * 3 + [["r", "t"]]}}
    for size, rounds in (8, 20), (128, 130):
        by_hand = {"transfer.mode": "planned", "transfer.rounds": rounds}
        assert run(wide, 1, 200, code__generation_size=size, **by_hand).delivered
    assert not reduced
