import cProfile
from itertools import combinations
from pathlib import Path

import pytest

import emulator
from topologies import catalog_names

SMALL = {"code.payload_symbols": 120, "code.scheme": "trapping"}


@pytest.mark.parametrize("networks", [5, pytest.param(200, marks=pytest.mark.slow)])
def test_measured_ranks_match_the_flows_on_random_networks(networks):
    matches, seed = [], 0
    while len(matches) < networks:
        seed += 1
        place = {"random_links": 1 + seed % 3} if seed % 2 else {"random_nodes": 1}
        scenario = {
            "seed": seed,
            "topology": {"kind": "random-dag", "nodes": 12 + seed % 9, "links": 30 + seed % 23},
            "adversaries": [place],
            "code": {"payload_symbols": 60},
            "payload": {"size": 0},
            "transfer": {"rounds": 1, "retries": 0},
        }
        plan = emulator.plan(scenario)
        if plan.code is not None:
            sinks = emulator.run(scenario).sinks
            assert not any(sink.wrong for sink in sinks.values())
            measured = [(32 - own.error_rank_max, own.injected_rank_max) for own in sinks.values()]
            matches.append(
                measured == [(own.clean_flow, own.error_flow) for own in plan.sinks.values()]
            )
    assert sum(matches) >= 0.95 * networks


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"links.loss": 0.1},
        {"links.loss": 0.1, "links.burst": 4},
        {"links.noise": 5e-4},
        {"links.loss": 0.1, "relays.kind": "memoryless"},
        {"links.loss": 0.1, "relays.kind": "routing"},
        {"code.field": 2},
        {"adversaries.probability": 0.3},
        {"adversaries.probability": 0.3, "adversaries.attack": "drop"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_auto_leaves_few_first_attempts_short(settings):
    trials = 1500
    (row,) = emulator.sweep(
        "butterfly-jammed", settings=SMALL | settings | {"sweep.trials": trials}
    )
    assert row["failures"] <= max(1, 0.01 * trials)
    for rank in ("error_rank", "injected_rank"):
        if (predicted := row[f"{rank}_predicted"]) is not None:
            assert row[f"{rank}_measured"] == pytest.approx(predicted, rel=0.15, abs=1)


def test_the_code_for_z_links_withstands_every_choice_of_them():
    scenario = {
        "topology": {"kind": "combination", "relays": 3, "choose": 3},
        "payload": {"size": 500},
    }
    worst = emulator.plan(scenario, settings=SMALL, withstand=2).withstand
    assert (worst.clean_flow, worst.error_flow) == (1, 2)
    sized = {
        "code.error_rank": worst.code.error_rank,
        "code.trap_size": worst.code.trap_size,
        "transfer.rounds": worst.rounds,
    }
    links = [["s", f"r{i}"] for i in (1, 2, 3)] + [[f"r{i}", "t1"] for i in (1, 2, 3)]
    for pair in combinations(links, 2):
        attack = {"adversaries": [{"link": link} for link in pair]}
        assert emulator.run(scenario, settings=SMALL | sized | attack).delivered
    assert emulator.plan(scenario, withstand=3).withstand.code is None


@pytest.mark.slow
def test_plan_reports_the_graph_as_read_and_the_cuts_before_and_after(ncemu):
    result = ncemu("plan", "geant-turned-router", "--json", "--draw", "geant.svg")
    plan = result.document
    assert (plan["format"], plan["nodes"], plan["links"]) == (1, 37, 58)
    assert [(sink["min_cut_before"], sink["min_cut"]) for sink in plan["sinks"].values()] == [
        (3, 2),
        (2, 2),
        (3, 2),
    ]
    assert "AT" in [spot["name"] for spot in plan["weakest_nodes"] if spot["clean_flow"] == 0]
    assert all(
        word in Path("geant.svg").read_text() for word in (">CZ<", "attacker", "minimum cut")
    )
    assert "cut" in ncemu("plan", "geant-turned-router").stdout


@pytest.mark.slow
def test_plan_still_shows_the_flows_where_the_scheme_has_no_code():
    plan = emulator.plan("butterfly-jammed", settings={"code.scheme": "gabidulin"})
    assert (plan.code, plan.sinks["t1"].clean_flow) == (None, 1)
    assert "Singleton bound is zero" in plan.problem
    noisy = emulator.plan("butterfly-jammed", settings={"links.noise": 0.5})
    assert "the attackers and the links' loss and noise leave" in noisy.problem


def test_terminals_left_out_are_chosen_and_shown(ncemu):
    Path("own.toml").write_text('[topology]\ncatalog = "sndlib/pdh"')
    assert ncemu("plan", "own.toml").stdout.count("chosen for you") == 2


def test_an_override_beats_the_file_which_beats_the_default():
    Path("net.csv").write_text("source,target,capacity\ns,a,3\ns,b,\ns,c,5\na,t,9\nb,t,9\nc,t,9\n")
    links = {"capacity": 2, "overrides": [{"link": ["s", "c"], "capacity": 7}]}
    plan = emulator.plan(
        {"topology": {"file": "net.csv", "source": "s", "sinks": ["t"]}, "links": links}
    )
    assert plan.sinks["t"].min_cut == 3 + 2 + 7


def test_a_dropping_attacker_removes_flow_and_injects_none():
    sink = emulator.plan("butterfly-jammed", settings={"adversaries.attack": "drop"}).sinks["t1"]
    assert (sink.min_cut, sink.error_flow, sink.clean_flow) == (2, 0, 1)


def test_a_chosen_rank_gets_the_rounds_that_suit_it():
    for rank in (0, 8, 24):
        plan = emulator.plan("butterfly-jammed", settings={"code.error_rank": rank})
        assert 1 <= plan.rounds - (32 - rank) <= 3
        assert plan.code.trap_size == plan.rounds + 2


@pytest.mark.slow
def test_every_catalog_entry_plans():
    for name in catalog_names():
        plan = emulator.plan({"topology": {"catalog": name}})
        assert plan.code is not None, name
        assert min(sink.clean_flow for sink in plan.sinks.values()) >= 1


def test_the_code_for_a_bad_link_covers_losses_without_wasting_rounds():
    scenario = {"topology": {"kind": "butterfly"}, "links": {"loss": 0.1}}
    small = {"code.generation_size": 8, "code.payload_symbols": 300}
    worst = emulator.plan(scenario, settings=small).withstand
    assert worst.rounds < 8 * 8
    sized = {
        "code.error_rank": worst.code.error_rank,
        "code.trap_size": worst.code.trap_size,
        "transfer.rounds": worst.rounds,
        "adversaries": [{"link": ["s", "a"]}],
    }
    (row,) = emulator.sweep(scenario, settings=small | sized | {"sweep.trials": 20})
    assert row["failures"] == 0


def test_only_a_small_network_gets_filters_that_nobody_asked_for():
    def placed(hops):
        tables = {"topology": {"kind": "line", "hops": hops}, "code": {"generation_size": 2}}
        return len(emulator.plan(tables).placements)

    assert (placed(5), placed(150)) == (1 + 3, 0)


@pytest.mark.slow
def test_a_large_network_is_not_searched_for_its_fastest_subgraph_unasked():
    sinks = [f"t{index}" for index in range(230)]
    star = {"edges": [["s", sink] for sink in sinks], "sinks": sinks}
    assert emulator.plan({"topology": star, "code": {"generation_size": 2}}).fastest is None


def test_the_work_of_planning_a_mesh_grows_linearly_with_its_links():
    def calls(nodes, degree):
        scenario = {
            "topology": {"kind": "random-regular", "nodes": nodes, "degree": degree},
            "links": {"delay": {"min": "10 ms", "max": "90 ms"}},
            "adversaries": [{"random_nodes": "5%"}],
            "transfer": {"mode": "gossip"},
        }
        with cProfile.Profile() as profile:
            emulator.plan(scenario, settings={"payload.size": 1000})
        return sum(entry.callcount for entry in profile.getstats())

    calls(20, 4)  # this one imports modules and builds the code
    assert calls(300, 12) < 1.1 * 6 * calls(100, 6)
