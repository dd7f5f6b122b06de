import pickle

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec import Field
from codec.channel import error_ranks
from codec.field.binary import MODULI, multiplication_table
from codec.field.packing import bytes_in, to_bytes, to_symbols
from codec.field.subspace import AffineSubspace

# galois takes seconds to compile each field.
MORE_ORDERS = [pytest.param(order, marks=pytest.mark.slow) for order in (9, 65536)]
ORDERS = [2, 16, 256, 257, *MORE_ORDERS]
sizes = st.integers(0, 9)
seeds = st.integers(0, 2**32)


def low_rank(field, rng, rows, columns, rank):
    return field.matmul(field.random(rng, rows, rank), field.random(rng, rank, columns))


@pytest.mark.parametrize("order", MODULI)
def test_binary_fields_are_those_of_galois(order):
    elements = galois.GF(order, compile="python-calculate").elements
    expected = np.array(elements[:, None] * elements[None, :])
    assert (multiplication_table(order)[:order, :order] == expected).all()


@pytest.mark.parametrize("order", ORDERS)
@given(rows=st.integers(1, 9), columns=st.integers(1, 9), rank=sizes, seed=seeds)
def test_rank_and_null_space_agree_with_galois(order, rows, columns, rank, seed):
    field = Field(order)
    a = low_rank(field, np.random.default_rng(seed), rows, columns, rank)
    oracle = galois.GF(order)(a)
    assert field.rank(oracle) == np.linalg.matrix_rank(oracle)
    assert field.null_space(a).tolist() == oracle.null_space().tolist()


@pytest.mark.parametrize("order", ORDERS)
@given(rows=sizes, columns=sizes, rank=sizes, seed=seeds)
def test_solve_finds_a_solution_exactly_when_one_exists(order, rows, columns, rank, seed):
    field, rng = Field(order), np.random.default_rng(seed)
    a = low_rank(field, rng, rows, columns, rank)
    b = field.matmul(a, field.random(rng, columns, 3))
    assert (field.matmul(a, field.solve(a, b)) == b).all()
    assert (field.solve(a, b[:, 0]) == field.solve(a, b)[:, 0]).all()
    other = field.random(rng, rows, 1)
    if field.rank(np.hstack([a, other])) > field.rank(a):
        with pytest.raises(np.linalg.LinAlgError):
            field.solve(a, other)


@pytest.mark.parametrize("order", [2, 256, 257])
@given(rows=sizes, columns=st.sampled_from([1, 7, 120]), rank=sizes, late=sizes, seed=seeds)
def test_prefix_ranks_agree_with_galois(order, rows, columns, rank, late, seed):
    field, rng = Field(order), np.random.default_rng(seed)
    a = low_rank(field, rng, rows, columns, rank)
    a[late : late + 2, -1:] = 1  # which the leading columns do not show
    oracle = galois.GF(order)(a)
    expected = [np.linalg.matrix_rank(oracle[: count + 1]) for count in range(rows)]
    assert field.prefix_ranks(a).tolist() == [0, *expected]


@pytest.mark.parametrize("order", ORDERS)
def test_inverse_agrees_with_galois(order):
    field = Field(order)
    a = field.random_full_rank(np.random.default_rng(1), 7, 7)
    assert (field.inverse(a) == np.array(np.linalg.inv(galois.GF(order)(a)))).all()
    a[3] = a[0]
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        field.inverse(a)


def test_results_are_new_plain_arrays():
    a = galois.GF(256).Random((4, 6), seed=1)
    before = a.copy()
    reduced = Field(256).row_reduce(a)
    assert type(reduced) is np.ndarray
    assert not np.shares_memory(reduced, a)
    assert (a == before).all()


@pytest.mark.parametrize(
    ("order", "a", "b", "cause"),
    [
        (16, [[16]], [[1]], "a holds 16"),
        (256, [[1]], [[-1]], "b holds -1"),
        (256, [[1.5]], [[1]], "whole numbers"),
        (256, [1], [[1]], "two dimensions"),
        (256, [[1, 2]], [[1]], "cannot multiply"),
        (256, galois.GF2([[1]]), [[1]], r"over GF\(2\)"),
    ],
)
def test_bad_operands_are_named(order, a, b, cause):
    with pytest.raises(ValueError, match=cause):
        Field(order).matmul(a, b)


@pytest.mark.parametrize("order", [0, 1, 6, 100, 2**21, 2.0, "256", True])
def test_impossible_orders_are_refused(order):
    with pytest.raises(ValueError, match="field"):
        Field(order)


def test_a_field_survives_pickling():
    assert pickle.loads(pickle.dumps(Field(16))).matmul([[2]], [[8]]).tolist() == [[3]]


@pytest.mark.parametrize("order", [4, 8, 128, *ORDERS])
@given(symbols=st.integers(0, 300), seed=seeds)
def test_bytes_survive_packing(order, symbols, seed):
    field = Field(order)
    size = bytes_in(field, symbols)
    for data in (np.random.default_rng(seed).bytes(size), b"\xff" * size):
        packed = to_symbols(field, data, symbols)
        assert packed.shape == (symbols,)
        assert packed.max(initial=0) < order
        assert to_bytes(field, packed) == data


@pytest.mark.parametrize("bits", [1, 2, 3, 4, 16])
def test_symbols_take_the_bits_in_order(bits):
    data = np.random.default_rng(bits).bytes(3 * bits)
    stream = "".join(f"{byte:08b}" for byte in data)
    expected = [int(stream[start : start + bits], 2) for start in range(0, len(stream), bits)]
    assert to_symbols(Field(1 << bits), data, 24).tolist() == expected


@pytest.mark.parametrize("order", [8, *ORDERS])
def test_packing_loses_under_one_percent(order):
    assert 0.99 < 8 * bytes_in(Field(order), 40_000) / (40_000 * np.log2(order)) <= 1


def members(space):
    """Every point of an affine subspace over GF(3), by plain modular arithmetic."""
    weights = np.array(list(np.ndindex(*[3] * space.dimension)), int)
    return {tuple(row) for row in (space.point + weights @ space.basis.astype(int)) % 3}


@pytest.mark.slow
@given(first=st.integers(0, 3), second=st.integers(0, 3), seed=seeds)
def test_affine_subspaces_agree_with_their_sets_of_points(first, second, seed):
    field, rng = Field(3), np.random.default_rng(seed)
    u, v = (
        AffineSubspace.spanned(field, field.random(rng, 3), field.random(rng, count, 3))
        for count in (first, second)
    )
    label = field.random_full_rank(rng, 3, 3)
    assert members(u + v) == {tuple(np.add(a, b) % 3) for a in members(u) for b in members(v)}
    assert members(u @ label) == {tuple(np.array(a) @ label % 3) for a in members(u)}
    assert members(-u) == {tuple(-np.array(a) % 3) for a in members(u)}
    common = u & v
    assert (set() if common is None else members(common)) == members(u) & members(v)
    assert (v.point in u) == (tuple(v.point) in members(u))


@given(rows=st.integers(0, 70), columns=st.integers(0, 200), seed=seeds)
def test_random_bytes_are_those_that_numpy_draws_one_at_a_time(rows, columns, seed):
    ours, theirs = np.random.default_rng(seed), np.random.default_rng(seed)
    for _ in range(2):
        expected = theirs.integers(256, size=(rows, columns), dtype=np.uint8)
        assert np.array_equal(Field(256).random(ours, rows, columns), expected)


@pytest.mark.parametrize("order", [2, 256, pytest.param(257, marks=pytest.mark.slow)])
@given(rows=st.integers(1, 14), early=sizes, late=sizes, seed=seeds)
def test_true_ranks_count_errors_in_any_columns(order, rows, early, late, seed):
    field, rng = Field(order), np.random.default_rng(seed)
    sent = np.hstack([field.identity(6), field.random(rng, 6, 150)])
    errors = low_rank(field, rng, rows, 156, late)
    errors[:, :120] = 0
    errors = field.add(errors, low_rank(field, rng, rows, 156, early // 3))
    received = field.add(field.matmul(field.random(rng, rows, 6), sent), errors)
    held, both = (
        np.linalg.matrix_rank(galois.GF(order)(own))
        for own in (received, np.vstack([sent, received]))
    )
    assert error_ranks(field, sent, received) == (both - held, both - 6)
