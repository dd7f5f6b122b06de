"""The settings of [source] and [relays], seen in the headers that an eavesdropper overhears."""

from collections import defaultdict

import numpy as np
import pytest
from scipy.stats import binomtest

import emulator

SIZE, SYMBOLS, ROUNDS, GENERATIONS = 8, 77, 12, 40


@pytest.fixture
def overhear(_own_plugins):
    """The headers out of a node of a line, by generation and then by round."""

    def headers(node, field, **tables):
        heard = defaultdict(list)

        @emulator.register_attack("listen")
        class Listen(emulator.Attack):
            max_rank = 0

            def overhear(self, packet):
                if len(packet.symbols) == SIZE + SYMBOLS:  # those of a pilot run are shorter
                    heard[packet.generation].append(packet.symbols[:SIZE].copy())

            def corrupt(self, packet, symbols):
                return packet

        sizes = {"generation_size": SIZE, "payload_symbols": SYMBOLS}
        scenario = {
            "topology": {"kind": "line", "hops": 2},
            "adversaries": [
                {"link": {"s": ["s", "r1"], "r1": ["r1", "t"]}[node], "attack": "listen"}
            ],
            "code": {"scheme": "plain", "field": field, **sizes},
            "transfer": {"rounds": ROUNDS, "retries": 0},
            "payload": {"size": GENERATIONS * SIZE * SYMBOLS * (field.bit_length() - 1) // 8},
        }
        emulator.run(scenario | tables)
        assert len(heard) >= GENERATIONS
        return np.array(list(heard.values()))

    return headers


def happens(events, chance):
    return binomtest(int(events.sum()), events.size, chance).pvalue > 0.001


def are_binary_bases(headers):
    return np.rint(np.linalg.det(headers[:, :SIZE].astype(float))) % 2 == 1


def test_by_default_the_first_packets_are_independent(overhear):
    assert are_binary_bases(overhear("s", 2)).all()


def test_uniform_packets_are_independent_only_by_chance(overhear):
    headers = overhear("s", 2, source={"coding": "uniform"})
    assert happens(are_binary_bases(headers), np.prod(1 - 0.5 ** np.arange(1, SIZE + 1)))
    assert happens(headers == 0, 1 / 2)


def test_a_systematic_source_sends_its_own_packets_and_then_uniform_ones(overhear):
    headers = overhear("s", 4, source={"coding": "systematic"})
    assert (headers[:, :SIZE] == np.identity(SIZE)).all()
    assert all(happens(headers[:, SIZE:] == value, 1 / 4) for value in range(4))


@pytest.mark.parametrize(("coding", "first"), [("uniform", 0), ("systematic", SIZE)])
def test_density_is_the_share_of_coefficients_that_are_not_zero(overhear, coding, first):
    weights = overhear("s", 4, source={"coding": coding, "density": 0.3})[:, first:]
    assert all(happens(weights == value, 0.1) for value in (1, 2, 3))


@pytest.mark.parametrize(
    ("field", "weights", "zeros"), [(16, "auto", 0), (16, "uniform", 1 / 16), (8, "auto", 1 / 8)]
)
def test_a_relay_leaves_out_zero_only_by_default_and_from_gf16_up(overhear, field, weights, zeros):
    # Behind a systematic source, a relay's header is its coefficients for the packets so far.
    headers = overhear("r1", field, source={"coding": "systematic"}, relays={"weights": weights})
    is_held = np.tri(SIZE, dtype=bool)
    assert not headers[:, :SIZE][:, ~is_held].any()
    assert happens(headers[:, :SIZE][:, is_held] == 0, zeros)
