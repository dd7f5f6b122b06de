"""These are the commands and their options. Each imports what it needs, so `--help` is quick."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from emulator.cli import terminal
from emulator.cli.terminal import note, progress_bar, say, say_json, say_table, tell_notices
from emulator.results.versions import VERSION

SHOWN_POINTS = 200

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command, whose failures become one line and an exit status."""

    @app.command()
    @wraps(function)
    def guarded(**arguments: Any) -> None:
        with terminal.exit_statuses(arguments.get("as_json", False)):
            function(**arguments)

    return guarded


def option(name: str, metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **more)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text)


ScenarioName = Annotated[
    str, argument("SCENARIO", "A TOML file, or a name from `ncemu scenarios`.")
]
Settings = Annotated[
    list[str] | None,
    option("--set", "KEY=VALUE", "Change a key, such as links.loss=0.1. May be repeated."),
]
AsJson = Annotated[bool, option("--json", None, "Print one JSON document and nothing else.")]
Input = Annotated[Path | None, option("--input", "FILE", "Send this file as the payload.")]
Copies = Annotated[
    Path | None, option("--output", "DIR", "Write each sink's copy here, once it is whole.")
]
Report = Annotated[Path | None, option("--report", "FILE.html", "Write a self-contained report.")]
Figures = Annotated[
    Path | None, option("--figures", "DIR", "Write the report's figures as SVG, PDF and PNG.")
]
Capture = Annotated[
    Path | None, option("--capture", "FILE.pcap", "Record each packet that arrives.")
]


def changes_of(assignments: list[str] | None, **more: object) -> dict[str, Any]:
    """Turn `--set` and the options that stand for keys, with `__` for a dot, into settings."""
    from emulator.scenario.changes import parse_assignment

    given = {key.replace("__", "."): value for key, value in more.items() if value is not None}
    return dict(map(parse_assignment, assignments or [])) | given


@contextmanager
def _filter_placement_bar() -> Iterator[None]:
    from emulator.planning.filters import PROGRESS

    with progress_bar("placing filters") as progress:
        token = PROGRESS.set(progress)
        try:
            yield
        finally:
            PROGRESS.reset(token)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        say(f"ncemu {VERSION}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, option("--version", None, "Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    """Study network coding under attack. Start with: ncemu run butterfly-jammed

    Exit status: 0 done; 1 some sink lacks the payload; 2 bad input; 3 the environment failed;
    4 an unexpected error, whose traceback NCEMU_TRACEBACK=1 shows.
    """


@command
def run(
    scenario: ScenarioName,
    settings: Settings = None,
    input_file: Input = None,
    output: Copies = None,
    report: Report = None,
    figures: Figures = None,
    capture: Capture = None,
    processes: Annotated[
        bool, option("--processes", None, "Run each node as a process, over MQTT or UDP.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Send a payload over a scenario's network."""
    from emulator.cli.summaries import show_run
    from emulator.runner import RunOptions, execute, prepare

    with _filter_placement_bar():
        changes = changes_of(settings, payload__file=input_file)
        made = prepare(scenario, changes, over_mqtt=processes)
    tell_notices(made.wiring.notices)
    if made.warning:
        note(f"warning: {made.warning}")
    with progress_bar("sending") as progress:
        options = RunOptions(output, report, figures, capture, processes, progress)
        result = execute(made, options, threading.Event())
    tell_notices(result.notices[len(made.wiring.notices) :])
    if as_json:
        say_json(result.to_dict())
    else:
        show_run(result)
        terminal.say_written(report, figures, capture)
    raise typer.Exit(not result.delivered)


@command
def plan(
    scenario: ScenarioName,
    settings: Settings = None,
    withstand: Annotated[int, option("--withstand", "Z", "Give the code for any Z bad links.")] = 1,
    draw: Annotated[
        Path | None, option("--draw", "FILE", "Draw the network as PNG, SVG or PDF.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show a network's flows, weak spots and code, without sending."""
    from emulator import plan_report
    from emulator.cli.summaries import show_plan

    with _filter_placement_bar():
        changes = changes_of(settings)
        result = plan_report.plan(scenario, settings=changes, withstand=withstand, draw=draw)
    tell_notices(result.notices)
    if as_json:
        say_json(result.to_dict())
    else:
        show_plan(result)


@command
def sweep(
    scenario: ScenarioName,
    output: Annotated[Path, option("--output", "FILE.csv", "The results, one row per point.")],
    settings: Settings = None,
    workers: Annotated[int | None, option("--workers", "N", "Use N local processes.")] = None,
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Use a Dask cluster.")
    ] = None,
    report: Report = None,
    figures: Figures = None,
) -> None:
    """Measure failure rates over a grid of settings. The same command resumes."""
    from emulator.experiments.sweeping import SweepOptions, run_sweep
    from emulator.results.wording import point_rows, reasons
    from emulator.scenario.loading import load_aloud

    with progress_bar("planning") as planning, progress_bar("sweeping") as progress:
        loaded = load_aloud(scenario, changes_of(settings), note)
        options = SweepOptions(output, report, figures, workers, scheduler, progress, planning)
        rows = run_sweep(loaded, options, threading.Event(), note)
    varied = list(loaded.sweep.vary)
    say_table(point_rows(rows[:SHOWN_POINTS], varied), labels=len(varied))
    if len(rows) > SHOWN_POINTS:
        say(f"These are the first {SHOWN_POINTS} of {len(rows):,} points.")
    say(*reasons(rows, varied))
    terminal.say_written(output, report, figures)


@command
def replay(
    scenario: ScenarioName,
    point: Annotated[
        str | None, option("--point", "HASH", "A row's settings column, or its start.")
    ] = None,
    trial: Annotated[
        int | None,
        option("--trial", "N", "The trial; the first failure if left out.", min=0, max=10**12),
    ] = None,
    settings: Settings = None,
    capture: Capture = None,
    as_json: AsJson = False,
) -> None:
    """Run one trial of a sweep again, and show what each sink saw."""
    from emulator.cli.summaries import show_trial
    from emulator.experiments.replay import find_point, replay_trial
    from emulator.scenario.loading import load_aloud

    with progress_bar("planning") as progress:
        loaded = load_aloud(scenario, changes_of(settings), note)
        found = find_point(loaded, point, progress)
    tell_notices(found.notices)
    with progress_bar("looking for a failure") as progress:
        result = replay_trial(loaded, found, trial, capture, progress)
    if as_json:
        say_json(result.to_dict())
    else:
        show_trial(found, result.index, result.receptions)
        terminal.say_written(capture)


@command
def scenarios(
    name: Annotated[str | None, argument("[NAME]", "Print this one, to copy.")] = None,
) -> None:
    """List the shipped scenarios, or print one."""
    from emulator.scenario.loading import find_scenario, shipped_scenarios

    if name is not None:
        say(*find_scenario(name).read_text(encoding="utf-8").splitlines())
        return
    for shipped, path in shipped_scenarios().items():
        say(f"{shipped:<22}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")


@command
def catalog(
    text: Annotated[str, argument("[TEXT]", "Only names that contain this.")] = "",
) -> None:
    """List the real backbones that topology.catalog can name."""
    from emulator.errors import ScenarioError
    from topologies import catalog_names, load_catalog

    names = [name for name in catalog_names() if text.casefold() in name.casefold()]
    if not names:
        raise ScenarioError("catalog", f"no name contains {text!r}")
    rows = []
    for name in names:
        graph = load_catalog(name)
        rows.append({"name": name, "nodes": str(len(graph)), "links": str(graph.size())})
    say_table(rows)


@command
def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from emulator.scenario.schema import json_schema

    say_json(json_schema())


@command
def tunnel(
    scenario: ScenarioName,
    listen: Annotated[
        str,
        option("--listen", "[HOST:]PORT", "Where datagrams enter. A port alone is on loopback."),
    ],
    forward: Annotated[
        list[str], option("--forward", "SINK=HOST:PORT", "Where datagrams leave. May be repeated.")
    ],
    duration: Annotated[
        str | None, option("--duration", "TIME", "End after this long, such as 10s.")
    ] = None,
    settings: Settings = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Carry UDP datagrams through a scenario's network in real time, until Ctrl-C."""
    from emulator.cli.summaries import show_run
    from emulator.cli.tunnelling import serve
    from emulator.errors import ScenarioError
    from emulator.report.recording import Recording
    from emulator.results.path_conflicts import inputs_of
    from emulator.runner import RunOptions, publish
    from emulator.streams import stream_plan
    from emulator.tunnel import Tunnel, parse_address, parse_forwards
    from topologies.basics.units import parse_duration

    try:
        seconds = None if duration is None else parse_duration(duration)
    except ValueError as error:
        raise ScenarioError("--duration", str(error)) from None
    plan, options = stream_plan(scenario, changes_of(settings)), RunOptions(report=report)
    options.check(inputs_of(plan.scenario), [])
    tunnel = Tunnel(plan, parse_address(listen, "--listen"), parse_forwards(plan, forward))
    tell_notices(plan.wiring.notices)
    recording = Recording(plan) if report else None
    stream = serve(tunnel, seconds, [recording.watch] if recording else [])
    result = stream.result
    if recording is not None:
        publish(plan, result, stream._outcome, recording, options)
    tell_notices(result.notices[len(plan.wiring.notices) :])
    if as_json:
        say_json(result.to_dict() | {"datagrams": asdict(tunnel.counts)})
    else:
        show_run(result)
        say(f"Datagrams: {tunnel.counts}.")
        terminal.say_written(report)
    raise typer.Exit(not result.delivered)


@command
def node(
    scenario: ScenarioName,
    name: Annotated[str, argument("NAME", "The node to run.")],
    broker: Annotated[
        str | None, option("--broker", "URL", "mqtt://host:port, unless the scenario names it.")
    ] = None,
    address: Annotated[
        str | None, option("--address", "HOST:PORT", "Where the source listens, over UDP.")
    ] = None,
    settings: Settings = None,
    input_file: Input = None,
    output: Copies = None,
    capture: Capture = None,
    as_json: AsJson = False,
) -> None:
    """Run one node over MQTT or UDP. Start every node, in any order, with the same settings."""
    from emulator.cli.summaries import show_node
    from emulator.runner import RunOptions, execute_node, prepare

    changes = changes_of(
        settings, payload__file=input_file, transport__broker=broker, transport__address=address
    )
    made = prepare(scenario, changes, over_mqtt=True)
    with progress_bar("sending") as progress:
        options = RunOptions(output, capture=capture, progress=progress)
        result = execute_node(made, name, options)
    tell_notices(result.notices)
    if as_json:
        say_json(asdict(result))
    else:
        show_node(result)
    raise typer.Exit(not result.delivered)


@command
def filter_key(
    scenario: ScenarioName,
    name: Annotated[str, argument("NAME", "The filter.")],
    settings: Settings = None,
) -> None:
    """Print a filter's own secret, for NCEMU_FILTER_KEY. Run it where the shared secret is."""
    from emulator.errors import ScenarioError, at_key, in_file
    from emulator.runner import prepare
    from emulator.scenario.keys import filter_secret, seed_secret, shared_secret
    from topologies.basics.graph import find_node

    plan = prepare(scenario, changes_of(settings), over_mqtt=True)
    with in_file(plan.scenario._file):
        with at_key("NAME"):
            name = find_node(plan.wiring.network.graph, name)
        if name not in plan.wiring.filters:
            raise ScenarioError("NAME", f"{name!r} is not among filters.nodes")
        secret = shared_secret(plan.scenario)
    if secret == seed_secret(plan.scenario.seed):
        tell_notices(["with no transfer.key_file or NCEMU_KEY, this derives from the seed"])
    say(filter_secret(secret, name).hex())


@command
def paper(
    output: Annotated[Path, option("--output", "DIR", "Where the figures and their CSV data go.")],
    quick: Annotated[
        bool, option("--quick", None, "Fewer and smaller trials: seconds, not minutes.")
    ] = False,
) -> None:
    """Measure and plot the claims of the paper."""
    from emulator.experiments.paper import reproduce

    with progress_bar("measuring") as progress:
        names = reproduce(output, quick=quick, progress=progress)
    say(*(f"Wrote {output / name}.csv, .png, .svg and .pdf." for name in names))


@command
def validate(
    quick: Annotated[
        bool, option("--quick", None, "A fifth of the samples, and so wider intervals.")
    ] = False,
    seed: Annotated[int, option("--seed", "N", "Draw other samples.", min=0, max=2**62)] = 1,
) -> None:
    """Measure textbook results on the emulated network. Exit status 1 if any disagrees."""
    from emulator.experiments import textbook

    with progress_bar("measuring") as progress:
        findings = textbook.validate(quick=quick, seed=seed, progress=progress)
    say_table([finding.cells() for finding in findings], labels=2)
    for claim, estimate in findings:
        if estimate.remark:
            say(f"{claim.quantity.capitalize()}, {claim.setting}: {estimate.remark}.")
    agreeing = sum(finding.agrees for finding in findings)
    say(f"{agreeing} of {len(findings)} formulas lie inside their intervals.")
    raise typer.Exit(agreeing < len(findings))
