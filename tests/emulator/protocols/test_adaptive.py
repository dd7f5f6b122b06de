from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import codec
import emulator
from codec.code import Protection
from codec.plain import PlainCode
from emulator.planning.planner import make_plan
from emulator.protocols.multicast.codes import CodeBook
from emulator.protocols.multicast.header import Attempt
from emulator.protocols.multicast.outlets import Outlets
from emulator.protocols.multicast.sink import Sink
from emulator.protocols.payload import framed, unframed
from emulator.transports.job import Job
from emulator.transports.memory import run_in_memory

ADAPTIVE = {"transfer.mode": "adaptive"}
SMALL = {"code.generation_size": 16, "code.payload_symbols": 200, "payload.size": 30_000}
BUTTERFLY = {"topology": {"kind": "butterfly"}}
LOSS = {"links": {"loss": 0.1}}


def jam(node="c", **more):
    return {"adversaries": [{"node": node, **more}]}


def line(hops):
    return {"topology": {"kind": "line", "hops": hops}}


def run(scenario="butterfly-jammed", output=None, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return emulator.run(scenario, settings=ADAPTIVE | SMALL | changes, output=output)


def exact(scenario, size=100_000, **changes):
    """A run whose every copy is compared with the input."""
    data = np.random.default_rng(size).bytes(size)
    Path("in.bin").write_bytes(data)
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    result = emulator.run(scenario, settings=ADAPTIVE | changes, input="in.bin", output="out")
    assert [Path(sink.file).read_bytes() == data for sink in result.sinks.values()] == [True] * len(
        result.sinks
    )
    assert not any(sink.wrong for sink in result.sinks.values())
    return result


# Each sink of the butterfly has one link of its own, and one that passes c.
TARGETS = {
    "butterfly": (BUTTERFLY, 1 + 1, 0.97),
    "c jams": (BUTTERFLY | jam(), 1, 0.94),
    "c jams 5%": (BUTTERFLY | jam(probability=0.05), 1 + 0.95, 0.94),
    "c jams 40%": (BUTTERFLY | jam(probability=0.4), 1 + 0.6, 0.92),
    "loss": (BUTTERFLY | LOSS, 2 * 0.9, 0.83),
    "loss and c jams": (BUTTERFLY | LOSS | jam(), 0.9, 0.82),
    "bursts": (BUTTERFLY | {"links": {"loss": 0.1, "burst": 8}}, 2 * 0.9, 0.66),
    "loss at 128": (BUTTERFLY | LOSS | {"code": {"generation_size": 128}}, 2 * 0.9, 0.89),
    "one hop": (line(1) | LOSS, 0.9, 0.95),
    "five hops": (line(5) | LOSS, 0.9, 0.82),
    "r1 jams 70%": (line(2) | jam("r1", probability=0.7), 1 - 0.7, 0.80),
    "ten paths": ({"topology": {"kind": "parallel", "paths": 10}} | jam("p1r1"), 10 - 1, 0.92),
    "capacity 100": (BUTTERFLY | jam() | {"links": {"capacity": 100}}, 100, 0.90),
}


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "bound", "least"), TARGETS.values(), ids=TARGETS)
def test_a_source_that_knows_nothing_nears_the_flow_bound(scenario, bound, least):
    # A hop takes a round and 1 ms, and a report 1 ms a hop: a round trip is 15 ms at the most.
    milliseconds = 200 * {100: 6, 9: 6}.get(bound, 15)
    milliseconds *= scenario.get("code", {}).get("generation_size", 32) // 32
    size = round(milliseconds * bound * 1400)
    result = emulator.run(scenario, settings=ADAPTIVE | {"payload.size": size})
    assert result.delivered and not any(sink.wrong for sink in result.sinks.values())
    assert result.flow_bound == pytest.approx(bound)
    share = size / 1400 / (1000 * result.transfer_seconds) / bound
    assert result.share_of_bound == pytest.approx(share)
    assert least <= share < 1.02


def test_the_jammed_butterfly_settles_on_the_papers_rank():
    result = exact("butterfly-jammed", 700_000)
    assert (result.code.scheme, result.code.error_rank, result.rounds) == ("sparse-graph", 16, 16)
    assert 16 + 2 <= result.code.trap_size <= 48
    assert result.share_of_bound > 0.93


@pytest.mark.parametrize("size", [0, 1, 43_000])
def test_the_smallest_files(size):
    assert exact("butterfly-jammed", size).delivered


@pytest.mark.usefixtures("_own_plugins")
def test_what_an_attacker_declares_has_no_effect():
    def outcome(declared):
        @emulator.register_attack("mine")
        class Mine(emulator.Attack):
            max_rank = declared

            def corrupt(self, packet, symbols):
                return packet.carrying(self.field.random(self.rng, self.packet_symbols))

        result = run(adversaries__attack="mine", adversaries__probability=0.6, links__loss=0.05)
        assert result.delivered
        return result.transfer_seconds, result.packet_hops, result.code, result.sinks

    assert outcome(None) == outcome(0) == outcome(1)


def test_the_source_sends_the_same_until_a_report_could_have_come(monkeypatch):
    sent, send_round = [], Outlets.send_round

    def listen(self, burst, number, time, coder, now):
        def noting(link, slot):
            packet = coder.emit(link, slot)
            if self._name == "s" and now < 0.1:
                sent.append((now, burst, link, slot, packet.tobytes()))
            return packet

        send_round(self, burst, number, time, coder and SimpleNamespace(emit=noting), now)

    def packets(scenario):
        sent.clear()
        run(scenario, transfer__feedback_delay="0.1 s", payload__size=50_000)
        return list(sent)

    monkeypatch.setattr(Outlets, "send_round", listen)
    troubled = (
        BUTTERFLY | LOSS | jam() | {"failures": [{"node": "a", "at": "9 ms", "until": "1 s"}]}
    )
    assert packets(troubled) == packets(BUTTERFLY) != []


@pytest.mark.slow
def test_goodput_follows_a_jammer_that_wakes_and_stops():
    small = {"payload.size": "3.5 MB", "adversaries.at": "0.2 s", "adversaries.until": "1 s"}
    plan = make_plan(emulator.load_scenario("waking-jammer", small))
    outcome = run_in_memory(Job(plan))
    assert outcome.delivered
    for tally in outcome.source.tallies:
        times, sizes, _ = np.array(tally.progress.kept).T
        for change, bound in ((0.2, 1), (1, 2)):
            first = np.searchsorted(times, change) + 12  # generations 12 to 20 after the change
            packets = (sizes[first + 8] - sizes[first]) / 1400
            assert packets / (times[first + 8] - times[first]) / 1000 == pytest.approx(
                bound, rel=0.1
            )
    ranks = [choice.error_rank for choice in outcome.source.log.choices.kept]
    assert (ranks[0], ranks[len(ranks) // 2 - 5], ranks[-1]) == (0, 16, 0)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["adaptive", "planned"])
def test_reports_that_are_late_or_lost(mode):
    feedback = {"transfer__feedback_loss": "30%", "transfer__feedback_delay": "50 ms"}
    result = exact("butterfly-jammed", 500_000, links__loss=0.05, transfer__mode=mode, **feedback)
    assert result.timeouts > 0
    assert result.transfer_seconds > 500_000 / 1400 / 1000 + 0.05


@pytest.mark.parametrize("mode", ["adaptive", "planned"])
def test_a_relay_need_not_wait_for_a_slow_side_path(mode):
    path = [["s", "a"], ["a", "b"], ["b", "t"]]
    side = {
        "topology": {"edges": [*path, ["s", "x"], ["x", "b"]]},
        "links": {"overrides": [{"link": ["x", "b"], "delay": "300 ms"}]},
    }

    def latency(scenario, **more):
        result = run(scenario, transfer__mode=mode, code__generation_size=32, **more)
        assert result.delivered
        return result.sinks["t"].latency_mean_seconds

    alone = latency({"topology": {"edges": path}})
    assert latency(side, relays__wait="1 ms") < 1.2 * alone
    assert latency(side) > alone + 0.25


def test_a_sink_decodes_before_a_long_burst_ends_and_says_when_it_had_enough():
    result = run(line(1), transfer__rounds=40)
    assert (result.rounds, result.rounds_needed) == (40, {"16": result.attempts})
    assert result.sinks["t"].latency_mean_seconds == pytest.approx(0.016 + 0.001)


@pytest.mark.parametrize("relays", ["buffered", "memoryless", "routing"])
@pytest.mark.parametrize("scheme", ["sparse-graph", "trapping", "gabidulin", "plain"])
@pytest.mark.slow
def test_every_scheme_with_every_relay(scheme, relays):
    paths = {"topology": {"kind": "parallel", "paths": 4}, "links": {"loss": 0.05}}
    attack = jam("p1r1", attack="drop" if scheme == "plain" else "jam")
    result = run(
        paths | attack,
        code__scheme=scheme,
        relays__kind=relays,
        payload__size=8000 if scheme == "gabidulin" else 40_000,
    )
    assert result.delivered
    assert result.share_of_bound > (0.15 if scheme == "gabidulin" else 0.5)


@pytest.mark.parametrize(
    "changes",
    [
        {"code__orientation": "rows"},
        {"code__decoder": "message-passing", "payload__size": 5000},
        {"code__field": 2, "code__payload_symbols": 400, "payload__size": 8000},
        *({"adversaries__attack": name} for name in ("header", "flip", "replay", "low-rank")),
        {"adversaries__budget": 2, "adversaries__attack": "insider", "code__scheme": "gabidulin"},
        {"links__noise": 3e-4, "links__jitter": "3 ms"},
        {"failures": [{"node": "a", "at": "20 ms", "until": "3 s"}]},
    ],
    ids=str,
)
@pytest.mark.slow
def test_other_codes_and_troubles(changes):
    assert run(**changes).delivered


@pytest.mark.usefixtures("_newest_relay")
def test_a_users_scheme_and_relay():
    @codec.register_scheme
    class Mine(PlainCode):
        scheme = "mine"

    result = run(line(2) | LOSS, payload__size=100_000, code__scheme="mine", relays__kind="newest")
    assert result.delivered
    assert result.sinks["t"].packets_per_round == pytest.approx(0.9 * 0.9, rel=0.12)


def test_keys_that_the_user_sets_are_kept():
    result = run(code__error_rank=3, code__trap_size=40, transfer__rounds=5)
    assert (result.code.error_rank, result.code.trap_size, result.rounds) == (3, 40, 5)
    assert result.delivered and result.bursts > result.attempts


@pytest.mark.parametrize(
    ("changes", "cause", "served"),
    [
        ({"adversaries__node": "a"}, "gained nothing for 10 s", ["t2"]),
        ({"links__loss": 1}, "it lacks 16 dimensions", []),
        ({"transfer__feedback_loss": 1, "payload__size": "1 GB"}, "no report came", []),
        ({"code__scheme": "plain", "payload__size": "1 GB"}, "digest does not match", []),
        ({"adversaries__attack": "insider", "payload__size": "1 GB"}, "digest", []),
        ({"code__trap_size": 3, "code__error_rank": 1}, "more errors came", []),
        (
            {"failures": [{"node": "a", "at": "5 ms"}], "transfer__patience": "2 s"},
            "for 2 s",
            ["t2"],
        ),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_run_in_which_a_sink_gains_nothing_ends_with_the_cause(changes, cause, served):
    result = run(output="out", **changes)
    assert [name for name, sink in result.sinks.items() if sink.delivered] == served
    assert [path.stem for path in Path("out").iterdir()] == served
    assert cause in result.sinks["t1"].last_failure
    assert result.bursts < 3000 and not any(sink.wrong for sink in result.sinks.values())


def test_a_sink_is_told_of_the_limit_only_if_it_kept_the_code_weak():
    cramped = run(code__generation_size=8, code__payload_symbols=8, payload__size=500)
    assert "a stronger code cannot be built (code.error_rank" in cramped.sinks["t1"].last_failure
    fixed = run(code__trap_size=3, code__error_rank=1, payload__size=500)
    assert fixed.sinks["t1"].last_failure == "more errors came than the code can take"


def test_the_limit_is_named_once_when_one_sink_reports_long_after_the_other():
    far = [{"link": ["d", "t1"], "delay": "50 ms"}]
    result = run(
        code__generation_size=8, code__payload_symbols=8, payload__size=500, links__overrides=far
    )
    assert [sink.last_failure.count("a stronger code") for sink in result.sinks.values()] == [1, 1]


@pytest.mark.slow
def test_the_command_leads_with_the_share_and_points_to_the_adaptive_mode(ncemu):
    flags = [
        "run",
        "butterfly-jammed",
        "--set",
        "adversaries.probability=0.4",
        "--set",
        "links.loss=0.1",
    ]
    planned = ncemu(*flags, "--set", "payload.size=200kB").stdout.splitlines()
    assert "of the flow bound" in planned[0] and 'transfer.mode = "adaptive"' in planned[1]
    result = ncemu(
        *flags,
        "--set",
        "transfer.mode=adaptive",
        "--set",
        "adversaries.node=b",
        "--set",
        "links.loss=0",
        "--set",
        "adversaries.probability=1",
        "--set",
        "payload.size=50kB",
    )
    assert (result.exit_code, "t2, last failure: it gained nothing" in result.stdout) == (1, True)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    loss=st.sampled_from([0, 0.2]),
    lost_reports=st.sampled_from([0, 0.4]),
    wait=st.sampled_from([None, "1 ms"]),
    capacity=st.sampled_from([1, 7]),
    at=st.sampled_from([0, "10 ms"]),
)
def test_a_positive_flow_bound_is_enough_on_random_networks(
    seed, loss, lost_reports, wait, capacity, at
):
    scenario = {
        "seed": seed,
        "topology": {"kind": "random-dag", "nodes": 10, "links": 24},
        "links": {"loss": loss, "capacity": capacity},
        "relays": {"wait": wait},
        "adversaries": [{"random_links": 1, "at": at}],
        "transfer": {"feedback_loss": lost_reports},
    }
    result = run(scenario, code__scheme="trapping", payload__size=20_000)
    assert not any(sink.wrong for sink in result.sinks.values())
    assert result.delivered or result.flow_bound < 0.1


@pytest.mark.parametrize(
    "lie",
    [
        {"generation": 10**6},
        {"sink": 2},
        {"sink": -1},
        {"position": 10**9, "generation": 10**6},
        {"decoded": False, "lacking": 10**12, "clean": -5, "junk": 10**12},
        {"needed": 10**9, "flow": 1e-300, "junk_share": 9.0, "junk": 10**12},
    ],
    ids=str,
)
def test_a_false_report_does_no_more_harm_than_a_network_could(monkeypatch, lie):
    tell, honest = Sink._tell, run()

    def lying(self, report, burst):
        if report.generation == 3 and not burst.first:
            tell(
                self,
                report.but(**lie),
                burst._replace(position=lie.get("position", burst.position)),
            )
        tell(self, report, burst)

    monkeypatch.setattr(Sink, "_tell", lying)
    result = run()
    assert result.delivered and result.packet_hops < 4 * honest.packet_hops


def test_packets_that_claim_other_sizes_are_only_polluted_and_build_no_code():
    codes = CodeBook(make_plan(emulator.load_scenario(line(1), ADAPTIVE)).code, b"key")
    sizes, other = Protection(0, 8), Protection(1, 8)
    true, claimed = codes.learnt(sizes), codes.learnt(other)
    packets = true.encode(bytes(true.data_bytes))
    assert not true.syndromes(packets, 0).any()
    assert true.field.rank(claimed.syndromes(packets, 0)) == 8
    assert codes.of(Attempt(0, 0, sizes, codes.seal(sizes))) is true
    assert codes.of(Attempt(0, 0, other, codes.seal(sizes))) is None


def test_an_offset_beyond_reach_is_refused():
    assert unframed(framed(500, b"data") + bytes(9), 1, 1000) == (500, b"data")
    assert unframed(framed(1 << 39, b"data"), 5, 1000) is None
    assert unframed(framed(0, b"data")[:-1], 5, 1000) is None


def test_a_sweeps_trial_is_a_whole_transfer_and_its_rows_resume():
    changes = ADAPTIVE | SMALL | {"links.loss": 0.1, "sweep.vary.payload.size": [5000, 10_000]}
    emulator.sweep("butterfly-jammed", settings=changes | {"sweep.trials": 3}, output="r.csv")
    rows = emulator.sweep(
        "butterfly-jammed", settings=changes | {"sweep.trials": 5}, output="r.csv"
    )
    fresh = emulator.sweep("butterfly-jammed", settings=changes | {"sweep.trials": 5})
    for row, other in zip(rows, fresh, strict=True):
        assert row | {"seconds": 0} == pytest.approx(other | {"seconds": 0})
        assert (row["failures"], row["flow_bound"]) == (0, pytest.approx(0.9))
        assert row["packets_per_round_low"] < row["packets_per_round"] < 0.9
        assert 8 / 0.9 < row["rounds_needed_mean"] <= row["rounds_needed_p99"]


def test_a_run_that_can_gain_nothing_ends():
    result = run(line(1), links__loss=1)
    assert not result.delivered and "gained nothing for 10 s" in result.sinks["t"].last_failure
