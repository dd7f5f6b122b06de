"""A report fills in a template. All text is escaped; only matplotlib's SVG goes in as it is."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from codec import Field
from emulator.report.figures import Exhibit, export, inline_svg
from emulator.results.files import replacing
from emulator.results.versions import versions
from emulator.scenario.settings import Scenario


@dataclass(frozen=True)
class Page:
    """A page holds the content of an HTML report."""

    kind: str
    headline: str
    summary: list[str]
    table: list[dict[str, str]]
    exhibits: Sequence[Exhibit]
    #: Explanations of the terms that the summary and the table use.
    terms: Sequence[str] = ()
    timeline: dict[str, Any] | None = None


def _plain(value: object) -> str:
    # A page is made to be passed on, so it gives a file's name and not the folders above it.
    return value.name if isinstance(value, Path) else str(value)


def _settings(scenario: Scenario) -> dict[str, str]:
    flat = {}
    for name, table in scenario.model_dump(exclude_none=True).items():
        entries = table.items() if isinstance(table, dict) else [("", table)]
        for key, value in entries:
            if value not in ((), {}):
                text = json.dumps(value, ensure_ascii=False, default=_plain)
                flat[f"{name}.{key}".rstrip(".")] = text
    return flat


def publish(page: Page, scenario: Scenario, report: Path | None, figures: Path | None) -> None:
    if figures is not None:
        for exhibit in page.exhibits:
            export(exhibit.figure, figures, exhibit.name)
    if report is None:
        return
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    shown = [exhibit for exhibit in page.exhibits if not exhibit.is_blank]
    html = environment.get_template("page.html").render(
        page=page,
        name=Path(scenario._file).stem if scenario._file else "scenario",
        pictures=[(exhibit, inline_svg(exhibit.figure)) for exhibit in shown],
        settings=_settings(scenario),
        versions=versions() | {"kernels": Field(256).tier},
    )
    with replacing(report) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")
