"""The paper's setting, λ = 1/6, and the codes that are compared in it."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from emulator.experiments.counts import COLUMNS
from emulator.experiments.sweeping import sweep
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
    """One sweep point of a code over the symmetric channel in GF(256), within these limits."""
    sizes = {"generation_size": size, "payload_symbols": PAYLOAD_PER_HEADER * size}
    code: dict[str, Any] = {**CODES[name], **sizes, "error_rank": design_rank}
    (row,) = sweep({"code": code, "channel": {"rank": rank}, "sweep": limits})
    kept = COLUMNS[: COLUMNS.index("rate") + 1]
    return {"code": name, **sizes, "design_rank": design_rank, "error_rank": rank} | {
        key: row[key] for key in kept
    }


def grouped(rows: Iterable[Row], key: str) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    return groups


def column(rows: Iterable[Row], key: str) -> list[Any]:
    return [row[key] for row in rows]
