import asyncio
import json
import os
import sys
from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import emulator
from emulator.scenario.loading import shipped_scenarios

SMALL = {"code.generation_size": 16, "code.payload_symbols": 100, "payload.size": 5000}


def run(scenario="butterfly-jammed", output=None, **settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return emulator.run(scenario, settings=SMALL | changes, output=output)


@pytest.mark.parametrize("trap", [2, 6])
def test_a_rate_above_capacity_is_explained(ncemu, trap):
    Path("clean.toml").write_text(
        '[topology]\nkind = "butterfly"\n[payload]\nsize = 100\n[code]\nscheme = "trapping"\n'
        f"generation_size = 16\npayload_symbols = 100\nerror_rank = 6\ntrap_size = {trap}\n"
    )
    is_above = (16 - 6) * (100 - trap) - 16 > (16 - 6) * (100 - 6)
    assert ("need a larger trap" in " ".join(ncemu("run", "clean.toml").stdout.split())) == is_above


# A generation holds 22,032 bytes, of which the first has 24 for the preamble.
@pytest.mark.parametrize(
    "size", [0, 1, 22_008, 22_009, 22_032, pytest.param(5_000_000, marks=pytest.mark.slow)]
)
def test_a_file_crosses_the_jammed_butterfly(ncemu, size):
    data = np.random.default_rng(size).bytes(size)
    Path("photo.jpg").write_bytes(data)
    result = ncemu("run", "butterfly-jammed", "--input", "photo.jpg", "--output", "out", "--json")
    assert result.exit_code == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["t1.jpg", "t2.jpg"]
    for sink in result.document["sinks"].values():
        assert Path(sink["file"]).read_bytes() == data
        assert sink["decoded"] == sink["generations"] == -(-(size + 24) // 22_032)
        assert sink["failed_attempts"] < 0.01 * result.document["attempts"]
        assert 14 <= sink["error_rank_max"] <= 16
    code = result.document["code"]
    assert (code["error_rank"], code["singleton_bound"]) == (16, 0)
    assert code["capacity"] == pytest.approx(16 * 1384 / (32 * 1432))
    assert code["rate"] > 0.99 * code["capacity"]


def test_plain_coding_fails_with_no_file_and_nothing_wrong(ncemu):
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    settings = ["--set", "code.scheme=plain", "--set", "payload.size=100 kB"]
    result = ncemu("run", "butterfly-jammed", *settings, "--output", "out", "--json")
    assert (result.exit_code, result.document["delivered"]) == (1, False)
    assert [path.name for path in Path("out").iterdir()] == ["notes.txt"]
    for sink in result.document["sinks"].values():
        assert (sink["wrong"], sink["decoded"], sink["file"]) == (0, 0, None)
        assert sink["failed_attempts"] == 4 * sink["generations"]
    assert "corrects nothing" in result.stderr


def test_no_clean_flow_is_refused_by_run_and_shown_by_plan(ncemu):
    result = ncemu("run", "butterfly-jammed", "--set", "adversaries.node=a", "--output", "out")
    assert result.exit_code == 2
    assert "sink 't1' no clean flow" in result.stderr
    assert not Path("out").exists()
    plan = ncemu("plan", "butterfly-jammed", "--set", "adversaries.node=a", "--json")
    assert plan.exit_code == 0
    assert [sink["clean_flow"] for sink in plan.document["sinks"].values()] == [0, 1]


@pytest.mark.slow
def test_a_seed_gives_one_result_whatever_the_hash_seed(spawn):
    def document(hash_seed, seed):
        settings = [
            "adversaries.random_links=1",
            "links.loss=0.05",
            "links.jitter=2ms",
            f"seed={seed}",
            "payload.size=50kB",
        ]
        flags = [word for setting in settings for word in ("--set", setting)]
        process = spawn("run", "geant-turned-router", *flags, "--json", PYTHONHASHSEED=hash_seed)
        return json.loads(process.communicate()[0]) | {"emulation_seconds": None}

    first = document("1", 5)
    assert first["delivered"]
    assert first == document("2", 5) == document("random", 5)
    assert first["emulated_losses"] != document("1", 6)["emulated_losses"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("orientation", "graph", "decoder"),
    list(product(["rows", "columns"], ["chain", "ensemble"], ["auto", "message-passing"])),
)
def test_every_form_of_the_sparse_graph_code_delivers_under_jam(orientation, graph, decoder):
    result = run(
        code__orientation=orientation,
        code__graph=graph,
        code__decoder=decoder,
        code__generation_size=24,
        payload__size=1500,
    )
    assert result.delivered
    assert result.sinks["t1"].injected_rank_max >= 12


@pytest.mark.parametrize("scheme", ["sparse-graph", "trapping", "gabidulin"])
@pytest.mark.parametrize("attack", ["jam", "header", "flip", "replay", "low-rank", "drop"])
def test_every_scheme_survives_every_attack_without_the_key(scheme, attack):
    topology = {"kind": "parallel", "paths": 4}
    result = run(
        topology=topology, adversaries=[{"node": "p1r1", "attack": attack}], code__scheme=scheme
    )
    assert result.delivered
    expected = {"drop": 0, "low-rank": 1}.get(attack, result.rounds)
    assert result.sinks["t"].injected_rank_max == expected


def test_an_insider_within_the_design_rank_beats_all_but_gabidulin():
    assert run("insider", code__generation_size=32).delivered
    for scheme in ("sparse-graph", "trapping"):
        result = run("insider", code__scheme=scheme, code__generation_size=32)
        assert not result.delivered
        assert all(
            sink.wrong == 0 and sink.injected_rank_max == 3 for sink in result.sinks.values()
        )
        assert run("insider", code__scheme=scheme, adversaries__attack="jam").delivered


@pytest.mark.parametrize("field", [2, 16, pytest.param(257, marks=pytest.mark.slow)])
def test_other_fields_deliver(field):
    assert run(code__field=field, code__payload_symbols=200, payload__size=1000).delivered


def test_coding_and_routing_rates_on_the_butterfly():
    def rate(kind):
        result = run(
            "coding-vs-routing", relays__kind=kind, code__generation_size=256, payload__size=250_000
        )
        return min(sink.packets_per_round for sink in result.sinks.values())

    assert 1.9 <= rate("buffered") <= 2
    assert 1.85 <= rate("memoryless") <= 2
    assert rate("routing") == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize(("kind", "limit"), [("buffered", 0.9), ("routing", 0.9**5)])
@pytest.mark.slow
def test_the_lossy_line_nears_its_limit_as_generations_grow(kind, limit):
    rates = [
        run("lossy-line", relays__kind=kind, code__generation_size=size)
        .sinks["t"]
        .packets_per_round
        for size in (32, 128, 512)
    ]
    assert rates[0] < rates[1] < rates[2] < limit
    assert rates[2] > 0.88 * limit


def test_retries_outlast_an_outage_and_a_plan_that_knows_needs_none():
    size = {"payload__size": 70_000, "code__generation_size": 32}
    result = run("link-failure", **size)
    assert result.delivered
    assert result.sinks["t"].failed_attempts in (12, 13, 14)  # 150 ms of attempts that take 12
    assert not run("link-failure", transfer__retries=0, **size).delivered
    planned = run("link-failure", transfer__rounds="auto", **size)
    assert (planned.delivered, planned.sinks["t"].failed_attempts) == (True, 0)


def test_a_node_that_fails_for_good_is_a_result():
    line = {"topology": {"kind": "line"}, "failures": [{"node": "r1", "at": "30 ms"}]}
    sink = run(line, output="out").sinks["t"]
    assert (sink.delivered, sink.decoded, sink.file) == (False, 1, None)
    assert not list(Path("out").iterdir())


def test_latency_is_the_rounds_and_the_path():
    result = run(
        {"topology": {"kind": "line", "hops": 4}}, links__delay="7 ms", links__round="2 ms"
    )
    assert result.sinks["t"].latency_mean_seconds == pytest.approx(
        (result.rounds - 1) * 0.002 + 4 * 0.009
    )
    assert result.transfer_seconds == pytest.approx(result.attempts * result.rounds * 0.002 + 0.034)
    assert result.packet_hops == 4 * result.rounds * result.attempts


def test_a_users_graph_with_a_sink_that_relays_and_awkward_names():
    graph = nx.MultiDiGraph([(0, "../up"), (0, "../up"), ("../up", "__UP"), (0, "__UP")])
    topology = {"graph": graph, "source": 0, "sinks": ["../up", "__UP"]}
    result = run(
        emulator.Scenario(topology=topology, adversaries=[{"link": [0, "__UP"]}]), output="out"
    )
    files = [Path(sink.file) for sink in result.sinks.values()]
    assert {file.parent for file in files} == {Path("out")}
    assert len({file.name.lower() for file in files}) == 2
    assert files[0].read_bytes() == files[1].read_bytes()
    assert [sink.injected_rank_max > 0 for sink in result.sinks.values()] == [False, True]


def test_the_seeded_payload_does_not_depend_on_the_code():
    files = [
        run(output=f"out{size}", code__payload_symbols=size).sinks["t1"].file for size in (77, 100)
    ]
    first, second = (Path(file).read_bytes() for file in files)
    assert first == second
    assert len(first) == 5000 and len(set(first)) == 256


async def test_running_from_within_an_event_loop():
    awaited = await emulator.run_async("butterfly-jammed", settings=SMALL)
    assert awaited.delivered
    assert awaited.sinks == emulator.run("butterfly-jammed", settings=SMALL).sinks


@pytest.mark.parametrize("transport", ["memory", "mqtt"])
async def test_cancelling_leaves_no_partial_file(transport):
    settings = {"payload.size": "1 GB", "transport.kind": transport}
    task = asyncio.create_task(
        emulator.run_async(
            "butterfly-jammed", settings=settings, output="out", capture="out/c.pcap"
        )
    )
    while not any(path.stat().st_size for path in Path().glob("out/.t1*")):
        assert not task.done()
        await asyncio.sleep(0.01)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert not list(Path("out").iterdir())


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(own, marks=[pytest.mark.slow] * own.startswith(("sweep", "lossy", "waking")))
        for own in shipped_scenarios()
    ],
)
def test_every_shipped_scenario_works_at_small_size(name):
    scenario = emulator.load_scenario(name)
    if scenario.topology is not None:
        settings = {"payload.size": "20 kB"} | (
            {"code.generation_size": 64} if name == "lossy-line" else {}
        )
        assert emulator.run(scenario, settings=settings).delivered
    ends = {
        key: [values[0], values[-1]][: 1 if "size" in key else 2]
        for key, values in scenario.sweep.vary.items()
    }
    rows = emulator.sweep(scenario, settings={"sweep.trials": 1, "sweep.vary": ends})
    assert rows[0]["trials"] == 1
    assert not any(row["wrong"] for row in rows)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads ru_maxrss in kilobytes")
def test_a_200_megabyte_file_passes_in_little_memory(spawn):
    data = np.random.default_rng(0).bytes(200_000_000)
    Path("big").write_bytes(data)
    # A small process starts it, since a child's peak includes that of the parent that forked it.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    program = [sys.executable, "-c", measure, sys.executable, "-m", "emulator"]
    output, _ = spawn(
        "run", "butterfly-jammed", "--input", "big", "--output", "out", program=program
    ).communicate()
    assert int(output.split()[-1]) * 1024 < 400e6
    assert Path("out/t1").read_bytes() == Path("out/t2").read_bytes() == data


@pytest.mark.slow
def test_a_network_of_a_thousand_nodes_delivers():
    scenario = {
        "topology": {"kind": "random-dag", "nodes": 1000, "links": 5000},
        "adversaries": [{"random_links": 3}],
    }
    assert emulator.plan(scenario).links == 5000
    assert emulator.run(scenario).delivered


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
@pytest.mark.slow
def test_a_full_disk_is_exit_3_and_leaves_nothing(spawn):
    limited = ["sh", "-c", 'ulimit -f 1000; exec "$@"', "sh", sys.executable, "-m", "emulator"]
    process = spawn(
        "run", "butterfly-jammed", "--output", "out", "--set", "payload.size=2MB", program=limited
    )
    _, errors = process.communicate()
    assert (process.returncode, errors.count("\n")) == (3, 1)
    assert "out" in errors
    assert not list(Path("out").iterdir())


@pytest.mark.slow
def test_a_short_command_spends_little_on_searching_for_garbage(spawn):
    counting = (
        "import atexit, gc, emulator.cli; "
        "atexit.register(lambda: print(sum(stats['collections'] for stats in gc.get_stats()))); "
        "emulator.cli.main()"
    )
    process = spawn("run", "insider", "--json", program=[sys.executable, "-c", counting])
    assert int(process.communicate()[0].split()[-1]) < 100
