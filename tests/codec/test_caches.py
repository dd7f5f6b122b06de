"""What is drawn or derived ahead of its use saves calls, and takes bounded memory."""

import hashlib
from unittest.mock import Mock

import numpy as np
import pytest

from codec import Field
from codec.field.combinations import RandomCombinations
from codec.keystream import FreshSecret, KeyStream


def test_coefficients_are_drawn_in_bulk_but_not_far_ahead():
    field, rng = Field(256), Mock(wraps=np.random.default_rng(0))
    combinations, packets = RandomCombinations(field, 64, rng), field.identity(64)
    for _ in range(2000):
        combinations.combine(packets, 64)
    sizes = [call.args[2] for call in rng.integers.call_args_list]
    assert len(sizes) < 20
    assert sizes[0] <= 1024
    assert max(sizes) <= 20_000


@pytest.mark.parametrize(
    ("columns", "generations", "is_kept"), [(8, 32, True), (8, 200, False), (1 << 15, 32, False)]
)
def test_recent_secrets_are_kept_unless_they_are_many_or_large(
    monkeypatch, columns, generations, is_kept
):
    secret = FreshSecret(KeyStream(), Field(256), 4, columns)
    first, *_ = map(secret, range(generations))
    monkeypatch.setattr(hashlib, "shake_256", derive := Mock(wraps=hashlib.shake_256))
    assert np.array_equal(secret(0), first)
    assert derive.called != is_kept
