"""`ncemu paper` measures the paper's claims on real decoders. Each module makes one figure."""

from collections.abc import Callable
from pathlib import Path

from emulator.experiments.paper import complexity, evolution, failures, rates
from emulator.report.figures import export, styled
from emulator.results.files import make_folder
from emulator.results.tables import write_table

STUDIES = {
    "rates": rates,
    "density-evolution": evolution,
    "failures": failures,
    "complexity": complexity,
}


def reproduce(folder: Path, *, quick: bool, progress: Callable[[int, int], None]) -> list[str]:
    """Write each study's CSV and figure, and return their names."""
    make_folder(folder, "--output")
    tasks = {name: list(study.measurements(quick)) for name, study in STUDIES.items()}
    done, total = 0, sum(map(len, tasks.values()))
    for name, study in STUDIES.items():
        rows = []
        for measure in tasks[name]:
            rows += [row | {"format": 1} for row in measure()]
            progress(done := done + 1, total)
        write_table(folder / f"{name}.csv", rows)
        with styled():
            export(study.plot(rows), folder, name)
    return list(STUDIES)
