"""How much a pilot run tries, and whether its ranks are those that the network must give."""

import numpy as np
import pytest
from scipy import stats

import emulator
from emulator.planning import pilot, shares
from emulator.planning.build import wire
from emulator.planning.model.attempts import ModelAttempt
from emulator.planning.plan import FixedPlan
from emulator.planning.planner import draft_plan

LINK, LOSSY = {"kind": "line", "hops": 1}, {"loss": 0.2}


@pytest.fixture(autouse=True)
def _no_remembered_runs(monkeypatch):
    monkeypatch.setattr(pilot, "_known", {})


@pytest.fixture
def passes(monkeypatch):
    """The rounds of each pass that a pilot run makes through the network."""
    made, run = [], ModelAttempt.run

    def counting(self, rounds, now):
        made.append(rounds)
        return run(self, rounds, now)

    monkeypatch.setattr(ModelAttempt, "run", counting)
    return made


def line(hops):
    return {"kind": "line", "hops": hops}


def on_the_link(**adversary):
    return [{"link": ["s", "t"], **adversary}]


def piloted(topology=LINK, rounds=None, most=pilot.MOST, **tables):
    draft = draft_plan(FixedPlan, emulator.load_scenario({"topology": topology, **tables}))
    return pilot.pilot_run(draft, draft.periods.hardest[0], rounds, most)


def test_attempts_are_many_only_where_they_can_differ():
    assert len(piloted().clean) < 5
    assert 10 < len(piloted({"kind": "butterfly"}).clean) < 50
    assert len(piloted(links=LOSSY).clean) > 1 / 0.003


def test_a_network_that_uses_up_the_budget_still_gets_several_attempts(monkeypatch):
    monkeypatch.setattr(pilot, "BUDGET", 0)
    assert 5 < len(piloted(links=LOSSY).clean) < 20


def test_a_large_generation_gets_many_small_attempts():
    samples = piloted(links=LOSSY, code={"generation_size": 1024})
    assert len(samples.clean) > 100
    assert samples.rounds_for(1024) == pytest.approx(stats.nbinom(1024, 0.8, 1024).isf(0.003), 0.03)


def test_the_flows_alone_cover_a_lossy_link(monkeypatch):
    monkeypatch.setattr(pilot, "MOST_WORK", 0)
    assert stats.binom.cdf(31, piloted(links=LOSSY).rounds_for(32), 0.8) < 0.003


def test_flipped_symbols_seldom_coincide():
    # 32 flips among 1,400 symbols fall on 31.6 different ones on average.
    samples = piloted(rounds=32, adversaries=[{"link": ["s", "t"], "attack": "flip"}])
    assert samples.at(32).injected.mean() > 1400 * (1 - (1 - 1 / 1400) ** 32) - 1


def test_a_sink_that_gains_nothing_is_soon_given_up():
    samples = piloted(adversaries=[{"link": ["s", "t"], "attack": "drop"}])
    assert 2 * 32 < samples.rounds < 20 * 32
    assert samples.rounds_for(32) is None


def test_a_fast_link_has_slots_to_make_up_for_losing_two_thirds():
    network = wire(emulator.load_scenario({"topology": {"kind": "line", "hops": 2}})).network
    assert np.multiply(shares.usable(network, [100, 1], 1), [1 / 3, 1]) == pytest.approx([1, 1])


def test_rounds_are_cut_until_a_generation_takes_several():
    assert shares.steps_a_round([16, 16], 16, 32, mixes=True) == 16
    assert shares.steps_a_round([2, 2], 2, 32, mixes=True) == 1


def test_a_wide_network_is_tried_over_enough_rounds():
    samples = piloted(links=LOSSY | {"capacity": 100}, code={"generation_size": 1024})
    assert stats.binom.cdf(1023, 1300, 0.8) > 0.003 > stats.binom.cdf(1023, 1400, 0.8)
    assert 14 <= samples.rounds_for(1024) <= 16


def test_without_random_damage_a_large_generation_is_measured_exactly_and_a_huge_one_scaled():
    assert piloted(code={"generation_size": 256}).rounds_for(256) == 256
    assert len(piloted({"kind": "butterfly"}, code={"generation_size": 2048}).clean) > 8


def test_payloads_grow_until_they_show_all_that_was_injected():
    jammer = {"link": ["s", "t"], "budget": 60}
    samples = piloted(rounds=64, adversaries=[jammer], code={"generation_size": 64})
    assert samples.at(64).injected.min() == 60


@pytest.mark.slow
def test_sizes_are_confirmed_where_relays_do_not_wait_for_late_packets():
    tables = {"topology": {"kind": "grid"}, "links": {"jitter": "8ms", "loss": 0.1}}
    (row,) = emulator.sweep(tables | {"relays": {"wait": "0.5ms"}, "sweep": {"trials": 1500}})
    assert row["failure_rate"] < 0.003


STAR = {"edges": [["s", f"t{i}"] for i in range(10)], "sinks": [f"t{i}" for i in range(10)]}
TINY = {"code": {"generation_size": 2}, "rounds": 2}
# In each network one kind of work is a large part of the whole.
COSTLY = {
    "passes": (TINY, 85),
    "nodes": (TINY | {"topology": line(10)}, 50),
    "sinks": (TINY | {"topology": STAR}, 22),
    "filters": (TINY | {"topology": line(10), "filters": {"nodes": "all"}}, 24),
    "routing": ({"topology": line(2), "relays": {"kind": "routing"}, "rounds": 32}, 35),
    "attacks": ({"adversaries": on_the_link(attack="drop", probability=0.1), "rounds": 64}, 30),
    "products": ({"adversaries": on_the_link(), "rounds": 200}, 12),
    "coefficients": ({"topology": line(10), "code": {"generation_size": 2}, "rounds": 200}, 11),
    "pivots": ({"rounds": 500}, 25),
}


@pytest.mark.parametrize("work", COSTLY)
def test_every_kind_of_work_counts_against_the_budget(work, monkeypatch):
    monkeypatch.setattr(pilot, "BUDGET", 20_000)
    tables, most = COSTLY[work]
    assert len(piloted(links=LOSSY, **tables).clean) <= most


@pytest.mark.usefixtures("_own_plugins")
@pytest.mark.slow
def test_a_field_without_fast_kernels_gets_fewer_attempts(monkeypatch):
    # A plug-in is tried in the scenario's own field.
    @emulator.register_attack("harmless")
    class Harmless(emulator.Attack):
        def corrupt(self, packet, symbols):
            return packet

    monkeypatch.setattr(pilot, "BUDGET", 20_000)
    tables = {"rounds": 32, "adversaries": on_the_link(attack="harmless"), "links": LOSSY}
    code = {"scheme": "plain", "payload_symbols": 300}
    fast, slow = (piloted(code=code | {"field": field}, **tables) for field in (256, 251))
    assert len(slow.clean) < 0.7 * len(fast.clean)


def test_a_few_losses_need_no_second_pass(passes):
    assert len(piloted(links={"loss": 0.01}, most=20).clean) == len(passes)


def test_attempts_far_longer_than_the_flows_say_take_few_passes_and_little_excess(passes):
    # A packet survives six hops with probability 0.7⁶, so 32 of them take 272 rounds on average.
    samples = piloted(line(6), most=30, links={"loss": 0.3}, relays={"kind": "memoryless"})
    assert len(passes) < 2 * len(samples.clean)
    assert sum(passes) < 1.55 * 272 * len(samples.clean)


@pytest.mark.parametrize(
    ("adversary", "rounds", "wasted"),
    [({"probability": 0.7}, 100, 0), ({"budget": 10}, 50, 0), ({"budget": 110}, 140, 1)],
)
def test_few_attempts_are_wasted_on_payloads_that_are_too_short(adversary, rounds, wasted, passes):
    samples = piloted(rounds=rounds, most=3, adversaries=on_the_link(**adversary))
    assert len(passes) - len(samples.clean) <= wasted


def test_a_hopeless_network_gets_few_attempts():
    samples = piloted(most=30, links=LOSSY, adversaries=on_the_link(attack="drop"))
    assert len(samples.clean) < 10


def test_unlucky_coefficients_get_a_spare_round_unless_many_attempts_had_none():
    assert piloted({"kind": "butterfly"}).rounds_for(32) == 32 / 2 + 1
    # A loss that never strikes is enough to bring on hundreds of attempts.
    assert piloted({"kind": "butterfly"}, links={"loss": 1e-9}, **TINY).slips == 0


def test_a_weak_filter_is_tried_often_enough_to_let_a_packet_pass():
    tables = {"adversaries": [{"node": "c"}], "filters": {"nodes": ["d"], "symbols": 1}}
    assert len(piloted({"kind": "butterfly"}, most=60, **tables).clean) == 60


def test_the_flows_alone_outlast_an_attackers_budget(monkeypatch):
    monkeypatch.setattr(pilot, "MOST_WORK", 0)
    assert 32 + 28 <= piloted(adversaries=on_the_link(budget=28)).rounds_for(32) <= 32 + 28 + 2


def test_the_schemes_of_a_sweep_share_their_pilot_runs(passes):
    for _ in range(2):
        passes.clear()
        for scheme, loss in ("trapping", 0.1), ("trapping", 0.2), ("plain", 0.1):
            piloted(most=3, links={"loss": loss}, code={"scheme": scheme})
    assert not passes


def test_a_long_path_gets_fewer_attempts_than_a_link():
    assert len(piloted(line(40), links=LOSSY, **TINY).clean) < 200


def test_an_attempt_that_would_take_seconds_is_not_made(passes):
    assert piloted(rounds=19_000).rounds_for(32) == 32 + 1
    assert not passes


def test_the_costliest_attempts_are_still_enough_for_a_deviation(monkeypatch):
    monkeypatch.setattr(pilot, "MOST_WORK", 400)
    clean = piloted(links=LOSSY, rounds=32).at(32).clean
    assert len(clean) > 2 and clean.std() > 0
