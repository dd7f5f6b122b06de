from itertools import combinations, product

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec import DecodeError, Field, make_code
from codec.gabidulin.extension import _modulus, extension_field
from codec.gabidulin.rank_code import RankCode


@pytest.mark.parametrize(("order", "degree"), [(2, 8), (3, 4), (256, 5)])
def test_the_extension_field_agrees_with_galois_polynomials(order, degree):
    field, oracle, rng = (
        Field(order),
        galois.GF(order, compile="python-calculate"),
        np.random.default_rng(0),
    )

    def polynomial(coefficients):
        return galois.Poly(oracle(coefficients), order="asc")

    modulus = galois.Poly.Degrees([degree], field=oracle) - polynomial(_modulus(order, degree))
    assert modulus.is_irreducible()
    extension = extension_field(field, degree)
    a, b = field.random(rng, 2, degree)
    times = field.matmul([a], extension.times(b))[0]
    assert polynomial(times) == polynomial(a) * polynomial(b) % modulus
    frobenius = field.matmul([a], extension.frobenius)[0]
    assert polynomial(frobenius) == pow(polynomial(a), order, modulus)


def subspaces(length, dimension):
    """Every subspace of GF(2)^length of this dimension, as its reduced echelon basis."""
    for pivots in combinations(range(length), dimension):
        free = [(i, j) for i, p in enumerate(pivots) for j in range(p, length) if j not in pivots]
        for bits in product((0, 1), repeat=len(free)):
            basis = np.zeros((dimension, length), np.uint8)
            basis[range(dimension), pivots] = 1
            for place, bit in zip(free, bits, strict=True):
                basis[place] = bit
            yield basis


def span(basis):
    vectors = {0}
    for row in basis:
        vectors |= {vector ^ int("".join(map(str, row)), 2) for vector in vectors}
    return vectors


@pytest.mark.slow
def test_a_tiny_code_decodes_every_possible_reception_as_brute_force_does():
    field = Field(2)
    code = RankCode(field, size=3, degree=3, redundancy=2)
    words = [code.encode(np.array([bits], np.uint8)) for bits in product((0, 1), repeat=3)]
    liftings = [span(np.hstack([field.identity(3), word])) for word in words]
    decoded = refused = 0
    for dimension in range(7):
        for received in subspaces(6, dimension):
            common = [len(span(received) & lifting).bit_length() - 1 for lifting in liftings]
            near = [
                word
                for word, both in zip(words, common, strict=True)
                if 3 + dimension - 2 * both <= 2
            ]
            if near:
                (word,) = near
                assert (code.decode(received) == word).all()
                decoded += 1
            else:
                with pytest.raises(DecodeError):
                    code.decode(received)
                refused += 1
    # Each of the 8 balls holds 1 + (7 + 7) + (7 + 98 + 7) of the 2,825 subspaces.
    assert (decoded, refused) == (8 * 127, 2825 - 8 * 127)


def reception(code, rng, lost, foreign, kind):
    """A space that lacks `lost` dimensions of a codeword's and has `foreign` others."""
    field, size, symbols = code.field, code.generation_size, code.payload_symbols
    data = rng.bytes(code.data_bytes)
    sent = code.encode(data)
    errors = field.zeros(foreign, symbols)
    if kind == "dense":
        errors = field.random_full_rank(rng, foreign, symbols)
    else:  # one symbol each, so that most blocks show only some of the errors
        errors[range(foreign), rng.choice(symbols, foreign, replace=False)] = 1
    junk = field.matmul(field.random(rng, foreign, size) * (kind != "no header"), sent)
    junk[:, size:] = field.add(junk[:, size:], errors)
    rows = np.vstack([field.matmul(field.random_full_rank(rng, size - lost, size), sent), junk])
    return data, field.matmul(field.random_full_rank(rng, len(rows), len(rows)), rows)


@pytest.mark.parametrize(
    ("order", "size", "symbols", "rank"),
    [(2, 12, 96, 3), (16, 9, 54, 2), (256, 20, 60, 8), (256, 64, 320, 4)],
)
@given(
    data=st.data(),
    kind=st.sampled_from(["dense", "sparse", "no header"]),
    seed=st.integers(0, 2**32),
)
def test_it_corrects_up_to_the_bound_and_declares_failure_beyond(
    order, size, symbols, rank, data, kind, seed
):
    code = make_code(
        "gabidulin", generation_size=size, payload_symbols=symbols, error_rank=rank, field=order
    )
    rng = np.random.default_rng(seed)
    distance = 2 * rank + data.draw(st.sampled_from([0, 0, 0, -1, -3, 1, 2]))
    lost = data.draw(st.integers(0, distance))
    sent, received = reception(code, rng, lost, distance - lost, kind)
    if distance <= 2 * rank:
        assert code.decode(received) == sent
    else:
        with pytest.raises(DecodeError):
            code.decode(received)
