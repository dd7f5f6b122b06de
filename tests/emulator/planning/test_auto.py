"""What the planner chooses, refuses and predicts."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import emulator
from emulator import ScenarioError
from emulator.planning.samples import upper

PLAIN = {"code": {"scheme": "plain", "payload_symbols": 32}}
ROUTING = {"relays": {"kind": "routing"}}
SHORT = {"payload.size": 20_000, "code.payload_symbols": 400}
SINKS = [f"t{index}" for index in range(100)]
STAR = {"topology": {"edges": [["s", sink] for sink in SINKS], "source": "s", "sinks": SINKS}}


def line(hops):
    return {"topology": {"kind": "line", "hops": hops}}


def jam(probability, *nodes):
    return {"adversaries": [{"node": node, "probability": probability} for node in nodes]}


@pytest.mark.parametrize(
    "law",
    [stats.binom(150, 0.7), stats.nbinom(32, 0.9), stats.geom(0.02), stats.poisson(0.7)],
    ids=lambda law: law.dist.name,
)
@pytest.mark.parametrize("count", [50, 400])
def test_the_tail_estimate_is_seldom_passed_and_not_far_too_high(law, count):
    limits = [upper(draws) for draws in law.rvs((60, count), random_state=1).astype(float)]
    assert law.sf(limits).mean() < 0.01
    assert np.median(limits) <= law.isf(1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "bound"),
    [
        ({"topology": {"kind": "butterfly"}} | jam(0.37, "c"), 1 + 0.63),
        ({"topology": {"kind": "parallel", "paths": 3}} | jam(1, "p1r1"), 2),
    ],
)
def test_auto_finds_a_rank_whose_labels_fit_in_a_large_generation(scenario, bound):
    result = emulator.run(scenario, settings={"code.generation_size": 1000, "payload.size": 1000})
    # A trap for a third of 1,000 packets takes a quarter of their 1,400 symbols.
    assert all(sink.packets_per_round > 0.7 * bound for sink in result.sinks.values())
    assert result.delivered


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "least"),
    [(line(2) | jam(0.7, "r1"), 0.16), ({"topology": {"kind": "butterfly"}} | jam(0.5, "c"), 1.1)],
)
def test_auto_is_near_the_best_fixed_sizes(scenario, least):
    (row,) = emulator.sweep(scenario, settings={"sweep.trials": 400})
    assert row["packets_per_round"] >= least
    assert row["design_rank"] >= 1


@pytest.mark.slow
def test_more_jamming_never_gives_more_throughput():
    rows = [row for row in emulator.sweep("sweep-schemes") if row["trials"]]
    assert len(rows) == 27
    for less, more in pairwise(rows):
        if less["code.scheme"] == more["code.scheme"]:
            assert more["packets_per_round_low"] <= less["packets_per_round_high"], more


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "trials"),
    [
        (STAR | PLAIN | {"links": {"loss": 0.1}}, 600),
        (line(5) | PLAIN | {"links": {"loss": 0.01, "burst": 50}}, 2000),
        (line(3) | ROUTING | jam(0.5, "r1", "r2") | {"code": {"payload_symbols": 400}}, 600),
        (line(5) | {"links": {"loss": 0.1}, "code": PLAIN["code"] | {"generation_size": 256}}, 400),
    ],
    ids=["100 sinks", "long bursts", "jammers in series", "a stretched pilot run"],
)
def test_at_most_one_first_attempt_in_a_hundred_fails(scenario, trials):
    (row,) = emulator.sweep(scenario, settings={"sweep.trials": trials})
    assert row["failures"] <= trials / 100


@pytest.mark.parametrize(
    "scenario",
    [line(3) | ROUTING | jam(0.5, "r1", "r2"), line(8) | ROUTING | {"links": {"noise": 1e-4}}],
    ids=["jammers in series", "noise"],
)
@pytest.mark.slow
def test_routing_delivers_where_the_flows_of_mixing_relays_are_zero(scenario):
    result = emulator.run(scenario, settings={"payload.size": 20_000})
    assert (result.delivered, result.flow_bound, result.share_of_bound) == (True, 0, None)


@pytest.mark.slow
@pytest.mark.usefixtures("_own_plugins")
def test_plug_ins_are_planned_by_what_they_do():
    @emulator.register_attack("tenth")
    class Tenth(emulator.Attack):
        max_rank = 0

        def corrupt(self, packet, symbols):
            return None if packet.slot % 10 == 9 else packet

    @emulator.register_relay("wary")
    class Wary(emulator.Relay):
        held = None

        def store(self, link, slot, symbols):
            if link == min(self.node.inputs):
                self.held = symbols

        def emit(self, link, slot):
            return self.held

    dropping = line(2) | {"adversaries": [{"node": "r1", "attack": "tenth"}]}
    result = emulator.run(dropping, settings=SHORT)
    assert (result.delivered, result.warning) == (True, None)
    assert result.rounds in (32 + 3, 32 + 4)
    side = {"topology": {"edges": [["s", "m"], ["s", "x"], ["x", "m"], ["m", "t"]]}} | jam(1, "x")
    with pytest.raises(ScenarioError, match="no code can deliver with buffered relays"):
        emulator.run(side, settings=SHORT)
    result = emulator.run(side, settings=SHORT | {"relays.kind": "wary"})
    assert (result.delivered, result.warning, result.code.error_rank) == (True, None, 0)


@pytest.mark.usefixtures("_own_plugins")
@pytest.mark.slow
def test_a_doubtful_run_goes_ahead_with_a_warning():
    @emulator.register_attack("silent")
    class Silent(emulator.Attack):
        def corrupt(self, packet, symbols):
            return None

    by_hand = {"adversaries.node": "a", "transfer.rounds": 16, "code.error_rank": 16}
    own = {"adversaries": [{"node": node, "attack": "silent"} for node in "ab"]}
    for settings, warning in ((by_hand, "nothing clean"), (own, "likely to fail")):
        result = emulator.run("butterfly-jammed", settings=SHORT | settings)
        assert (result.delivered, warning in result.warning) == (False, True)


def test_no_code_can_deliver_is_not_said_of_what_luck_may_carry():
    scenario = line(3) | jam(0.5, "r1", "r2")
    with pytest.raises(ScenarioError, match="auto finds no sizes") as refusal:
        emulator.run(scenario, settings=SHORT)
    assert "no code" not in str(refusal.value)
    lucky = {
        "transfer.rounds": 1,
        "code.error_rank": 31,
        "transfer.retries": 99,
        "payload.size": 99,
    }
    assert emulator.run(scenario, settings=SHORT | lucky).delivered


@pytest.mark.slow
def test_a_rank_that_the_flows_miss_is_left_empty():
    short = {"code": {"generation_size": 16, "payload_symbols": 60}, "sweep": {"trials": 60}}
    by_hand = {"transfer.rounds": 16, "links.loss": 0.2, "sweep.vary.topology.hops": [1, 8]}
    one, eight = emulator.sweep(line(1) | short, settings=by_hand)
    assert one["error_rank_predicted"] == pytest.approx(16 * 0.2)
    assert one["error_rank_measured"] == pytest.approx(16 * 0.2, abs=1)
    assert (eight["error_rank_predicted"], eight["error_rank_measured"] > 7) == (None, True)
