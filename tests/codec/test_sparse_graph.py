import galois
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec import DecodeError, Field, make_code
from codec.sparse_graph import DegreeDistribution, LabelledGraph, TannerGraph, message_passing
from codec.sparse_graph.carrying import CarryingDecoder
from codec.sparse_graph.encoder import Encoder
from codec.theory import scalar_evolution

seeds = st.integers(0, 2**32)


@st.composite
def graphs(draw):
    """Any multigraph: loops, parallel edges, trees, lone checks and several components."""
    checks = draw(st.integers(1, 7))
    end = st.integers(0, checks - 1)
    return TannerGraph(checks, draw(st.lists(st.tuples(end, end), min_size=1, max_size=16)))


def parity_check_matrix(labelled):
    """The lifted matrix, built densely in galois: codeword.ravel() @ H = 0."""
    graph, d, oracle = labelled.graph, labelled.length, galois.GF(labelled.field.order)
    matrix = oracle.Zeros((graph.variables * d, graph.checks * d))
    for socket, check in enumerate(graph.ends.ravel()):
        row = socket // 2 * d
        matrix[row : row + d, check * d : (check + 1) * d] += oracle(labelled.label(socket))
    return matrix


def noisy_codeword(order, graph, length, rank, seed):
    field, rng = Field(order), np.random.default_rng(seed)
    encoder = Encoder(LabelledGraph.draw(field, graph, length, rng.bytes(8)), b"key")
    word = encoder.encode(field.random(rng, len(encoder.data_variables), length))
    errors = field.random_full_rank(rng, rank, length)
    noise = field.matmul(field.random(rng, graph.variables, rank), errors)
    return encoder.labelled, word, field.add(word, noise), errors


def core_by_pruning(graph, degree):
    multigraph = nx.MultiGraph()
    multigraph.add_edges_from((a, b, i, {}) for i, (a, b) in enumerate(graph.ends.tolist()))
    while weak := [node for node, own in multigraph.degree if own < degree]:
        multigraph.remove_nodes_from(weak)
    return sorted(key for _, _, key in multigraph.edges(keys=True))


@given(graph=graphs(), order=st.sampled_from([2, 257, 256]), seed=seeds)
def test_the_encoder_satisfies_every_check_of_any_graph(graph, order, seed):
    field, rng = Field(order), np.random.default_rng(seed)
    encoder = Encoder(LabelledGraph.draw(field, graph, 3, rng.bytes(8)), b"key")
    data = field.random(rng, len(encoder.data_variables), 3)
    word, matrix = encoder.encode(data), parity_check_matrix(encoder.labelled)
    assert (word[encoder.data_variables] == data).all()
    assert not (galois.GF(order)(word.reshape(1, -1)) @ matrix).any()
    assert data.size == word.size - np.linalg.matrix_rank(matrix)


@given(graph=graphs(), order=st.sampled_from([2, 257, 256]), rank=st.integers(1, 3), seed=seeds)
def test_the_fast_decoder_succeeds_exactly_when_the_codeword_is_determined(
    graph, order, rank, seed
):
    labelled, word, received, errors = noisy_codeword(order, graph, 5, rank, seed)
    spread = galois.GF(order)(np.kron(np.eye(graph.variables, dtype=int), errors))
    determined = np.linalg.matrix_rank(spread @ parity_check_matrix(labelled)) == len(spread)
    decoder, everything = CarryingDecoder(labelled), np.arange(graph.variables)
    if determined:
        assert (decoder.decode(received, errors, everything) == word).all()
    else:
        with pytest.raises(DecodeError):
            decoder.decode(received, errors, everything)


@given(order=st.sampled_from([2, 4, 256]), length=st.integers(6, 14), seed=seeds)
def test_the_fast_decoder_decodes_whatever_message_passing_does(order, length, seed):
    degrees = DegreeDistribution.capacity_achieving(3, 7)
    graph = TannerGraph.draw(30, degrees, str(seed).encode())
    labelled, word, received, errors = noisy_codeword(order, graph, length, 3, seed)
    *_, last = message_passing(labelled, received, errors)
    assert (last.estimate[last.solved] == word[last.solved]).all()
    if last.solved.all():
        assert (CarryingDecoder(labelled).decode(received, errors, np.arange(30)) == word).all()


@pytest.mark.parametrize("order", [2, 256])
def test_one_decoder_serves_error_spaces_that_repeat_and_that_change(order):
    labelled, word, _, _ = noisy_codeword(order, TannerGraph.chain(30, 12, 3), 12, 1, 0)
    field, rng, decoder = labelled.field, np.random.default_rng(0), CarryingDecoder(labelled)
    spaces = [field.random_full_rank(rng, rank, 12) for rank in (2, 2, 1)]
    for errors in (spaces[index] for index in (0, 0, 1, 2, 2, 0)):
        received = word ^ field.matmul(field.random(rng, 30, len(errors)), errors)
        assert (decoder.decode(received, errors, np.arange(30)) == word).all()


@given(graph=graphs(), degree=st.integers(1, 5))
def test_the_core_agrees_with_pruning(graph, degree):
    assert np.flatnonzero(graph.core(degree)).tolist() == core_by_pruning(graph, degree)


@pytest.mark.slow
def test_message_passing_leaves_exactly_the_core_unsolved():
    core_sizes = set()
    for seed in range(8):
        graph = TannerGraph.draw(16, DegreeDistribution({2: 3, 3: 1, 5: 4}), bytes([seed]))
        labelled, _, received, errors = noisy_codeword(65536, graph, 4, 2, seed)
        *_, last = message_passing(labelled, received, errors)
        core = core_by_pruning(graph, 3)
        assert np.flatnonzero(~last.solved).tolist() == core
        core_sizes.add(len(core))
    assert 0 in core_sizes
    assert len(core_sizes) > 2


@pytest.mark.slow
def test_message_dimensions_follow_density_evolution():
    degrees, shares = DegreeDistribution.capacity_achieving(4, 12), np.zeros((3, 8))
    for seed, row in enumerate(shares):
        graph = TannerGraph.draw(2000, degrees, bytes([seed]))
        labelled, _, received, errors = noisy_codeword(256, graph, 8, 2, seed)
        for index, state in zip(
            range(8), message_passing(labelled, received, errors), strict=False
        ):
            row[index] = (state.dimensions > 0).mean()
    assert shares.mean(axis=0) == pytest.approx(scalar_evolution(degrees, k=4, rounds=7), abs=0.05)


def test_message_passing_declares_an_error_outside_the_error_space():
    labelled, _, received, errors = noisy_codeword(256, TannerGraph.chain(9, 3, 1), 8, 2, 0)
    received[4] ^= 1
    with pytest.raises(DecodeError, match="parity check"):
        list(message_passing(labelled, received, errors))


def test_the_chain_puts_each_variable_between_its_checks():
    graph = TannerGraph.chain(100, 64, 27)
    for check in range(graph.checks - 2):
        first, following = (-(-j * 64 // 27) for j in (check, check + 1))
        assert np.flatnonzero(graph.ends[:, 0] == check).tolist() == list(range(first, following))


@pytest.mark.parametrize(
    ("variables", "k", "share"), [(48, 4, 0.729), (200, 4, 0.745), (1400, 15, 0.932)]
)
def test_the_chain_wastes_one_check(variables, k, share):
    assert 1 - TannerGraph.chain(variables, k, 1).checks / variables == pytest.approx(
        share, abs=5e-4
    )


def test_the_configuration_model_follows_the_distribution():
    degrees = DegreeDistribution.from_node_perspective({3: 0.5, 7: 0.5})
    assert degrees.edge == pytest.approx({3: 0.3, 7: 0.7})
    assert degrees.node == pytest.approx({3: 0.5, 7: 0.5})
    graph = TannerGraph.draw(500, degrees, b"key")
    assert sorted(map(len, graph.sockets)) == [3] * 100 + [7] * 100
    assert degrees.rate == pytest.approx(1 - graph.checks / 500)


def test_the_chosen_ensemble_graph_beats_a_low_cutoff_and_a_users_own_is_used():
    def share(**options):
        code = make_code(
            "sparse-graph",
            generation_size=16,
            payload_symbols=206,
            error_rank=4,
            graph="ensemble",
            **options,
        )
        return code.message_symbols / (16 * 200)

    assert DegreeDistribution.capacity_achieving(4, 12).rate < share() < 0.75
    assert share(degrees={4: 1.0}) == 0.5
