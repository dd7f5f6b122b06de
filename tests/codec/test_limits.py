"""Every stated limit, from just below and from just above."""

import tracemalloc

import numpy as np
import pytest

from codec import make_code
from codec.channel import SymmetricChannel


def build(scheme, size, symbols, rank, **options):
    return make_code(
        scheme, generation_size=size, payload_symbols=symbols, error_rank=rank, **options
    )


def survives_its_rank(code):
    rng = np.random.default_rng(0)
    data = rng.bytes(code.data_bytes)
    received = SymmetricChannel(code.field, code.error_rank).transmit(code.encode(data), rng)
    return code.decode(received) == data


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        (("trapping", 2048, 8192, 4), {}),
        (("sparse-graph", 256, 65536, 16), {}),
        (("sparse-graph", 2048, 64, 4), {}),
        (("sparse-graph", 405, 1400, 4), {}),  # 126.7 MiB of labels
        (("gabidulin", 256, 256, 8), {}),
        (("trapping", 8, 64, 2), {"field": 2**20}),
    ],
)
def test_codes_work_at_the_limits(sizes, options):
    assert survives_its_rank(build(*sizes, **options))


@pytest.mark.parametrize(
    ("sizes", "options", "cause"),
    [
        (("plain", 2049, 64, 0), {}, "generation_size: .* 2,048"),
        (("plain", 1, 65537, 0), {}, "payload_symbols: .* 65,536"),
        (("plain", 2048, 8193, 0), {}, "limit of 16,777,216"),
        (("sparse-graph", 407, 1400, 4), {}, "limit of 128 MiB"),
        (("gabidulin", 257, 300, 1), {}, "at most 256"),
        (("plain", 8, 64, 0), {"field": 2**20 + 7}, "field: .* 1,048,576"),
    ],
)
def test_codes_past_the_limits_are_refused(sizes, options, cause):
    with pytest.raises(ValueError, match=cause):
        build(*sizes, **options)


def test_gabidulins_memory_does_not_multiply_a_generation_by_its_rank(monkeypatch):
    monkeypatch.setattr("codec.gabidulin.rank_code.WORK_SYMBOLS", 1 << 17)
    code = build("gabidulin", 32, 8000, 15)
    tracemalloc.start()
    survives = survives_its_rank(code)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert survives
    assert peak < 2 * 15 * 32 * 8000
