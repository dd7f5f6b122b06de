"""The studies share the paper's setting, λ = 1/6, the codes to compare, and a figure layout."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulator.experiments.counts import COLUMNS
from emulator.experiments.sweeping import sweep
from emulator.report.marks import marked
from emulator.report.plots import Series
from emulator.results.tables import Row

PAYLOAD_PER_HEADER = 5
Measurement = Callable[[], list[Row]]

CODES: dict[str, dict[str, Any]] = {
    "sparse-graph": {},
    "sparse-graph, ensemble": {"graph": "ensemble"},
    "sparse-graph, ensemble, rows": {"graph": "ensemble", "orientation": "rows"},
    "sparse-graph, ensemble, message passing": {"graph": "ensemble", "decoder": "message-passing"},
    "trapping": {"scheme": "trapping"},
    "gabidulin": {"scheme": "gabidulin"},
    "plain": {"scheme": "plain"},
}


def on_the_channel(name: str, size: int, design_rank: int, rank: int, **limits: int) -> Row:
    """Measure a code on the symmetric channel in GF(256), as one sweep point with these limits."""
    sizes = {"generation_size": size, "payload_symbols": PAYLOAD_PER_HEADER * size}
    code: dict[str, Any] = {**CODES[name], **sizes, "error_rank": design_rank}
    (row,) = sweep({"code": code, "channel": {"rank": rank}, "sweep": limits})
    kept = {key: row[key] for key in COLUMNS[: COLUMNS.index("rate") + 1]}
    return {"code": name, **sizes, "design_rank": design_rank, "error_rank": rank, **kept}


def curves(rows: Sequence[Row], key: str, x: str) -> list[Series]:
    """Make a curve along the column `x` for each value of the column `key`."""
    found = []
    for value, mark in marked(dict.fromkeys(row[key] for row in rows)).items():
        points = [row for row in rows if row[key] == value]
        style = mark.of_scheme(value) if key == "code" else mark
        found.append(Series(str(value), style, np.array([row[x] for row in points]), points))
    return found


def two_panels(title: str, x: str, y: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9.5, 4.8), layout="constrained")
    figure.suptitle(title)
    return figure, [figure.add_subplot(1, 2, place, xlabel=x, ylabel=y) for place in (1, 2)]
