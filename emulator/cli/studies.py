"""The commands that measure published results."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import option
from emulator.cli.terminal import (
    exit_statuses,
    progress_bar,
    say,
)

commands = typer.Typer()


@commands.command()
def paper(
    output: Annotated[Path, option("--output", "DIR", "Where the figures and their CSV data go.")],
    quick: Annotated[
        bool, option("--quick", None, "Fewer and smaller trials: seconds, not minutes.")
    ] = False,
) -> None:
    """Measure and plot the claims of the paper."""
    with exit_statuses():
        from emulator.experiments.paper import reproduce

        with progress_bar("measuring") as progress:
            names = reproduce(output, quick=quick, progress=progress)
        say(*(f"Wrote {output / name}.csv, .png, .svg and .pdf." for name in names))
