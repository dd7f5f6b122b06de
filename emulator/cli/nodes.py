"""The commands for nodes on separate machines."""

from dataclasses import asdict
from typing import Annotated

import typer

from emulator.cli.options import (
    AsJson,
    Capture,
    Copies,
    Input,
    ScenarioName,
    Settings,
    changes_of,
    option,
)
from emulator.cli.terminal import (
    exit_statuses,
    progress_bar,
    say,
    say_json,
)

commands = typer.Typer()


@commands.command()
def node(
    scenario: ScenarioName,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The node to run.")],
    broker: Annotated[
        str | None, option("--broker", "URL", "mqtt://host:port, unless the scenario names it.")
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

        changes = changes_of(settings, payload__file=input_file, transport__broker=broker)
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
