"""Rates in bits per second, links that change, and the flow bound."""

import pytest

import emulator
from emulator import ScenarioError

PACKET_BITS, PAYLOAD_BITS = 8 * 1432, 8 * 1400
LINE = {"topology": {"kind": "line", "hops": 2}, "code": {"scheme": "plain"}}


def override(*link, **values):
    return {"link": list(link), **values}


@pytest.mark.parametrize("mode", ["planned", "adaptive"])
@pytest.mark.parametrize(
    ("links", "bits"),
    [
        ({"rate": "100 Mbit/s"}, 100e6),
        ({"rate": "1 Gbit/s", "overrides": [override("r1", "t", rate="30 Mbit/s")]}, 30e6),
        ({"rate": "1 Gbit/s", "overrides": [override("s", "r1", rate="30 Mbit/s")]}, 30e6),
        ({"overrides": [override("r1", "t", rate="5 Mbit/s")]}, 5e6),
        ({"overrides": [override("r1", "t", rate="50 Mbit/s")]}, 1000 * PACKET_BITS),
    ],
    ids=str,
)
def test_the_slowest_link_sets_the_rate_and_no_fast_one_is_flooded(mode, links, bits):
    changes = {"transfer.mode": mode, "payload.size": "1 MB", "links.delay": "0.1 ms"}
    result = emulator.run(LINE | {"links": links}, settings=changes)
    bound = bits * PAYLOAD_BITS / PACKET_BITS
    assert result.flow_bound_bits_per_second == pytest.approx(bound)
    # The last generation is 3% of padding, and a planned attempt may send 34 packets for 32.
    least = 0.96 * 32 / 34 if mode == "planned" else 0.93
    assert least * bound < 8 * result.sinks["t"].goodput_bytes_per_second < bound
    assert result.packet_hops < 4.3 * 1e6 / 1400


@pytest.mark.parametrize("relays", ["buffered", "routing"])
def test_a_slow_path_beside_a_fast_one_adds_its_fraction(relays):
    slow = [override(*link, rate="2.5 Mbit/s") for link in (["s", "p2r1"], ["p2r1", "t"])]
    scenario = {
        "topology": {"kind": "parallel", "paths": 2},
        "links": {"rate": "10 Mbit/s", "overrides": slow},
        "relays": {"kind": relays},
        "transfer": {"mode": "adaptive"},
        "payload": {"size": "2 MB"},
    }
    result = emulator.run(scenario)
    assert (result.flow_bound, result.delivered) == (1.25, True)
    assert result.share_of_bound > 0.93  # the fast path alone would give 0.8


def test_results_speak_in_megabits(ncemu):
    for command in ("run", "plan"):
        flags = ["--set", "links.rate=100 Mbit/s", "--set", "payload.size=100kB"]
        assert "97.8 Mbit/s" in ncemu(command, "butterfly-jammed", *flags).stdout


@pytest.mark.parametrize("values", [{"loss": 0.5}, {"capacity": 1}])
@pytest.mark.slow
def test_an_override_holds_from_at_to_until(values):
    timed = override("r1", "t", at="100 ms", until="300 ms", **values)
    scenario = LINE | {"links": {"capacity": 2, "overrides": [timed]}, "payload": {"size": "1 MB"}}
    result = emulator.run(scenario, settings={"transfer.mode": "adaptive"})
    seconds = result.transfer_seconds
    assert result.flow_bound == pytest.approx((2 * (seconds - 0.2) + 1 * 0.2) / seconds)
    assert 0.8 < result.share_of_bound < 1.03
    assert result.emulated_losses == pytest.approx(200 * ("loss" in values), rel=0.2)
    planned = emulator.run(scenario)
    assert (planned.delivered, planned.rounds >= 32) == (True, True)


def test_a_plan_covers_an_attacker_that_is_yet_to_wake():
    result = emulator.run(
        "waking-jammer", settings={"transfer.mode": "planned", "payload.size": "50 kB"}
    )
    assert (result.code.error_rank, result.sinks["t1"].injected_rank_max) == (16, 0)
    assert (result.flow_bound, emulator.plan("waking-jammer").flow_bound) == (2, 1)


@pytest.mark.parametrize(
    ("settings", "bound"),
    [
        ({"adversaries.probability": 0.25, "links.loss": 0.2}, 0.8 * 1.75),
        ({"adversaries.probability": 0.25, "adversaries.attack": "drop"}, 1.75),
        ({"adversaries.budget": 3}, 2),
        ({"adversaries": [], "links.overrides": [override("c", "d", noise=1e-3)]}, 1 + 0.999**1432),
    ],
    ids=str,
)
@pytest.mark.slow
def test_runs_plans_and_sweeps_give_one_flow_bound(settings, bound):
    settings = settings | {"payload.size": 0, "sweep.trials": 2}
    (row,) = emulator.sweep("butterfly-jammed", settings=settings)
    assert row["flow_bound"] == pytest.approx(bound)
    assert row["share_of_bound"] == pytest.approx(row["packets_per_round"] / bound)
    for work in (emulator.run, emulator.plan):
        assert work("butterfly-jammed", settings=settings).flow_bound == pytest.approx(bound)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ({"rate": 100}, "links.rate: "),
        ({"rate": "1 Mbit/s", "capacity": 2}, "links.capacity: has no effect beside links.rate"),
        ({"rate": "1 Mbit/s", "round": "1 s"}, "links.round: has no effect beside links.rate"),
        ({"rate": "1 Mbit/s", "overrides": [override("s", "r1", capacity=2)]}, "beside a rate"),
        ({"overrides": [override("s", "r1", at="1 s")]}, "sets no value"),
        ({"overrides": [override("s", "r1", loss=1, at="2 s", until="1 s")]}, "must come after"),
    ],
    ids=str,
)
def test_settings_that_cannot_hold(links, message):
    with pytest.raises(ScenarioError, match=message):
        emulator.run(LINE | {"links": links})
