"""The options that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(name: str, metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **more)


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `ncemu scenarios`.")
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
    from emulator.scenario.changes import parse_assignment

    given = {key.replace("__", "."): value for key, value in more.items() if value is not None}
    return dict(map(parse_assignment, assignments or [])) | given
