"""What the figures show, read from their axes."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from emulator.experiments.counts import COLUMNS
from emulator.experiments.paper.common import CODES
from emulator.planning.planner import make_plan
from emulator.report import run_figures, sweep_figures, sweep_page
from emulator.report.curves import Curves
from emulator.report.marks import Mark
from emulator.report.plots import bars
from emulator.report.recording import Recording
from emulator.results.tally import Tally
from emulator.transports.job import Job
from emulator.transports.memory import run_in_memory

SMALL = {
    "topology": {"kind": "butterfly"},
    "code": {"generation_size": 8, "payload_symbols": 100},
    "payload": {"size": 4000},
}


def point(varied, **cells):
    usual = {"trials": 100, "failure_rate": 0, "failure_rate_low": 0, "failure_rate_high": 0.036}
    return (
        dict.fromkeys(COLUMNS) | usual | {"packets_per_round": 1, "flow_bound": 2} | varied | cells
    )


def curves_of(rows):
    return Curves(rows, [key for key in rows[0] if key not in COLUMNS])


def lines(exhibit):
    return {line.get_label(): line for line in exhibit.figure.axes[0].lines}


def looks(line):
    return line.get_marker(), line.get_markeredgecolor()


@pytest.fixture
def page_of(monkeypatch):
    def sweep(tables):
        pages = []
        monkeypatch.setattr(sweep_page, "publish", lambda page, *_: pages.append(page))
        rows = emulator.sweep(SMALL | tables, report="r.html")
        return rows, pages[0], {exhibit.name: exhibit for exhibit in pages[0].exhibits}

    return sweep


def test_no_two_codes_share_a_shape_or_a_colour():
    styles = [Mark(0, 1, 0).of_scheme(name).points() for name in CODES]
    for key in ("marker", "markeredgecolor"):
        assert len({style[key] for style in styles}) == len(CODES)


def test_a_scheme_keeps_its_mark_and_coinciding_curves_all_show():
    def drawn(*schemes):
        rows = [point({"code.scheme": own, "links.loss": x}) for own in schemes for x in (0, 0.1)]
        return lines(sweep_figures.throughput(curves_of(rows), "packets per round"))

    many, few = drawn("plain", "trapping", "sparse-graph"), drawn("trapping", "gabidulin")
    assert looks(many["trapping"]) == looks(few["trapping"])
    under, over = many["trapping"], many["sparse-graph"]
    assert under.get_markersize() > over.get_markersize() + 2
    assert under.get_linewidth() > over.get_linewidth() + 1
    assert over.get_fillstyle() == "none"


def test_throughput_against_the_number_of_filters_has_its_bound():
    rows = [point({"filters.nodes": count}, flow_bound=count / 2) for count in (2, 0, 1)]
    (axes,) = sweep_figures.throughput(curves_of(rows), "packets per round").figure.axes
    assert axes.get_xlabel() == "number of filters"
    assert [[0, 0], [1, 0.5], [2, 1]] in [line.get_xydata().tolist() for line in axes.lines]


def test_a_point_that_never_delivered_has_no_histogram_of_rounds():
    rows = [point({"seed": n}, failures=n, rounds_needed='{"9": 4}') for n in (0, 100)]
    (exhibit,) = sweep_figures.rounds_needed(curves_of(rows))
    assert [label.get_text() for label in exhibit.figure.axes[0].get_yticklabels()] == ["0"]


def test_curves_with_different_bounds_each_get_their_own():
    rows = [
        point({"seed": x, "topology.kind": kind}, flow_bound=bound)
        for kind, bound in (("grid", 3), ("butterfly", 2))
        for x in (1, 2)
    ]
    drawn = lines(sweep_figures.throughput(curves_of(rows), "packets per round")).values()
    assert {(2, 2), (3, 3)} <= {tuple(line.get_ydata()) for line in drawn}


def test_where_nothing_failed_a_marks_height_does_not_tell_the_trials():
    rows = [point({"seed": 1}), point({"seed": 2}, trials=10_000, failure_rate_high=0.00037)]
    (axes,) = sweep_figures.failures(curves_of(rows)).figure.axes
    heights = {y for line in axes.lines for y in line.get_ydata() if np.isfinite(y)}
    ticks = {label.get_text(): label.get_position()[1] for label in axes.get_yticklabels()}
    assert heights == {ticks["none"]}


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(1, 3000), min_size=1), min_size=1, max_size=3), st.booleans())
def test_bars_keep_every_generation_near_its_rounds(samples, is_cut):
    samples = [np.array(own) / (4 if is_cut else 1) for own in samples]
    middles, width, shares = bars([Counter(map(str, own.tolist())) for own in samples])
    assert len(middles) <= 81
    for own, share in zip(samples, shares, strict=True):
        assert share.sum() == pytest.approx(1)
        assert share @ middles == pytest.approx(own.mean(), abs=width)


@pytest.mark.slow
def test_a_mixed_sweep_explains_both_trials_and_draws_the_rounds(page_of):
    vary = {"transfer.mode": ["planned", "adaptive"], "links.loss": [0.1]}
    rows, page, exhibits = page_of({"sweep": {"trials": 2, "vary": vary}})
    assert all(f"{mode} trial" in page.summary[0] for mode in vary["transfer.mode"])
    drawn = exhibits["rounds-needed"].figure.axes[0].patches
    needed = list(map(float, json.loads(rows[1]["rounds_needed"])))
    assert [bar.get_center()[0] for bar in drawn] == pytest.approx(needed)
    assert exhibits["injected-rank"].is_blank


def test_an_adaptive_sweep_shows_no_code_and_no_prediction(page_of):
    tables = {"transfer": {"mode": "adaptive"}, "links": {"rate": "1 Mbit/s"}}
    _, page, exhibits = page_of(tables | {"sweep": {"trials": 1}})
    assert "rate" not in page.table[0]
    assert "first attempt" not in page.summary[0] + exhibits["failure-rate"].caption
    assert "predicted" not in lines(exhibits["error-rank"])
    # Two links of 1 Mbit/s, of which the headers take 8 symbols in 108.
    assert exhibits["throughput"].figure.axes[0].dataLim.y1 == pytest.approx(2 * 100 / 108)


def test_goodput_is_level_while_steady_and_nothing_in_an_outage():
    tally = Tally()
    for time in [*range(10, 101, 10), *range(300, 401, 10)]:
        tally.succeed(1000, 0, False, time, 15)
    speeds = np.diff(run_figures.decoded_by(tally, np.arange(0, 401, 25))) / 25
    assert speeds[:11] == pytest.approx([100] * 4 + [0] * 7)
    assert speeds[12:] == pytest.approx([100] * 4)


def test_an_uneven_pace_is_not_drawn_as_outages():
    tally = Tally()
    for time in np.cumsum([10, 10, 18] * 10):
        tally.succeed(1000, 0, False, time, 1)
    assert np.diff(run_figures.decoded_by(tally, np.arange(0, 381, 2))).min() > 0


def test_the_generation_that_is_followed_meets_an_attacker_who_wakes_late():
    late = {"adversaries": [{"node": "c", "at": "30 ms"}], "payload": {"size": 8000}}
    plan = make_plan(emulator.load_scenario(SMALL | late | {"transfer": {"mode": "adaptive"}}))
    trace = Recording(plan)
    run_in_memory(Job(plan, watchers=[trace.watch]))
    frames = trace.frames()
    assert frames.generation > 1
    assert frames.growth["t1"].injected[-1] > 0


def test_the_generation_that_is_followed_meets_an_attacker_who_replays():
    replaying = {"adversaries": [{"node": "c", "attack": "replay"}]}
    plan = make_plan(emulator.load_scenario(SMALL | replaying))
    run_in_memory(Job(plan, watchers=[(trace := Recording(plan)).watch]))
    assert trace.frames().growth["t1"].injected[-1] > 0


def drawn_goodput(seed, delay, size):
    tables = {
        "seed": seed,
        "topology": {"kind": "line", "hops": 1},
        "links": {"delay": delay, "loss": 0.1},
        "code": {"scheme": "plain", "generation_size": 8, "payload_symbols": 200},
        "payload": {"size": size},
        "transfer": {"mode": "adaptive"},
    }
    plan = make_plan(emulator.load_scenario(tables))
    record = run_in_memory(Job(plan)).source
    (axes,) = run_figures.goodput(plan, record, {"t": record.tallies[0]}).figure.axes
    return axes.patches[0].get_data().values


@pytest.mark.parametrize("seed", [1, 2])
def test_goodput_is_level_though_generations_finish_in_bunches(seed):
    assert drawn_goodput(seed, "5 ms", 150_000)[2:-2] == pytest.approx(0.85, abs=0.3)


def test_the_goodput_of_a_transfer_shorter_than_its_latencies_still_shows_a_change():
    speeds = drawn_goodput(1, "100 ms", 30_000)
    assert speeds.max() > 2 * speeds.min()


def test_a_number_runs_along_x_before_a_name_with_a_few_more_values():
    rows = [point({"relays.kind": kind, "links.loss": x}) for kind in "abc" for x in (0, 0.1)]
    assert curves_of(rows).x_key == "links.loss"


@pytest.mark.parametrize(
    ("key", "values", "scale"),
    [
        ("code.field", [2, 4, 32], "log"),
        ("payload.size", [1000, 10_000, 100_000], "log"),
        ("topology.hops", [1, 8, 16], "linear"),
    ],
)
def test_values_that_would_crowd_at_one_end_get_a_logarithmic_axis(key, values, scale):
    _, axes = curves_of([point({key: value}) for value in values]).axes("failure rate")
    assert axes.get_xscale() == scale


@pytest.mark.parametrize(
    ("cells", "names"),
    [
        ({"latency_seconds": 1}, ["throughput", "failure-rate", "latency"]),
        ({"latency_seconds": 1, "delay_mean_seconds": 1}, ["delay", "failure-rate"]),
        ({"flow_bound": None, "reached": 1}, ["reached", "failure-rate"]),
    ],
    ids=["multicast", "stream", "gossip"],
)
def test_a_sweep_draws_what_its_rows_hold(cells, names):
    curves = curves_of([point({"seed": 1}, failures=0, **cells)])
    exhibits = sweep_page._exhibits(emulator.load_scenario(SMALL), curves)
    assert [exhibit.name for exhibit in exhibits] == names
