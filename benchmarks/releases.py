"""This tree against an earlier commit, each in processes of its own that take turns."""

import os
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.measuring import faster, line

BASELINE = os.environ.get("NCEMU_BASELINE", "9919c5f")
_ROOT = Path(__file__).parents[1]
_DECODE = """
from itertools import cycle
from codec import make_code
from codec.channel import MultiplicativeChannel
code = make_code("sparse-graph", generation_size=64, payload_symbols=1400, error_rank=4, key=b"k")
rng = numpy.random.default_rng(0)
data = rng.bytes(code.data_bytes)
channel = MultiplicativeChannel(code.field, 4)
cases = cycle([(channel.transmit(code.encode(data, own), rng), own) for own in range(64)])
def work(count):
    assert all(code.decode(*next(cases)) == data for _ in range(count))
"""
_SWEEP = """
def work(count):
    (row,) = emulator.sweep({name!r}, settings={{"sweep.trials": count}})
    assert row["failures"] <= count / 50 + 1
"""
_LARGE = """
def work(count):
    sizes = {"nodes": 1000, "links": 5000} if count == 1 else {}
    assert emulator.run({"topology": {"kind": "random-dag", **sizes}}).delivered
"""
# Each does its work a first time, so that all is loaded, and then so many times on the clock.
WORK = {
    "a sweep trial of butterfly-jammed": (_SWEEP.format(name="butterfly-jammed"), 400),
    "a sweep trial of geant-turned-router": (_SWEEP.format(name="geant-turned-router"), 150),
    "1 MiB over 1,000 nodes and 5,000 links": (_LARGE, 1),
    "sparse-graph decode, 64×1400 at rank 4": (_DECODE, 600),
}
_HARNESS = """
import resource, time, numpy, emulator
{setup}
work(2)
start = time.process_time()
work({count})
print((time.process_time() - start) / {count}, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _measure(tree: Path, setup: str, count: int) -> tuple[float, float]:
    """The seconds of one piece of work, and the peak memory in MB as Linux counts it."""
    # Through a small shell, since a child's peak includes that of the process that forked it.
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c"]
    output = subprocess.check_output(
        [*command, _HARNESS.format(setup=setup, count=count)],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
    )
    seconds, kilobytes = map(float, output.split())
    return seconds, kilobytes * 1024 / 1e6


def release() -> None:
    archive = subprocess.run(["git", "archive", BASELINE], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        line(f"against commit {BASELINE}", "that commit is missing")
        return
    with TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        for name, work in WORK.items():
            turns = [[_measure(tree, *work) for tree in (_ROOT, Path(folder))] for _ in range(5)]
            (ours, our_peak), (theirs, their_peak) = (
                map(median, zip(*own, strict=True)) for own in zip(*turns, strict=True)
            )
            faster(name, ours, f"commit {BASELINE}", theirs)
            if work[1] == 1:
                line("its peak memory", f"{our_peak:.0f} MB, and {their_peak:.0f} MB then")
