"""What a run's summary says, and when it keeps quiet."""

import numpy as np
import pytest

import emulator
from emulator.results.delays import Delays
from emulator.results.wording import run_text, sink_rows

LINK = {
    "topology": {"kind": "line", "hops": 1},
    "code": {"scheme": "plain", "generation_size": 8, "payload_symbols": 200},
    "payload": {"size": 30_000},
}


def summary(**changes):
    return " ".join(run_text(emulator.run(LINK | changes)))


def test_only_a_run_far_below_its_bound_gets_an_explanation():
    near = summary()
    assert "idle time" not in near
    assert "adaptive" not in near
    assert "idle time" in summary(links={"delay": "200 ms"})
    assert "adaptive transfer may carry more" in summary(transfer={"rounds": 16})


def test_an_empty_payload_gets_no_advice_on_speed():
    assert "adaptive" not in summary(payload={"size": 0})


def test_retries_are_counted_as_attempts_and_not_as_generations():
    jammer = [{"node": "c", "at": "20 ms"}]
    tables = {"topology": {"kind": "butterfly"}, "adversaries": jammer, "payload": {"size": 9000}}
    tables |= {"code": {"generation_size": 8, "payload_symbols": 100}}
    result = emulator.run(tables | {"transfer": {"mode": "adaptive"}})
    assert result.attempts > result.sinks["t1"].generations
    assert f"made {result.attempts} attempts" in " ".join(run_text(result))


def test_a_sink_keeps_its_name_in_a_table_that_drops_empty_columns():
    (row,) = sink_rows(emulator.run(LINK | {"topology": {"edges": [["s", "-"]], "sinks": ["-"]}}))
    assert row["sink"] == "-"
    assert "mean delay" not in row


def is_growing(offers, waits):
    delays = Delays()
    for offered, seconds in zip(offers, waits, strict=True):
        delays.add(seconds, offered)
    return delays.is_growing


@pytest.mark.parametrize(
    ("messages", "seconds", "jitter"), [(40, 10, 0.001), (8, 0.1, 0.05)], ids=["long", "short"]
)
def test_random_delays_are_not_taken_for_a_backlog(messages, seconds, jitter):
    rng, offers = np.random.default_rng(1), np.linspace(0, seconds, messages)
    streams = 0.02 + rng.exponential(jitter, (300, messages))
    assert not any(is_growing(offers, waits) for waits in streams)


def test_a_load_two_percent_too_high_shows_as_a_backlog():
    offers = np.linspace(0, 10, 5000)
    assert is_growing(offers, 0.02 + 0.02 * offers)


def test_a_long_stream_keeps_few_samples_from_all_its_length():
    delays = Delays()
    for offered in range(20_000):
        delays.add(0.02, offered)
    offers = [offered for offered, _ in delays.samples.kept]
    assert 200 < len(offers) < 2000
    assert np.diff([0, *offers, 20_000]).max() < 100
