import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies.basics.units import parse_duration, parse_rate, parse_size


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1 ms", 0.001),
        ("250us", 0.00025),
        ("250 µs", 0.00025),
        ("2,5 ms", 0.0025),
        ("0,125 s", 0.125),
        ("1.250 s", 1.25),
        ("1.250,5 ms", 1.2505),
        ("1,250.5 ms", 1.2505),
        (" 1\xa0MIN ", 60),
        ("1e-3 s", 0.001),
        (".5s", 0.5),
        ("0", 0),
        (0, 0),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("1 MiB", 1_048_576),
        ("5 MB", 5_000_000),
        ("1,5kb", 1500),
        ("1 000 000 B", 10**6),
        ("12", 12),
        (2**60 + 1, 2**60 + 1),
    ],
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize(
    ("parse", "value", "cause"),
    [
        (parse_duration, 5, "needs a unit"),
        (parse_duration, "5", "needs a unit"),
        (parse_duration, "-1 ms", "negative"),
        (parse_duration, "1 parsec", "unknown unit"),
        (parse_duration, float("nan"), "expected a duration"),
        (parse_duration, "1e999 s", "too large"),
        (parse_duration, "1 2 ms", "expected a duration"),
        (parse_size, "1,500 kB", "ambiguous"),
        (parse_size, "1.5", "whole number"),
        (parse_size, True, "expected a size"),
        (parse_size, -1, "negative"),
    ],
)
def test_refusals(parse, value, cause):
    with pytest.raises(ValueError, match=cause):
        parse(value)


@given(st.integers(0, 10**12))
def test_grouped_digits(number):
    assert parse_size(f"{number:_} KiB") == parse_size(f"{number:,}.0 KiB") == number * 1024


@pytest.mark.parametrize(
    ("text", "bits"),
    [
        ("100 Mbit/s", 1e8),
        ("1Gbps", 1e9),
        ("10 Mb/s", 1e7),
        ("10 MB/s", 8e7),
        ("10MBps", 8e7),
        ("100mbit", 1e8),
        ("2,5G", 2.5e9),
        ("1 KiB/s", 8192),
        ("2e6 bps", 2e6),
        ("1 000 kbit/s", 1e6),
    ],
)
def test_rates(text, bits):
    assert parse_rate(text) == bits


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (100, "needs a unit"),
        ("1e6", "needs a unit"),
        ("10 MBPS", "bits or bytes"),
        ("10 GB", "bits or bytes"),
        ("5 ms", "unknown unit"),
        ("0 Mbit/s", "above zero"),
        ("-1 Mbit/s", "negative"),
        ("fast", "expected a speed"),
        (True, "expected a speed"),
    ],
)
def test_bad_rates(value, cause):
    with pytest.raises(ValueError, match=cause):
        parse_rate(value)
