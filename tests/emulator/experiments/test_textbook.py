from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

import emulator
from emulator.experiments import textbook
from emulator.experiments.textbook import estimates, formulas, measures


def test_the_formulas_give_the_published_values():
    values = [claim.formula for claim in textbook.claims()]
    published = [
        0.289,
        0.770,
        1.607,
        0.421,
        0.071,
        0.070,
        0.557,
        0.965,
        41.539,
        7 / 6,
        23.234,
        (312 * 20 - 16) / 1600,  # 392 variables of 20 symbols, less 80 checks and the digest
        (232 * 20 - 16) / 1600,
        3 - 16 / 1600,
        1 - 16 / 1600,
    ]
    assert values == pytest.approx(published, abs=0.0005)


def test_the_butterflys_formula_counts_all_binary_weights():
    w = np.array(list(product((0, 1), repeat=12))).T
    a, b = w[0:2], w[2:4]
    shared = w[4] * w[5] * a + w[6] * w[7] * b

    def decodes(one, other):
        return (one[0] * other[1] - one[1] * other[0]) % 2

    both = decodes(w[8] * a, w[9] * shared) * decodes(w[10] * b, w[11] * shared)
    assert both.mean() == formulas.butterfly_success(2)


def test_intervals_hold_all_but_one_in_a_thousand():
    assert estimates.share(0, 100).high == pytest.approx(1 - 0.0005**0.01)
    spread = estimates.mean([0, 2] * 5000)
    assert spread[:4] == pytest.approx((1, 1 - 0.03291, 1 + 0.03291, 10_000), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "samples"), [(0, 100), (2, 100), (6, 100), (9, 9000), (10, 100), (11, 5), (13, 5)]
)
def test_a_small_sample_agrees(index, samples):
    claim = list(textbook.claims())[index]
    assert textbook.Finding(claim, claim.measure(samples, 1)).agrees


@pytest.mark.parametrize(("index", "shown"), [(11, "3.890"), (14, "0.990")])
def test_a_rate_under_attack_is_shown_as_it_was_measured(index, shown):
    claim = list(textbook.claims())[index]
    cells = textbook.Finding(claim, claim.measure(3, 1)).cells()
    assert (cells["formula"], cells["measured"], cells["agrees"]) == (shown, shown, "yes")


def test_a_small_broadcast_agrees():
    estimate = measures.broadcast_rounds(5, 0.3, 8, 60, 1)
    assert estimate.low < formulas.broadcast_rounds(5, 0.3, 8) < estimate.high
    assert formulas.broadcast_rounds(1, 0.3, 8) < estimate.low


def test_a_formula_outside_its_interval_fails_the_command(ncemu, monkeypatch):
    claim = next(textbook.claims())._replace(formula=0.9, samples=40)
    monkeypatch.setattr(textbook, "claims", lambda: [claim])
    result = ncemu("validate")
    assert result.exit_code == 1
    assert "NO" in result.stdout
    assert "0 of 1 formulas" in result.stdout


@pytest.mark.slow
def test_every_formula_lies_inside_its_interval(ncemu):
    result = ncemu("validate")
    assert result.exit_code == 0, result.stdout
    assert "15 of 15 formulas" in result.stdout


@pytest.mark.slow
def test_the_sweep_of_field_sizes_follows_the_textbook():
    for row in emulator.sweep("sweep-field-size", settings={"sweep.vary.transfer.rounds": [1]}):
        q, measured = row["code.field"], estimates.share(row["failures"], row["trials"])
        assert measured.low <= 1 - (q + 1) * (q - 1) ** 10 / q**11 <= measured.high


def test_the_interval_of_a_correlated_series_holds_its_mean():
    """A queue's waits are correlated, like this process, whose true mean is 0."""
    noise = np.random.default_rng(1).normal(size=(20, 30_000))
    found = map(estimates.mean_of_batches, lfilter([1], [1, -0.98], noise))
    assert all(estimate.low < 0 < estimate.high for estimate in found)
