"""Timing rivals in turns, and printing a comparison."""

import time
from collections.abc import Callable, Mapping
from statistics import median

SAMPLE_SECONDS = 0.03


def _seconds(work: Callable[[], object], calls: int) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - start) / calls


def medians(
    rivals: Mapping[str, Callable[[], object]], turns: int = 21, *, is_long: bool = False
) -> dict[str, float]:
    """Seconds a call. Rivals take turns, so that a machine's changing speed hits all alike."""
    calls = dict.fromkeys(rivals, 1)
    if not is_long:
        for name, work in rivals.items():
            work()
            calls[name] = max(1, round(SAMPLE_SECONDS / _seconds(work, 1)))
    samples = [
        {name: _seconds(work, calls[name]) for name, work in rivals.items()} for _ in range(turns)
    ]
    return {name: median(sample[name] for sample in samples) for name in rivals}


def agree(holds: object, what: str) -> None:
    if not holds:
        raise SystemExit(f"outputs disagree: {what}")


def _time(seconds: float) -> str:
    return f"{seconds * 1e6:,.1f} µs" if seconds < 0.1 else f"{seconds:.2f} s"


def line(work: str, measured: str) -> None:
    print(f"| {work} | {measured} |", flush=True)


def faster(work: str, ours: float, peer: str, theirs: float | None) -> None:
    if theirs is None:
        line(work, f"{_time(ours)}; {peer} is missing")
    else:
        line(work, f"{_time(ours)}: **{theirs / ours:.3g}×** {peer} ({_time(theirs)})")
