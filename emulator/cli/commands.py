"""The commands and their options. Each imports what it needs, so that `--help` is quick."""

import threading
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from emulator.cli.terminal import exit_statuses, note, progress_bar, say, say_json, say_table
from emulator.results.versions import VERSION

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _option(name: str, metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **more)


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `ncemu scenarios`.")
]
Settings = Annotated[
    list[str] | None,
    _option("--set", "KEY=VALUE", "Change a key, such as links.loss=0.1. May be repeated."),
]
AsJson = Annotated[bool, _option("--json", None, "Print one JSON document and nothing else.")]
Input = Annotated[Path | None, _option("--input", "FILE", "Send this file as the payload.")]
Copies = Annotated[
    Path | None, _option("--output", "DIR", "Write each sink's copy here, once it is whole.")
]
Report = Annotated[Path | None, _option("--report", "FILE.html", "Write a self-contained report.")]
Figures = Annotated[
    Path | None, _option("--figures", "DIR", "Write the report's figures as SVG, PDF and PNG.")
]
Capture = Annotated[
    Path | None, _option("--capture", "FILE.pcap", "Record each packet that arrives.")
]


def _settings(assignments: list[str] | None, **more: object) -> dict[str, Any]:
    from emulator.scenario.changes import parse_assignment

    given = {key.replace("__", "."): value for key, value in more.items() if value is not None}
    return dict(map(parse_assignment, assignments or [])) | given


def _show_version(is_asked: bool) -> None:
    if is_asked:
        say(f"ncemu {VERSION}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, _option("--version", None, "Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    """Study network coding under attack. Start with: ncemu run butterfly-jammed

    Exit status: 0 done; 1 some sink lacks the payload; 2 bad input; 3 the environment failed.
    """


@app.command()
def run(
    scenario: ScenarioName,
    settings: Settings = None,
    input_file: Input = None,
    output: Copies = None,
    report: Report = None,
    figures: Figures = None,
    capture: Capture = None,
    processes: Annotated[
        bool, _option("--processes", None, "Run each node as a process, over MQTT.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Send a payload over a scenario's network."""
    with exit_statuses(as_json):
        from emulator.cli.summaries import show_run
        from emulator.runner import RunOptions, execute, prepare

        made = prepare(scenario, _settings(settings, payload__file=input_file), over_mqtt=processes)
        if made.warning:
            note(f"warning: {made.warning}")
        with progress_bar("sending") as progress:
            options = RunOptions(output, report, figures, capture, processes, progress)
            result = execute(made, options, threading.Event())
        if as_json:
            say_json(result.to_dict())
        else:
            show_run(result)
            say(*(f"Wrote {path}." for path in (report, figures, capture) if path))
    raise typer.Exit(not result.delivered)


@app.command()
def plan(
    scenario: ScenarioName,
    settings: Settings = None,
    withstand: Annotated[
        int, _option("--withstand", "Z", "Give the code for any Z bad links.")
    ] = 1,
    draw: Annotated[
        Path | None, _option("--draw", "FILE", "Draw the network as PNG, SVG or PDF.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show a network's flows, weak spots and code, without sending."""
    with exit_statuses(as_json):
        from emulator import survey
        from emulator.cli.summaries import show_plan

        result = survey.plan(scenario, settings=_settings(settings), withstand=withstand, draw=draw)
        if as_json:
            say_json(result.to_dict())
        else:
            show_plan(result)


@app.command()
def sweep(
    scenario: ScenarioName,
    output: Annotated[Path, _option("--output", "FILE.csv", "The results, a row a point.")],
    settings: Settings = None,
    workers: Annotated[int | None, _option("--workers", "N", "Use N local processes.")] = None,
    scheduler: Annotated[
        str | None, _option("--scheduler", "ADDRESS", "Use a Dask cluster.")
    ] = None,
    report: Report = None,
    figures: Figures = None,
) -> None:
    """Measure failure rates over a grid of settings. The same command resumes."""
    with exit_statuses():
        from emulator.experiments.sweeping import SweepOptions, run_sweep
        from emulator.results.wording import point_rows, reasons
        from emulator.scenario.loading import load_scenario

        loaded = load_scenario(scenario, _settings(settings))
        with progress_bar("sweeping") as progress:
            options = SweepOptions(output, report, figures, workers, scheduler, progress)
            rows = run_sweep(loaded, options, threading.Event(), note)
        varied = list(loaded.sweep.vary)
        say_table(point_rows(rows, varied), labels=len(varied))
        say(
            *reasons(rows, varied),
            *(f"Wrote {path}." for path in (output, report, figures) if path),
        )


@app.command()
def replay(
    scenario: ScenarioName,
    point: Annotated[
        str | None, _option("--point", "HASH", "A row's settings column, or its start.")
    ] = None,
    trial: Annotated[
        int | None,
        _option("--trial", "N", "The trial; the first failure if left out.", min=0, max=10**12),
    ] = None,
    settings: Settings = None,
) -> None:
    """Run one trial of a sweep again, and show what each sink saw."""
    with exit_statuses():
        from emulator.cli.summaries import show_trial
        from emulator.experiments.replay import replay_trial
        from emulator.scenario.loading import load_scenario

        show_trial(*replay_trial(load_scenario(scenario, _settings(settings)), point, trial))


@app.command()
def node(
    scenario: ScenarioName,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The node to run.")],
    broker: Annotated[
        str | None, _option("--broker", "URL", "mqtt://host:port, unless the scenario names it.")
    ] = None,
    settings: Settings = None,
    input_file: Input = None,
    output: Copies = None,
    capture: Capture = None,
    as_json: AsJson = False,
) -> None:
    """Run one node over MQTT. Start every node, in any order, with the same settings."""
    with exit_statuses(as_json):
        from emulator.runner import RunOptions, execute_node, prepare

        changes = _settings(settings, payload__file=input_file, transport__broker=broker)
        made = prepare(scenario, changes, over_mqtt=True)
        with progress_bar("sending") as progress:
            result = execute_node(
                made, name, RunOptions(output, capture=capture, progress=progress)
            )
        if as_json:
            say_json(asdict(result))
        else:
            outcome = "delivered" if result.delivered else "not delivered"
            say(
                f"{result.role} {result.node}: {outcome}"
                + (f", in {result.file}" if result.file else "")
            )
    raise typer.Exit(not result.delivered)


@app.command()
def paper(
    output: Annotated[Path, _option("--output", "DIR", "Where the figures and their CSV data go.")],
    quick: Annotated[
        bool, _option("--quick", None, "Fewer and smaller trials: seconds, not minutes.")
    ] = False,
) -> None:
    """Measure and plot the claims of the paper."""
    with exit_statuses():
        from emulator.experiments.paper import reproduce

        with progress_bar("measuring") as progress:
            names = reproduce(output, quick=quick, progress=progress)
        say(*(f"Wrote {output / name}.csv, .png, .svg and .pdf." for name in names))


@app.command()
def scenarios(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Print this one, to copy.")
    ] = None,
) -> None:
    """List the shipped scenarios, or print one."""
    with exit_statuses():
        from emulator.scenario.loading import find_scenario, shipped_scenarios

        if name is not None:
            say(*find_scenario(name).read_text(encoding="utf-8").splitlines())
            return
        for own, path in shipped_scenarios().items():
            say(f"{own:<22}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")


@app.command()
def catalog(
    text: Annotated[
        str, typer.Argument(metavar="[TEXT]", help="Only names that contain this.")
    ] = "",
) -> None:
    """List the real backbones that topology.catalog can name."""
    with exit_statuses():
        from emulator.errors import ScenarioError
        from topologies import catalog_names, load_catalog

        graphs = {
            name: load_catalog(name)
            for name in catalog_names()
            if text.casefold() in name.casefold()
        }
        if not graphs:
            raise ScenarioError("catalog", f"no name contains {text!r}")
        say_table(
            [
                {"name": name, "nodes": str(len(graph)), "links": str(graph.size())}
                for name, graph in graphs.items()
            ]
        )


@app.command()
def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from emulator.scenario.schema import json_schema

    say_json(json_schema())
