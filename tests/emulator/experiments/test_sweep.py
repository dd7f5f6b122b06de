import csv
import io
import os
import signal
import sys
from math import prod
from pathlib import Path

import psutil
import pytest
from scipy.stats import binomtest

import emulator
from emulator import ScenarioError
from emulator.experiments.counts import interval
from emulator.experiments.points import Point, notices_of
from emulator.scenario.changes import grid

SCENARIO = """\
[topology]
kind = "butterfly"
[code]
generation_size = 8
payload_symbols = 48
error_rank = 4
trap_size = 8
[transfer]
rounds = 5
[[adversaries]]
node = "c"
[sweep]
trials = 40
[sweep.vary]
"links.loss" = [0.02, 0.1]
"""


@pytest.fixture(autouse=True)
def _scenario(_own_folder_and_environment):
    Path("study.toml").write_text(SCENARIO)


def sweep(output=None, workers=None, scheduler=None, **settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return emulator.sweep(
        "study.toml", settings=changes, output=output, workers=workers, scheduler=scheduler
    )


def counts(rows):
    return [
        [float(row[name]) for name in ("trials", "failures", "wrong", "error_rank_measured")]
        for row in rows
    ]


def read(path="r.csv"):
    return list(csv.DictReader(io.StringIO(Path(path).read_text(encoding="utf-8"))))


def same_counts(rows, expected):
    return all(
        own == pytest.approx(other)
        for own, other in zip(counts(rows), counts(expected), strict=True)
    )


@pytest.mark.parametrize(("failures", "trials"), [(0, 10), (3, 50), (50, 50), (100, 10**9)])
def test_intervals_agree_with_scipy(failures, trials):
    assert interval(failures, trials) == pytest.approx(
        binomtest(failures, trials).proportion_ci(), rel=1e-4
    )


@pytest.mark.slow
def test_results_are_a_tidy_table(ncemu):
    pandas = pytest.importorskip("pandas")
    vary = 'sweep.vary.code.scheme=["sparse-graph", "gabidulin"]'
    assert ncemu("sweep", "study.toml", "--output", "r.csv", "--set", vary).exit_code == 0
    table = pandas.read_csv("r.csv")
    assert list(table.columns[:5]) == ["links.loss", "code.scheme", "trials", "failures", "wrong"]
    assert table["trials"].tolist() == [40, 0, 40, 0]
    assert table["failure_rate"].dtype == float
    assert "Singleton bound is zero" in table["reason"][1]
    assert 0 < table["failures"][2] < 40


@pytest.mark.slow
def test_one_and_two_workers_agree_even_on_where_to_stop():
    rows = sweep(sweep__trials=120, sweep__max_failures=25)
    assert [rows[0]["trials"], rows[1]["failures"]] == [120, 25]
    assert counts(sweep(sweep__trials=120, sweep__max_failures=25, workers=2)) == counts(rows)


def test_a_time_limit_stops_a_point():
    rows = sweep(sweep__trials=10**9, sweep__time_limit="0.1 s")
    assert all(0 < row["trials"] < 10**9 and row["seconds"] >= 0.1 for row in rows)


def test_the_same_command_does_nothing_and_more_trials_extend():
    sweep("r.csv", sweep__trials=15)
    before = read()
    sweep("r.csv", sweep__trials=15)
    assert [row["seconds"] for row in read()] == [row["seconds"] for row in before]
    assert same_counts(sweep("r.csv"), sweep())


def test_changed_settings_never_mix_with_old_rows_and_lose_none():
    old = sweep("r.csv")
    with pytest.warns(UserWarning, match="2 rows of other settings moved"):
        sweep("r.csv", transfer__rounds=6, sweep__trials=5)
    assert [row["trials"] for row in read()] == ["5", "5"]
    assert same_counts(read("r.other.csv"), old)
    with pytest.warns(UserWarning, match="moved"):
        assert same_counts(sweep("r.csv", sweep__trials=1), old)


def test_a_changed_graph_file_is_a_changed_setting():
    scenario, keys = {"topology": {"file": "net.csv"}, "sweep": {"trials": 1}}, set()
    for links in ("s,t\n", "s,t\r\n\r\n", "s,t\ns,t\n"):
        Path("net.csv").write_text(links)
        keys.add(emulator.sweep(scenario)[0]["settings"])
    assert len(keys) == 2


@pytest.mark.slow
def test_a_file_torn_anywhere_resumes_to_the_same_counts():
    expected, whole = sweep("r.csv", sweep__trials=6), Path("r.csv").read_bytes()
    header = whole.index(b"\n")
    for length in (
        0,
        20,
        header,
        header + 9,
        *range(len(whole) - 150, len(whole), 29),
        len(whole) - 3,
        len(whole) - 1,
    ):
        Path("r.csv").write_bytes(whole[:length])
        assert same_counts(sweep("r.csv", sweep__trials=6), expected), length


@pytest.mark.slow
@pytest.mark.parametrize(
    ("separator", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")]
)
def test_a_file_that_a_spreadsheet_saved_resumes_and_keeps_its_notes(separator, encoding):
    sweep("r.csv", sweep__trials=20)
    rows = [row | {"remark": "übel"} for row in reversed(read())]
    with Path("r.csv").open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerows([["My results"], [], list(rows[0])])
        writer.writerows(
            [cell if separator == "," else cell.replace(".", ",") for cell in row.values()]
            for row in rows
        )
        writer.writerow([""] * len(rows[0]))
    assert [row["trials"] for row in sweep("r.csv", sweep__trials=1)] == [20, 20]
    assert same_counts(sweep("r.csv"), sweep())
    assert [row["remark"] for row in read()] == ["übel"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.02,40,", "0.02,41,", "line 2: trials, failures, wrong or settings differ"),
        ("0.02,40,", "0.02,forty,", "line 2: trials is 'forty'"),
        (",1,p", ",2,p", "this release reads 1"),
        (",wrong,", ",right,", "the column wrong is missing"),
        ("settings", "other", "not a results file"),
    ],
)
def test_a_damaged_file_is_refused_untouched(ncemu, old, new, cause):
    sweep("r.csv")
    damaged = Path("r.csv").read_text().replace(old, new)
    Path("r.csv").write_text(damaged)
    result = ncemu("sweep", "study.toml", "--output", "r.csv")
    assert (result.exit_code, Path("r.csv").read_text()) == (2, damaged)
    assert "r.csv" in result.stderr
    assert cause in result.stderr


def test_stored_format_1_results_resume():
    stored = Path(__file__).parents[1] / "stored"
    Path("r.csv").write_bytes((stored / "results-1.csv").read_bytes())
    rows = emulator.sweep(stored / "scenario-1.toml", settings={"sweep.trials": 1}, output="r.csv")
    assert same_counts(rows, read(stored / "results-1.csv"))


def test_stored_results_of_both_modes_resume_and_planned_ones_extend():
    stored = Path(__file__).parents[1] / "stored"
    before = read(stored / "results-2.csv")
    Path("r.csv").write_bytes((stored / "results-2.csv").read_bytes())
    assert same_counts(emulator.sweep(stored / "scenario-2.toml", output="r.csv"), before)
    assert [row["seconds"] for row in read()] == [row["seconds"] for row in before]
    # A planned trial still draws the numbers that it drew then.
    planned = {"sweep.vary.transfer.mode": ["planned"]}
    assert same_counts(emulator.sweep(stored / "scenario-2.toml", settings=planned), before[:1])


def test_rows_of_an_earlier_trial_model_get_no_new_trials_and_are_not_lost():
    stored = Path(__file__).parents[1] / "stored"
    Path("r.csv").write_bytes((stored / "results-1.csv").read_bytes())
    with pytest.warns(UserWarning, match="2 rows of other settings moved"):
        rows = emulator.sweep(
            stored / "scenario-1.toml", settings={"sweep.trials": 31}, output="r.csv"
        )
    assert read("r.other.csv") == read(stored / "results-1.csv")
    assert same_counts(
        rows, emulator.sweep(stored / "scenario-1.toml", settings={"sweep.trials": 31})
    )


def test_a_mistake_at_every_point_is_an_error_and_not_a_table():
    with pytest.raises(ScenarioError, match="unknown node 'x'"):
        sweep("r.csv", adversaries__node="x")
    assert not Path("r.csv").exists()


def test_replay_finds_the_first_failure_and_says_why(ncemu):
    row = sweep()[1]
    shown = ncemu("replay", "study.toml", "--point", row["settings"][:8]).stdout
    assert f"Trial {row['first_failure']} of" in shown
    assert "failed: the error rank is" in shown
    outcomes = [
        ncemu("replay", "study.toml", "--point", row["settings"], "--trial", trial).stdout
        for trial in range(8)
    ]
    assert sum("failed" in outcome for outcome in outcomes) == sweep(sweep__trials=8)[1]["failures"]
    assert "2 points match" in ncemu("replay", "study.toml").stderr


@pytest.mark.parametrize("mode", ["planned", "adaptive"])
def test_replay_exports_the_trial_that_the_sweep_counted(ncemu, mode):
    settings = {"sweep.vary": {}, "sweep.trials": 1, "transfer.mode": mode, "payload.size": 500}
    (row,) = emulator.sweep("study.toml", settings=settings)
    changes = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    export = ["--trial", 0, "--json", "--capture", "a.pcap"]
    trial = ncemu("replay", "study.toml", *changes, *export).document
    assert (trial["settings"], trial["failed"]) == (row["settings"], row["failures"])
    assert max(own["error_rank"] for own in trial["sinks"].values()) == row["error_rank_measured"]
    data = Path("a.pcap").read_bytes()
    packets, rest = divmod(len(data) - 24, 16 + int.from_bytes(data[32:36], "little"))
    if mode == "planned":
        assert (packets, rest) == (5 * 9, 0)  # rounds times links
    else:
        assert packets > 5 * 9
        assert trial["transfer"]["packets_per_round"] == row["packets_per_round"]
        assert trial["transfer"]["reached"] is None


def test_replay_over_a_channel_has_json_and_no_capture(ncemu):
    command = ["replay", "study.toml", "--set", "sweep.vary={}", "--set", "channel.rank=8"]
    assert ncemu(*command, "--json").document["failed"]
    assert ncemu(*command, "--capture", "a.pcap").exit_code == 2


def notices(**settings):
    with pytest.warns(UserWarning, match="notice") as caught:
        sweep(sweep__trials=1, **settings)
    return [str(own.message) for own in caught]


def test_network_keys_beside_a_channel_and_a_fixed_code_get_one_notice():
    (notice,) = notices(channel={})
    assert "adversaries, links.loss, transfer.rounds, topology: no effect" in notice


def test_a_notice_of_some_points_is_told_once_with_their_number():
    (notice,) = notices(sweep__vary={"filters.nodes": [["c"], []], "seed": [1, 2]})
    assert notice.startswith("notice: filters.nodes: a Byzantine node")
    assert notice.endswith("(at 2 of 4 points)")


def test_notices_that_differ_at_every_point_do_not_fill_the_screen():
    points = [Point({}, "p", notices=(f"links.rate: assumed {n}",)) for n in range(500)]
    told = list(notices_of(points))
    assert len(told) < 10
    assert told[-1] == f"links.rate: and {501 - len(told)} more"


def test_a_second_sweep_on_one_file_is_refused(ncemu):
    second = []

    def intrude(*_):
        for name in ("r.csv", Path("r.other.csv").absolute()) * (not second):
            second.append(ncemu("sweep", "study.toml", "--output", name))

    emulator.sweep("study.toml", settings={"sweep.trials": 1}, output="r.csv", progress=intrude)
    assert [(own.exit_code, "another sweep" in own.stderr) for own in second] == [(2, True)] * 2
    assert {path.name for path in Path().iterdir()} == {"study.toml", "r.csv"}


@pytest.mark.parametrize("refusals", [9, 10**6])
def test_a_file_that_another_program_holds_costs_no_rows(monkeypatch, refusals):
    replace, left = Path.replace, iter(range(refusals))

    def as_on_windows(draft, path):
        if path.name == "r.csv" and next(left, None) is not None:
            raise PermissionError(13, "Access is denied", str(draft))
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr("emulator.results.files._RENAME_PAUSES", ())
    monkeypatch.setattr("emulator.experiments.saving.SAVE_SECONDS", 0)
    with pytest.warns(UserWarning, match="r.csv cannot be replaced now"):
        if refusals == 9:
            sweep("r.csv", sweep__trials=2)
        else:
            monkeypatch.setattr("emulator.experiments.saving.HELD_SECONDS", 0)
            with pytest.raises(PermissionError, match="its rows are in r"):
                sweep("r.csv", sweep__trials=2)
    (saved,) = Path().glob("*.csv")
    assert (saved.name == "r.csv") == (refusals == 9)
    assert [row["trials"] for row in read(saved)] == ["2", "2"]


def test_progress_starts_with_the_first_point_and_ends_at_the_total():
    told = []
    emulator.sweep("study.toml", settings={"sweep.trials": 3}, progress=lambda *at: told.append(at))
    assert told[:3] == [(0, 6)] * 3  # each point's plan, and then the start of the trials
    assert (told[-1], told) == ((6, 6), sorted(told))


def test_a_large_sweep_speaks_before_its_points_are_checked(ncemu):
    seeds = f"sweep.vary.seed={[-1, *range(249)]}"
    lines = ncemu("sweep", "study.toml", "--output", "r.csv", "--set", seeds).stderr.splitlines()
    assert lines[0] == "ncemu: checking 500 points"
    assert "sweep.vary: seed" in lines[1]


def test_a_point_does_not_carry_the_values_of_all_the_others():
    points = [own for _, own in grid(emulator.load_scenario("study.toml"))]
    assert [(own.sweep.trials, own.sweep.vary) for own in points] == [(40, {})] * 2


@pytest.mark.slow
def test_workers_start_no_threads_of_their_own(monkeypatch):
    from emulator.experiments.pools import open_pool

    def threads():
        import numba

        return numba.config.NUMBA_NUM_THREADS

    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    with open_pool(2, None) as pool:
        assert pool.submit(threads).result() == 1


def test_trials_meet_timed_failures_and_replayed_generations():
    line = {
        "topology": {"kind": "line", "hops": 1},
        "code": {"payload_symbols": 40},
        "sweep": {"trials": 10},
    }
    outage = {"failures": [{"link": ["s", "t"], "at": "100 ms", "until": "150 ms"}]}
    (row,) = emulator.sweep(line | outage)  # trials take 32 ms each
    assert (row["failures"], row["first_failure"]) == (2, 3)
    assert sweep(adversaries__attack="replay")[0]["injected_rank_measured"] > 4
    (row,) = sweep(adversaries__attack="replay", sweep__vary={}, sweep__trials=1)
    assert row["latency_seconds"] == pytest.approx(0.004 + 4 * 0.002)  # 5 rounds over 4 hops


async def test_sweeps_work_within_a_running_loop():
    rows = await emulator.sweep_async("study.toml")
    assert counts(rows) == counts(sweep())


@pytest.mark.slow
def test_sweeps_agree_with_theory():
    trials = 3000

    def check(code, channel, key, values, chance):
        scenario = {"code": code, "channel": {"kind": "multiplicative", **channel}}
        for row in emulator.sweep(scenario | {"sweep": {"trials": trials, "vary": {key: values}}}):
            # Nine points at 99.9% each, so that an honest simulation passes whatever its seed.
            low, high = binomtest(row["failures"], trials).proportion_ci(0.999)
            assert low < 1 - chance(row[key]) < high
            assert row["wrong"] == 0

    plain = {"scheme": "plain", "field": 2, "generation_size": 8, "payload_symbols": 32}
    check(
        plain,
        {"full_rank": False},
        "channel.surplus",
        [0, 1, 3],
        lambda j: prod(1 - 2 ** -(i + j) for i in range(1, 9)),
    )
    for q in (2, 4):
        code = {"field": q, "generation_size": 24, "payload_symbols": 40, "error_rank": 2}
        check(
            code, {}, "code.trap_size", [2, 3, 4], lambda v, q=q: (1 - q**-v) * (1 - q ** (1 - v))
        )


LONG = ["--set", "sweep.trials=4000"]


def has_progress(process):
    assert process.poll() is None, process.communicate()[1]
    return Path("r.csv").exists() and int(read()[0]["trials"]) > 0


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="kills a process")
def test_a_killed_sweep_resumes_and_leaves_no_worker(spawn, wait_until):
    command = ["sweep", "study.toml", "--output", "r.csv", "--workers", "2", *LONG]
    process = spawn(*command)
    wait_until(lambda: has_progress(process))
    workers = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    wait_until(lambda: not any(own.is_running() and own.status() != "zombie" for own in workers))
    assert int(read()[1]["trials"]) < 4000
    assert spawn(*command).wait() == 0
    assert same_counts(read(), sweep(sweep__trials=4000))


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_counts_though_a_worker_dies(
    spawn, wait_until, free_port, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    address, dask = f"tcp://127.0.0.1:{free_port}", [sys.executable, "-m", "dask"]
    quiet = {"DASK_LOGGING__DISTRIBUTED": "critical"}
    Path("elsewhere").mkdir()
    with monkeypatch.context() as patch:
        patch.chdir("elsewhere")
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        spawn("scheduler", *local, "--port", free_port, program=dask, **quiet)
        workers = [
            spawn("worker", address, *local, "--nthreads", 1, "--no-nanny", program=dask, **quiet)
            for _ in range(2)
        ]
    with distributed.Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        assert counts(sweep(scheduler=address)) == counts(sweep())
        assert not client.run_on_scheduler(lambda: {"emulator", "codec"} & set(sys.modules))
    process = spawn("sweep", "study.toml", "--output", "r.csv", "--scheduler", address, *LONG)
    wait_until(lambda: has_progress(process))
    workers[0].kill()
    assert int(read()[1]["trials"]) < 4000
    assert process.wait(timeout=300) == 0
    assert same_counts(read(), sweep(sweep__trials=4000))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="stops a process")
@pytest.mark.parametrize(("fate", "cause"), [("SIGSTOP", "did not answer"), ("SIGKILL", "")])
def test_a_lost_scheduler_is_one_line_and_exit_3(spawn, wait_until, free_port, fate, cause):
    distributed = pytest.importorskip("distributed")
    address, dask = f"tcp://127.0.0.1:{free_port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = spawn("scheduler", *local, "--port", free_port, program=dask)
    spawn("worker", address, *local, "--nthreads", 1, "--no-nanny", program=dask)
    with distributed.Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=120)
    endless = ["--set", "sweep.trials=1e9"]
    process = spawn("sweep", "study.toml", "--output", "r.csv", "--scheduler", address, *endless)
    wait_until(lambda: has_progress(process))
    scheduler.send_signal(getattr(signal, fate))
    lines = [line for line in process.communicate(timeout=60)[1].splitlines() if "%" not in line]
    assert (process.returncode, len(lines)) == (3, 1), lines
    assert address in lines[0]
    assert cause in lines[0]


@pytest.mark.slow
def test_an_absent_scheduler_is_exit_3(ncemu, free_port):
    pytest.importorskip("distributed")
    result = ncemu(
        "sweep", "study.toml", "--output", "r.csv", "--scheduler", f"tcp://127.0.0.1:{free_port}"
    )
    assert (result.exit_code, "was unreachable" in result.stderr) == (3, True)
