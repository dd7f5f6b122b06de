import pickle

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec import DecodeError, Field, make_code
from codec.channel import MultiplicativeChannel, SymmetricChannel, error_ranks

SIZES = [(64, 4), (64, 16), (64, 27), (32, 12), (32, 16), (17, 5)]
ERRORS = ["random", "header", "symbol"]
VARIANTS = [
    ("sparse-graph", {}),
    ("sparse-graph", {"graph": "ensemble"}),
    ("sparse-graph", {"decoder": "message-passing"}),
    ("sparse-graph", {"orientation": "rows"}),
    ("sparse-graph", {"masked": True}),
    ("trapping", {}),
    ("trapping", {"masked": True}),
    ("gabidulin", {}),
]


def build(scheme="sparse-graph", size=16, symbols=64, rank=3, key=b"secret", **options):
    return make_code(
        scheme, generation_size=size, payload_symbols=symbols, error_rank=rank, key=key, **options
    )


def send(code, channel, rng, generation=0):
    data = rng.bytes(code.data_bytes)
    return data, channel.transmit(code.encode(data, generation), rng)


@pytest.mark.parametrize(("size", "rank"), SIZES)
@pytest.mark.parametrize("generations", [15, pytest.param(1000, marks=pytest.mark.slow)])
def test_sparse_graph_decodes_at_its_rank_within_one_percent_of_capacity(size, rank, generations):
    code, rng = build(size=size, symbols=1400, rank=rank), np.random.default_rng(size + rank)
    assert code.data_bytes >= 0.99 * (size - rank) * (1400 - rank)
    # (injected rank, surplus): each missing packet takes one unit of the budget.
    budgets = [(rank, 0), (rank, 0), (rank, 3), (rank - 2, -2), (0, -rank)]
    for generation in range(generations):
        injected, surplus = budgets[generation % 5]
        channel = MultiplicativeChannel(code.field, injected, surplus, ERRORS[generation % 3])
        data, received = send(code, channel, rng, generation)
        assert code.decode(received, generation) == data


def test_every_rank_decodes_at_97_percent_of_capacity_in_the_papers_figure():
    rng = np.random.default_rng(0)
    for rank in range(1, 33):
        code = build(size=64, symbols=320, rank=rank)
        assert code.rate >= 0.97 * (64 - rank) * (320 - rank) / (64 * 384)
        data, received = send(code, SymmetricChannel(code.field, rank), rng)
        assert code.decode(received) == data


@given(size=st.integers(4, 40), share=st.floats(0, 0.9), seed=st.integers(0, 2**32))
def test_sparse_graph_decodes_any_size_and_rank(size, share, seed):
    rank, rng = int(share * size), np.random.default_rng(seed)
    code = build(size=size, symbols=200, rank=rank, key=rng.bytes(8))
    data, received = send(code, MultiplicativeChannel(code.field, rank), rng, seed)
    assert code.decode(received, seed) == data


@pytest.mark.parametrize("field", [2, 16])
@pytest.mark.parametrize(("size", "rank"), [(64, 4), (32, 12)])
def test_small_fields_decode_at_full_rank(field, size, rank):
    code, rng = build(size=size, symbols=1400, rank=rank, field=field), np.random.default_rng(1)
    for errors in ERRORS * 4:
        data, received = send(code, MultiplicativeChannel(code.field, rank, errors=errors), rng)
        assert code.decode(received) == data


@pytest.mark.parametrize("field", [257, 65536, pytest.param(9, marks=pytest.mark.slow)])
@pytest.mark.parametrize("scheme", ["sparse-graph", "trapping", "gabidulin", "plain"])
def test_odd_and_wide_fields(field, scheme):
    code, rng = build(scheme, 6, 36, 1, field=field), np.random.default_rng(2)
    data, received = send(code, MultiplicativeChannel(code.field, code.error_rank), rng)
    assert code.decode(received) == data


@pytest.mark.parametrize(("scheme", "options"), VARIANTS)
@pytest.mark.parametrize("errors", ERRORS)
def test_every_scheme_corrects_its_rank_and_declares_failure_beyond(scheme, options, errors):
    code, rng = build(scheme, **options), np.random.default_rng(3)
    for _ in range(3):
        data, received = send(code, MultiplicativeChannel(code.field, 3, errors=errors), rng, 5)
        assert code.decode(received, generation=5) == data
    for rank in (4, 5, 6, 9, 16):
        _, received = send(code, MultiplicativeChannel(code.field, rank, errors=errors), rng)
        with pytest.raises(DecodeError):
            code.decode(received)


@pytest.mark.parametrize(("scheme", "options"), [*VARIANTS, ("plain", {})])
def test_foreign_packets_are_a_declared_failure(scheme, options):
    code, rng = build(scheme, **options), np.random.default_rng(4)
    packets = code.encode(rng.bytes(code.data_bytes), generation=1)
    assert (packets[:, :16] == np.eye(16)).all()
    with pytest.raises(DecodeError):
        code.decode(packets, generation=2)
    with pytest.raises(DecodeError):
        build(scheme, key=b"other", **options).decode(packets, generation=1)
    for junk in (packets[:0], packets[:1], 0 * packets, code.field.random(rng, 200, 80), []):
        with pytest.raises(DecodeError):
            code.decode(junk, generation=1)


@pytest.mark.parametrize("scheme", ["sparse-graph", "trapping", "gabidulin"])
def test_unmixed_packets_may_be_lost_replayed_or_repeated(scheme):
    code, rng = build(scheme), np.random.default_rng(5)
    data = rng.bytes(code.data_bytes)
    packets, stale = code.encode(data, 1), code.encode(rng.bytes(code.data_bytes), 0)
    assert code.decode(packets[3:], 1) == data
    assert code.decode(np.vstack([stale[:2], packets[2:]]), 1) == data
    assert code.decode(np.tile(packets, (7, 1)), 1) == data


@pytest.mark.parametrize("scheme", ["sparse-graph", "trapping"])
def test_one_packet_forged_with_the_key_defeats_the_trap(scheme):
    code, rng = build(scheme), np.random.default_rng(6)
    data = rng.bytes(code.data_bytes)
    packets, junk = code.encode(data), code.field.random(rng, 80)
    mixing = code.field.random(rng, 16, 17)
    assert code.decode(code.field.matmul(mixing, np.vstack([junk, packets]))) == data
    with pytest.raises(DecodeError):
        code.decode(code.field.matmul(mixing, np.vstack([code.forge(junk, 0), packets])))


def test_sizes_follow_the_formulas():
    assert build("plain").data_bytes == 16 * 64 - 16
    assert build("trapping").data_bytes == (16 - 3) * (64 - 5) - 16
    assert build("trapping", trap_size=9).data_bytes == (16 - 3) * (64 - 9) - 16
    assert build("gabidulin").data_bytes == (16 - 6) * 64 - 16
    assert build("gabidulin", 64, 1400, 4).data_bytes == (64 - 8) * 1400 - 16
    assert build("plain", field=16).rate == (16 * 64 - 32) / (16 * 80)
    assert build(field=2, symbols=200).trap_size == 3 + 23


def test_auto_orientation_takes_the_larger_graph():
    assert build(size=16, symbols=64).orientation == "columns"
    assert build(size=64, symbols=16).orientation == "rows"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scheme": "turbo"}, "scheme: must be one of"),
        ({"rank": 16}, "error_rank: .* 0 to 15"),
        ({"rank": "auto"}, "error_rank"),
        ({"size": 0}, "generation_size"),
        ({"size": 2000, "symbols": 60_000}, "limit"),
        ({"size": 2, "symbols": 8, "rank": 0}, "digest alone"),
        ({"key": "text"}, "key: must be bytes"),
        ({"scheme": "gabidulin", "rank": 8}, "Singleton bound is zero"),
        ({"scheme": "gabidulin", "symbols": 8}, "no more than payload_symbols"),
        ({"scheme": "trapping", "graph": "chain"}, "graph: has no effect"),
        ({"masked": "no"}, "masked: must be True or False"),
        ({"degrees": {3: 1}}, "degrees: has no effect"),
        ({"graph": "ensemble", "degrees": {20: 1}}, "degrees: none of"),
        ({"graph": "ensemble", "rank": 9}, "reach rank 8"),
        (
            {"orientation": "rows", "size": 64, "symbols": 1400},
            '128 MiB; use orientation "columns"',
        ),
    ],
)
def test_impossible_codes_name_the_setting(settings, cause):
    with pytest.raises(ValueError, match=cause):
        build(**settings)


def test_input_of_the_wrong_shape_is_a_value_error():
    code = build()
    with pytest.raises(ValueError, match="exactly"):
        code.encode(b"short")
    with pytest.raises(ValueError, match="rows of 80 symbols"):
        code.decode(np.ones((16, 79), np.uint8))


def test_the_symmetric_channel_is_uniform_on_matrices_of_its_rank():
    field, rng = Field(2), np.random.default_rng(7)
    zero = np.hstack([field.identity(2), field.zeros(2, 3)])
    draws = [SymmetricChannel(field, 1).transmit(zero, rng).tobytes() for _ in range(4200)]
    counts = np.unique(draws, return_counts=True)[1]
    assert len(counts) == 3 * 7
    assert ((counts - 200) ** 2 / 200).sum() < 45.3  # chi-square, 20 degrees of freedom, p = 0.001


@pytest.mark.parametrize(
    ("rank", "surplus", "expected"), [(3, 0, 3), (3, -2, 5), (3, 2, 1), (0, -1, 1)]
)
def test_measured_ranks_are_those_of_the_channel(rank, surplus, expected):
    code, rng = build("plain"), np.random.default_rng(8)
    sent = code.encode(rng.bytes(code.data_bytes))
    received = MultiplicativeChannel(code.field, rank, surplus).transmit(sent, rng)
    assert error_ranks(code.field, sent, received) == (expected, rank)


@given(
    order=st.sampled_from([2, 256]),
    rank=st.integers(0, 6),
    surplus=st.integers(-2, 9),
    errors=st.sampled_from(ERRORS),
    seed=st.integers(0, 2**32),
)
def test_measured_ranks_agree_with_galois(order, rank, surplus, errors, seed):
    code, rng = build("plain", 8, 150, field=order), np.random.default_rng(seed)
    sent = code.encode(rng.bytes(code.data_bytes))
    received = MultiplicativeChannel(code.field, rank, surplus, errors, False).transmit(sent, rng)
    both = galois.GF(order)(np.vstack([sent, received]))
    joint, own = np.linalg.matrix_rank(both), np.linalg.matrix_rank(both[8:])
    assert error_ranks(code.field, sent, received) == (joint - own, joint - 8)


@pytest.mark.parametrize(("scheme", "options"), [*VARIANTS, ("plain", {})])
def test_least_rank_is_the_fewest_packets_that_decode(scheme, options):
    code = pickle.loads(pickle.dumps(build(scheme, **options)))
    channel = MultiplicativeChannel(code.field, 0, code.least_rank - 16)
    data, received = send(code, channel, np.random.default_rng(9))
    assert code.decode(received) == data
    with pytest.raises(DecodeError):
        code.decode(received[1:])


@pytest.mark.parametrize("scheme", ["sparse-graph", "trapping"])
def test_syndromes_show_the_junk(scheme):
    code, rng = build(scheme), np.random.default_rng(10)
    _, received = send(code, MultiplicativeChannel(code.field, 0), rng, 3)
    received[[2, 5]] = code.field.random(rng, 2, 80)
    assert np.flatnonzero(code.syndromes(received, 3).any(axis=1)).tolist() == [2, 5]
    assert code.syndromes(received, 3 + 64).any(axis=1).all()


@pytest.mark.parametrize("scheme", ["sparse-graph", "trapping"])
def test_masks_are_taken_off_in_a_field_with_signs(scheme):
    for size, symbols in ((6, 36), (12, 8)):
        code = build(scheme, size, symbols, 1, field=257, masked=True)
        data, received = send(code, MultiplicativeChannel(code.field, 1), np.random.default_rng(2))
        assert code.decode(received) == data
