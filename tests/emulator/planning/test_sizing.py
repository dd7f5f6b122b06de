"""The planner's estimates, on ranks whose distribution is known."""

import numpy as np
import pytest
from scipy import stats

import emulator
from emulator.planning.plan import FixedPlan
from emulator.planning.planner import _guess, _with_predictions, draft_plan, fixed_plan, make_plan
from emulator.planning.samples import Samples, upper
from emulator.planning.sizing import Sizer
from emulator.scenario.settings import CodeSettings


def exceeded(distribution, count, repeats=400):
    """How often a fresh value exceeds the bound that was estimated from `count` others."""
    draws = distribution.rvs((repeats, count), random_state=1).round()
    return distribution.sf([upper(values) + 0.5 for values in draws]).mean()


def paced(clean, injected, rounds):
    """Samples at one sink, with each attempt's dimensions per round."""
    steps = np.arange(rounds + 1.0)
    return Samples(np.outer(clean, steps)[:, None], np.outer(injected, steps)[:, None])


def candidates(samples, size=32):
    return Sizer(CodeSettings(generation_size=size), [samples], None).candidates()


def test_many_normal_values_give_their_quantile():
    # A uniform sample has no tail to fit, so the normal estimate is the larger one.
    values = np.linspace(-1000, 1000, 100_001)
    assert upper(values) == pytest.approx(stats.norm.isf(0.003) * values.std(), rel=0.01)


def test_a_bound_from_few_values_is_widened():
    assert exceeded(stats.norm(500, 50), 8) < 0.003


def test_a_bound_covers_a_long_tail():
    assert 0.001 < exceeded(stats.expon(scale=50), 400) < 0.005


def test_a_long_tail_is_fitted_to_more_values_as_the_sample_grows():
    # Three outliers alone would put the tail far beyond the 99.7% quantile of the rest.
    values = stats.expon(scale=50).ppf((np.arange(400) + 0.5) / 400)
    values[-3:] += 300
    assert upper(values) == pytest.approx(stats.expon(scale=50).isf(0.003), rel=0.35)


def test_one_large_loss_among_few_attempts_is_taken_for_a_tail():
    # An exponential tail with one in 9 values and a mean of 100 passes 300 once in 180 times.
    assert upper(np.array([0.0] * 8 + [100.0])) > 300


def test_a_short_pilot_run_is_extrapolated_but_not_without_end():
    samples = paced([1, 1], [0, 0], 10)
    assert (samples.rounds_for(50), samples.rounds_for(1000)) == (50, None)


def test_one_stuck_attempt_is_bad_luck_and_half_of_them_are_not():
    assert paced([1] * 19 + [0], [0] * 20, 40).rounds_for(32) >= 32
    assert paced([1, 0] * 10, [0] * 20, 40).rounds_for(32) is None


def test_steady_damage_gets_the_papers_error_rank_despite_sampling_noise():
    # A quarter of the packets is polluted, so ωℓ = 8.
    assert candidates(paced([0.75, 0.75], [0.25, 0.251], 80))[0].protection.error_rank == 8


@pytest.mark.parametrize(
    ("clean", "injected", "is_random"),
    [
        ([0.75, 0.76], [0.25, 0.26], False),
        ([0.75, 0.75], [0.2, 0.3], True),
        ([0.65, 0.85], [0.25, 0.25], True),
    ],
)
def test_every_error_rank_is_compared_only_under_random_damage(clean, injected, is_random):
    assert (len(candidates(paced(clean * 20, injected * 20, 80))) >= 16) == is_random


def test_few_error_ranks_are_compared_for_a_large_generation():
    assert 16 <= len(candidates(paced([7, 8] * 5, [2, 3] * 5, 300), size=1024)) < 40


@pytest.mark.parametrize(("seen", "predicted"), [(1.1, 16), (1.3, None)])
def test_a_prediction_is_shown_only_near_the_pilot_runs_mean(seen, predicted):
    tables = {"topology": {"kind": "butterfly"}, "adversaries": [{"node": "c"}]}
    plan = fixed_plan(emulator.load_scenario(tables | {"transfer": {"rounds": 16}}))
    plan = _with_predictions(plan, plan.periods.hardest[0], two_sinks(paced([1], [seen], 16)))
    assert plan.predicted_worst[1] == predicted


def two_sinks(samples):
    return Samples(samples.clean.repeat(2, axis=1), samples.injected.repeat(2, axis=1))


@pytest.mark.parametrize("size", [2, 128])
def test_a_routing_timetable_wastes_little_at_its_end(size):
    # Routing carries 1.5 packets per round over the butterfly (Ahlswede, Cai, Li and Yeung).
    tables = {"topology": {"kind": "butterfly"}, "relays": {"kind": "routing"}}
    tables |= {"code": {"generation_size": size}, "transfer": {"mode": "adaptive"}}
    rows = make_plan(emulator.load_scenario(tables)).timetable.rows
    assert len(set(rows.values())) >= max(1.5 * 50, 2 * size)


def test_a_prediction_is_not_shown_if_the_pilot_runs_mean_is_uncertain():
    tables = {"topology": {"kind": "butterfly"}, "adversaries": [{"node": "c"}]}
    plan = fixed_plan(emulator.load_scenario(tables | {"transfer": {"rounds": 16}}))
    scattered = two_sinks(paced([1] * 4, [0.5, 1.5] * 2, 16))
    assert _with_predictions(plan, plan.periods.hardest[0], scattered).predicted_worst[1] is None


def test_a_stuck_attempt_asks_for_more_rounds_than_one_that_just_finishes():
    stuck, late = (paced([1] * 19 + [pace], [0] * 20, 40).rounds_for(32) for pace in (0, 0.8))
    assert stuck > late + 20


def test_a_slow_flow_gets_the_rounds_for_unlucky_coefficients():
    samples = paced([0.25], [0], 128)
    assert Samples(samples.clean, samples.injected, slips=2).rounds_for(32) == 4 * (32 + 2)


def test_a_slow_start_is_not_extrapolated():
    clean = np.maximum(0, np.arange(21.0) - 8)[None, None]
    assert Samples(clean, 0 * clean).rounds_for(32) == 8 + 32


def test_too_few_rounds_for_any_code_get_a_strong_one_and_a_warning():
    # Gabidulin codes exist below rank 16, and 31 erasures would need that rank.
    code = {"scheme": "gabidulin", "payload_symbols": 64}
    tables = {"topology": {"kind": "line", "hops": 1}, "code": code, "transfer": {"rounds": 1}}
    plan = fixed_plan(emulator.load_scenario(tables))
    assert 10 < plan.code.error_rank < 16
    assert "need error_rank 16" in plan.warning


def test_a_guess_from_the_flows_outlasts_an_attackers_budget():
    jammer = {"link": ["s", "t"], "budget": 28, "attack": "drop"}
    scenario = emulator.load_scenario(
        {"topology": {"edges": [["s", "t"]]}, "adversaries": [jammer]}
    )
    assert _guess(draft_plan(FixedPlan, scenario), None)[0].rounds == 32 + 28


@pytest.mark.usefixtures("_own_plugins")
def test_a_plug_in_that_defeats_the_pilot_run_still_gets_a_protected_code():
    @emulator.register_attack("mild-at-first")
    class MildAtFirst(emulator.Attack):
        def corrupt(self, packet, symbols):
            noise = self.field.random(self.rng, 1, len(symbols))[0]
            is_spared = packet.generation == 0 and packet.slot % 3
            return packet if is_spared else packet.carrying(noise)

    scenario = {
        "topology": {"edges": [["s", "t"]]},
        "adversaries": [{"link": ["s", "t"], "attack": "mild-at-first"}],
        "code": {"generation_size": 12, "payload_symbols": 100},
        "payload": {"size": 100},
    }
    result = emulator.run(scenario)
    assert result.delivered and "likely to fail" in result.warning


def test_a_slow_period_leaves_rounds_for_its_losses():
    # At its slowest, the link takes 16,842 of its fastest rounds for a generation without any loss.
    slow = {"link": ["s", "t"], "rate": "190 kbit/s", "at": "1 s"}
    links = {"rate": "100 Mbit/s", "loss": 0.3, "overrides": [slow]}
    plan = fixed_plan(emulator.load_scenario({"topology": {"edges": [["s", "t"]]}, "links": links}))
    assert plan.warning is None
