from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from codec import theory
from codec.sparse_graph import DegreeDistribution


@pytest.mark.parametrize(
    ("weight", "capacity", "singleton"),
    [(1 / 8, 0.710938, 0.625), (1 / 4, 0.593750, 0.416667), (1 / 2, 0.375, 0)],
)
def test_rates_at_one_sixth(weight, capacity, singleton):
    assert theory.capacity(1 / 6, weight) == pytest.approx(capacity, abs=1e-6)
    assert theory.singleton_bound(1 / 6, weight) == pytest.approx(singleton, abs=1e-6)
    assert theory.finite_capacity(256, 64, 320, int(64 * weight)) == pytest.approx(
        capacity, abs=1e-6
    )
    k = round(5 / weight)
    nearly_uncut = DegreeDistribution.capacity_achieving(k, 60_000)
    assert theory.design_rate(1 / 6, weight, nearly_uncut) == pytest.approx(capacity, abs=1e-4)


@pytest.mark.parametrize(
    ("k", "cutoff", "rate", "alphas"),
    [
        (2, 6, 0.333333, [0.8, 0.600064, 0.402110, 0.217391]),
        (4, 12, 0.636364, [0.727273, 0.454571, 0.188723, 0.017050]),
        (10, 30, 0.848276, [0.689655, 0.379311, 0.079844, 0.000002]),
    ],
)
def test_all_three_evolutions_on_the_cut_off_distribution(k, cutoff, rate, alphas):
    degrees, expected = DegreeDistribution.capacity_achieving(k, cutoff), [1, *alphas]
    assert degrees.rate == pytest.approx(rate, abs=1e-6)
    assert theory.scalar_evolution(degrees, k=k, rounds=4) == pytest.approx(expected, abs=1e-6)
    assert theory.rescaled_evolution(degrees, k=k, rounds=4)[:, 1] == pytest.approx(
        expected, abs=1e-6
    )
    exact = theory.integer_evolution(degrees, q=2**40, length=2 * k, error_rank=2, rounds=4)
    assert 1 - exact[:, 0] == pytest.approx(expected, abs=1e-6)


def test_fractional_k_agrees_with_a_simulation_and_with_integer_dimensions():
    degrees, rng = DegreeDistribution({2: 0.2, 3: 0.4, 5: 0.4}), np.random.default_rng(0)
    law = theory.rescaled_evolution(degrees, k=Fraction(7, 3), rounds=4)
    exact = theory.integer_evolution(degrees, q=2**40, length=7, error_rank=3, rounds=4)
    assert law == pytest.approx(exact, abs=1e-6)
    sample = np.ones(100_000)
    for row in law[1:]:
        others = rng.choice([1, 2, 4], len(sample), p=[0.2, 0.4, 0.4])
        total = (rng.choice(sample, (len(sample), 4)) * (np.arange(4) < others[:, None])).sum(
            axis=1
        )
        sample = np.clip(total + 1 - 7 / 3, 0, 1)
        shares = np.bincount(np.rint(3 * sample).astype(int), minlength=4) / len(sample)
        assert shares == pytest.approx(row, abs=0.01)


def span(q, rows, length):
    vectors = {(0,) * length}
    for row in rows:
        vectors = {
            tuple((a + c * b) % q for a, b in zip(vector, row, strict=True))
            for vector in vectors
            for c in range(q)
        }
    return frozenset(vectors)


def matrices(q, rows, columns):
    return product(product(range(q), repeat=columns), repeat=rows)


@pytest.mark.parametrize(("q", "rows", "columns"), [(2, 3, 4), (2, 4, 2), (3, 2, 3), (3, 3, 2)])
def test_matrix_counts_agree_with_brute_force(q, rows, columns):
    sizes = Counter(len(span(q, matrix, columns)) for matrix in matrices(q, rows, columns))
    for rank in range(6):
        assert theory.count_matrices(q, rows, columns, rank) == sizes[q**rank]
    full = sizes[q**columns] / q ** (rows * columns)
    assert theory.full_rank_probability(q, rows, columns) == pytest.approx(full)


@pytest.mark.parametrize(
    ("q", "length", "fixed", "dimensions"),
    [
        (2, 4, 2, (1, 2)),
        (2, 4, 2, (2, 2)),
        (2, 3, 1, (1, 1, 1)),
        (3, 3, 2, (1, 1)),
        (3, 3, 1, (2, 1)),
    ],
)
def test_the_kernel_agrees_with_brute_force(q, length, fixed, dimensions):
    def bases(dimension):
        spans = {span(q, rows, length): rows for rows in matrices(q, dimension, length)}
        return [rows for vectors, rows in spans.items() if len(vectors) == q**dimension]

    assert len(bases(fixed)) == theory.gaussian_binomial(q, length, fixed)
    target = span(q, bases(fixed)[0], length)
    sizes = Counter(
        len(target & span(q, sum(choice, ()), length))
        for choice in product(*map(bases, dimensions))
    )
    expected = [sizes[q**j] / sizes.total() for j in range(fixed + 1)]
    assert theory.dimension_kernel(q, length, fixed, dimensions) == pytest.approx(expected)
