"""The commands that measure published results."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import option
from emulator.cli.terminal import exit_statuses, progress_bar, say, say_table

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


@commands.command()
def validate(
    quick: Annotated[
        bool, option("--quick", None, "A fifth of the samples, and so wider intervals.")
    ] = False,
    seed: Annotated[int, option("--seed", "N", "Draw other samples.", min=0, max=2**62)] = 1,
) -> None:
    """Measure textbook results on the emulated network. Exit status 1 if any disagrees."""
    with exit_statuses():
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
