import csv
import io
import shutil
from pathlib import Path

import pytest

import emulator
from emulator.planning.planner import make_plan
from emulator.report.recording import Recording
from emulator.transports.job import Job
from emulator.transports.memory import run_in_memory

SCRIPT, FORMULA, MATH = "<script>alert(1)</script>", "=1+1", r"$\frac$ [/red]"
AWKWARD = {
    "topology": {
        "edges": [["s", SCRIPT], ["s", FORMULA], ["s", MATH], [SCRIPT, MATH], [FORMULA, MATH]],
        "sinks": [MATH],
    },
    "adversaries": [{"node": SCRIPT}],
    "code": {"payload_symbols": 100},
    "payload": {"size": 10_000},
    "sweep": {"trials": 3, "vary": {"adversaries.node": [SCRIPT, FORMULA]}},
}


@pytest.fixture
def visit():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("chromium is not installed")
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=offline)
        events = []

        def open_page(name):
            page, url = browser.new_page(), Path(name).resolve().as_uri()
            page.on("request", lambda request: request.url == url or events.append(request.url))
            for kind in ("console", "pageerror", "dialog"):
                page.on(kind, lambda event: events.append(event))
            page.goto(url)
            return page

        yield open_page
        browser.close()
        assert events == []


def test_pollution_is_traced_where_the_attacker_reaches():
    plan = make_plan(emulator.load_scenario("butterfly-jammed", {"payload.size": 50_000}))
    trace = Recording(plan)
    run_in_memory(Job(plan, watchers=[trace.watch]))
    polluted = {
        name for name, count in zip(plan.wiring.link_names, trace.polluted, strict=True) if count
    }
    assert polluted == {"c -> d", "d -> t1", "d -> t2"}
    frames = trace.frames()
    assert (frames.packets[0], frames.packets[-1]) == ([0] * 9, [plan.rounds] * 9)
    assert frames.clean_rank("t1") == sorted(frames.clean_rank("t1"))
    assert frames.growth["t1"].injected[-1] == plan.rounds


@pytest.mark.slow
def test_names_stay_text_in_pages_and_tables():
    emulator.run(AWKWARD, report="run.html")
    emulator.sweep(AWKWARD, output="r.csv", report="sweep.html")
    for name in ("run.html", "sweep.html"):
        page = Path(name).read_text(encoding="utf-8")
        assert SCRIPT not in page
        assert "&lt;script&gt;alert(1)&lt;/script&gt;" in page
    rows = csv.DictReader(io.StringIO(Path("r.csv").read_text()))
    assert [row["adversaries.node"] for row in rows] == [SCRIPT, "'=1+1"]


@pytest.mark.slow
def test_the_pages_in_a_browser(visit):
    emulator.run(AWKWARD, report="run.html")
    emulator.sweep(AWKWARD, report="sweep.html")
    assert all(name in visit("sweep.html").inner_text("body") for name in (SCRIPT, FORMULA))
    page = visit("run.html")
    assert all(
        name in page.locator("#network svg").text_content() for name in (SCRIPT, FORMULA, MATH)
    )
    pictures = []
    for position in ("0", "60"):
        page.locator("#time").fill(position)
        pictures += [page.locator(f"#{name} svg").screenshot() for name in ("network", "ranks")]
    assert len(set(pictures)) == 4


@pytest.mark.slow
def test_figures_export_in_three_formats_even_when_nothing_arrives():
    emulator.run(
        "butterfly-jammed", settings={"code.scheme": "plain", "payload.size": 0}, figures="run"
    )
    emulator.sweep("insider", settings={"sweep.trials": 1}, figures="sweep")
    starts = {".svg": b"<?xml", ".pdf": b"%PDF", ".png": b"\x89PNG"}
    files = [*Path("run").iterdir(), *Path("sweep").iterdir()]
    assert len(files) == 3 * (5 + 5)
    assert all(path.read_bytes().startswith(starts[path.suffix]) for path in files)


@pytest.mark.slow
def test_the_papers_figures(ncemu):
    assert ncemu("paper", "--output", "paper", "--quick").exit_code == 0

    def rows(name):
        assert Path(f"paper/{name}.png").stat().st_size > 20_000
        return list(csv.DictReader(io.StringIO(Path(f"paper/{name}.csv").read_text())))

    for row in rows("rates"):
        bound = row["singleton_bound" if row["code"] == "gabidulin" else "capacity"]
        assert float(row["rate"]) <= float(bound)
        assert row["wrong"] == "0"
    for row in rows("failures"):
        is_within = int(row["error_rank"]) <= int(row["design_rank"])
        assert float(row["failure_rate"]) < 0.5 if is_within else row["failure_rate"] == "1"
    passed = {
        (row["comparison"], row["trials"]) for row in rows("failures") if row["failures"] == "0"
    }
    assert sorted(name for name, _ in passed) == ["decoders", "schemes"]
    for row in rows("density-evolution"):
        assert float(row["dimension"]) == pytest.approx(
            float(row["dimension_exact_evolution"]), abs=0.15
        )
    assert {row["decode_exponent_paper"] for row in rows("complexity")} == {"4"}
