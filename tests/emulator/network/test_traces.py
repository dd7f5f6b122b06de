"""Links that follow a trace, and the files that traces come in."""

import pickle
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from emulator.planning import traces
from emulator.planning.build import wire_as_given
from emulator.planning.traces import read_trace

LINK = {"edges": [["a", "b"]]}
ROWS = "time (s),rate (Mbit/s)\n0,2\n0.5,0\n1,1.5\n"


def saved(text, name="link.trace"):
    path = Path(name).absolute()
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def arrivals(path, packets, **links):
    """When packets arrive that are sent at these times, with these sizes in bytes."""

    async def main():
        scenario = {"topology": LINK, "links": {"trace": path, "delay": 0} | links}
        async with emulator.open_network(scenario) as network:
            a, b, times = network["a"], network["b"], []
            for time, size in packets:
                while await b.receive(time):
                    times.append(b.now)
                a.send("b", bytes(size))
            while await b.receive(1e4):
                times.append(b.now)
            return times

    return emulator.simulate(main())


def as_mahimahi_sends(chances, packets):
    """One chance after the other, each for 1,500 bytes of the packets that have come by then."""
    waiting, times = [list(packet) for packet in packets], []
    for now in (lap * chances[-1] + chance for lap in count() for chance in chances):
        room = 1500
        while room and waiting and waiting[0][0] <= now:
            sent = min(room, waiting[0][1])
            room, waiting[0][1] = room - sent, waiting[0][1] - sent
            if not waiting[0][1]:
                times.append(now)
                waiting.pop(0)
        if not waiting:
            return times
    raise AssertionError


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 12), min_size=1, max_size=10).map(sorted).filter(any),
    st.lists(st.tuples(st.integers(0, 60), st.sampled_from([1, 700, 1500, 4000])), max_size=15),
)
def test_packets_leave_when_mahimahi_would_send_them(chances, packets):
    path, packets = saved("".join(f"{chance}\n" for chance in chances)), sorted(packets)
    times = arrivals(path, [(time / 1000, size) for time, size in packets])
    assert [1000 * time for time in times] == pytest.approx(as_mahimahi_sends(chances, packets))
    longest = read_trace(path, 8 * 1500).longest_seconds(3)
    starts = np.arange(0, 2 * chances[-1]) + 1e-4
    slowest = max(as_mahimahi_sends(chances, [(start, 4500)])[0] - start for start in starts)
    assert 1000 * longest == pytest.approx(slowest, abs=1e-3)


def test_a_rate_holds_until_the_next_row_and_the_rows_repeat():
    # A lap of 1.5 s carries 125,000 bytes, then none, and then 93,750.
    times = arrivals(saved(ROWS), [(0, 125_000), (0.6, 46_875), (1.25, 46_875 + 25_000)])
    assert times == pytest.approx([0.5, 1.25, 1.6])


def test_a_queue_limit_holds_on_a_trace():
    assert len(arrivals(saved("5\n5\n5\n5\n5\n5\n9\n"), [(0, 1500)] * 9, queue=2)) == 3


@pytest.mark.parametrize(
    "text",
    [
        b"\xef\xbb\xbf" + ROWS.replace("\n", "\r\n").encode(),
        ROWS.encode("utf-16"),
        "Drive test\n\ntime_ms;kbps\n0;2000\n# a tunnel\n500;0\n1000;1500,0\n;\n",
        "0 s 2 Mbit/s\n500 ms 0\n1s 1500kbit/s # the end",
        "# time [s]  rate [Mbps]\n7 2\n7.5 0\n8 1.5\n",
        '"rate_mbps","cell","seconds"\n"2","x","0"\n"0","y","0.5"\n"1.5","y","1"\n',
        "0\t250 kB/s\n0.5\t0 kB/s\n1\t187.5 kB/s\n",
    ],
)
def test_rows_are_read_as_people_save_them(text):
    trace = read_trace(saved(text), 1000)
    assert [trace.packets_before(t) for t in (0.25, 1, 2)] == pytest.approx([500, 1000, 2750])


@pytest.mark.parametrize("text", ["# LTE\r\nms\r\n0\r\n4\r\n\r\n4\r\n10", "0,\n4.0,\n4,\n10,\n"])
def test_chances_are_read_as_people_save_them(text):
    trace = read_trace(saved(text), 8 * 1500)
    assert [trace.time_of(n) for n in range(1, 7)] == pytest.approx(
        np.array([0, 4, 4, 10, 10, 14]) / 1e3
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no line that starts with a time"),
        ("0\n0\n", "takes no time"),
        ("1\n5\n3\n", "line 3: its time is before"),
        ("1\nsoon\n", "line 2: expected a duration"),
        ("1\n1700000000000\n", "is longer than the limit of a week"),
        ("0,5\n1,7\n", "line 1: '5' needs a unit"),
        ("0,5 Mbit/s\n1,-7 Mbit/s\n", "line 2: .* is negative"),
        ("0,5 Mbit/s\n1\n", "line 2: should have 2 values, but has 1"),
        ("s,Mbps\nn/a,5\n1,7\n", "line 2: has numbers, but does not start with a time"),
        ("s,Mbps\n0,5\n#N/A,7\n", "line 3: expected a duration"),
        ("s,Mbps\n0,\n1,\n", "line 2: should have 2 values, but has 1"),
        ("time (s)\n0\n1\n", "has no column of rates"),
        ("0,0\n1,0\n", "carries less than 1 bit/s"),
        ("0,1,2\n", "needs one column of times"),
        ("0,99 Tbit/s\n", "line 1: is faster than the limit"),
        ("1" * 1001, "line 1: is longer than the limit"),
        ("1\n" * 21, "has more lines than the limit"),
        ("0,1 Mbit/s\n" * 11, "has more rows than the limit"),
        (b"\x1f\x8b", "is not text"),
    ],
)
def test_a_bad_trace_is_refused_with_its_key_file_and_cause(text, cause, monkeypatch):
    monkeypatch.setattr(traces, "MAX_CHANCES", 20)
    monkeypatch.setattr(traces, "MAX_ROWS", 10)
    with pytest.raises(emulator.ScenarioError, match=f"links.trace: .*link.trace: {cause}"):
        arrivals(saved(text), [])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transfer.mode": "planned"}, 'links.trace: .* set transfer.mode = "adaptive"'),
        ({"links.round": "2 ms"}, "round has no effect beside a trace"),
        ({"links.overrides.0": {"link": ["a", "b"], "rate": "1 Mbit/s", "at": "1 s"}}, "its speed"),
        ({"links.overrides.0": {"link": ["a", "b"], "trace": "x", "at": "1 s"}}, "for all time"),
    ],
)
def test_a_trace_is_refused_where_it_has_no_meaning(changes, message):
    saved(ROWS, "x")
    scenario = {"topology": LINK, "links": {"trace": "x"}, "transfer": {"mode": "adaptive"}}
    with pytest.raises(emulator.ScenarioError, match=message):
        emulator.run(scenario, settings=changes)


def test_no_output_replaces_a_trace():
    scenario = {"topology": LINK, "links": {"trace": saved(ROWS)}, "transfer": {"mode": "arq"}}
    with pytest.raises(emulator.ScenarioError, match=r"also the file of links\.trace"):
        emulator.run(scenario, report="link.trace")


@pytest.mark.parametrize("mode", ["adaptive", "sliding-window", "arq", "gossip"])
@pytest.mark.parametrize("place", ["default", "override"])
def test_a_transfer_and_its_bound_follow_the_trace(mode, place):
    trace = {"trace": saved(ROWS)}
    if place == "override":
        trace = {"rate": "3 Mbit/s", "overrides": [{"link": ["r", "b"]} | trace]}
    scenario = {"topology": {"edges": [["a", "r"], ["r", "b"]]}, "links": trace}
    result = emulator.run(scenario, settings={"transfer.mode": mode, "payload.size": "150 kB"})
    seconds = result.transfer_seconds
    assert result.delivered and 1 + 25_000 * 8 / 1.5e6 < seconds < 1.6
    bits = np.interp(seconds, [0, 0.5, 1, 1.5, 2], [0, 1e6, 1e6, 1.75e6, 2.75e6])
    bound = None if mode == "gossip" else pytest.approx(bits / seconds, rel=0.03)
    assert result.flow_bound_bits_per_second == bound


@pytest.mark.parametrize("mode", ["adaptive", "sliding-window", "arq"])
def test_a_source_uses_chances_that_come_in_bunches(mode):
    times = np.random.default_rng(1).integers(1, 2000, 60).repeat(12)
    path = saved("".join(f"{time}\n" for time in np.sort(times)))
    scenario = {"topology": LINK, "links": {"trace": path}, "transfer": {"mode": mode}}
    share = emulator.run(scenario, settings={"payload.size": "2 MB"}).share_of_bound
    assert share > (0.95 if mode == "adaptive" else 0.8)


@pytest.mark.parametrize("mode", ["adaptive", "sliding-window", "arq"])
def test_a_long_stall_is_outlasted(mode):
    links = {"trace": saved("s,Mbit/s\n0,2\n0.2,0\n60,2\n")}
    scenario = {"topology": {"kind": "butterfly"}, "links": links, "payload": {"size": "200 kB"}}
    result = emulator.run(scenario, settings={"transfer.mode": mode})
    assert result.delivered and 60 < result.transfer_seconds < 75


def test_a_lost_packet_does_not_cost_as_much_as_the_worst_stall():
    links = {"trace": saved("s,Mbit/s\n0,10\n30,0\n33,10\n"), "loss": 0.3}
    scenario = {"topology": LINK, "links": links, "transfer": {"mode": "adaptive"}}
    runs = [emulator.run(scenario, settings={"payload.size": "50 kB", "seed": i}) for i in range(6)]
    assert max(result.transfer_seconds for result in runs) < 3


@pytest.mark.slow
def test_an_adaptive_file_takes_little_longer_than_a_recorded_trace_allows(recorded_traces):
    path = recorded_traces / "Verizon-LTE-short.down"
    scenario = {"topology": LINK, "links": {"trace": path}, "transfer": {"mode": "adaptive"}}
    result = emulator.run(scenario, settings={"payload.size": "30 MB"})
    allowed = np.loadtxt(path)[30_000_000 // 1500 - 1] / 1000
    assert result.delivered and allowed < result.transfer_seconds < 1.05 * allowed


def test_stored_sweeps_know_a_trace_by_its_contents():
    def description(text, name):
        scenario = {"topology": LINK, "links": {"trace": saved(text, name)}}
        wiring = wire_as_given(emulator.load_scenario(scenario))
        return repr(pickle.loads(pickle.dumps(wiring.models)))

    assert (
        description("1\n3\n4\n", "a")
        == description("1\n3\n4", "b")
        != description("1\n2\n4\n", "a")
    )
