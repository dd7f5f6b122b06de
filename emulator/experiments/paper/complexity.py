"""This study times encoding and decoding against packet length N, beside the paper's N³ and N⁴."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from statistics import geometric_mean

import numpy as np
from matplotlib.figure import Figure

from codec import DecodeError, make_code
from codec.channel import SymmetricChannel
from emulator.experiments.paper import common
from emulator.randomness import stream
from emulator.report.figures import legend_below, log_scale
from emulator.report.marks import GUIDE
from emulator.results.tables import Row

# Fixed costs dominate the small sizes, so exponents are fitted to this many of the largest.
FITTED = 4
# A pass spends at least SLICE processor seconds on each size, which is well above the clock's
# resolution. Passes repeat until their budget is spent.
SLICE, BUDGET, QUICK_BUDGET = 0.05, 12, 2
SIZES = {
    "sparse-graph": (16, 32, 64, 128, 256, 512, 1024),
    "sparse-graph, ensemble, message passing": (12, 24, 48, 96, 192),
}
PAPER_EXPONENTS = {"encode": 3, "decode": 4}


class _Timer:
    """Measures the mean processor time of one code's encoding or decoding, over a slice."""

    def __init__(self, name: str, size: int) -> None:
        sizes = {"generation_size": size, "payload_symbols": common.PAYLOAD_PER_HEADER * size}
        settings: Row = common.CODES[name] | sizes
        self.code = code = make_code("sparse-graph", error_rank=size // 4, **settings)
        self._rng = stream("complexity", size)
        self._data = self._rng.bytes(code.data_bytes)
        self._packets = code.encode(self._data, 0)
        self.repeats = self.decoded = 0

    def encode(self) -> float:
        count, start = 0, time.process_time()
        while (spent := time.process_time() - start) < SLICE:
            self.code.encode(self._data, 0)
            count += 1
        return spent / count

    def decode(self) -> float:
        """Each decoding gets a new error, so that the decoder can reuse nothing."""
        channel = SymmetricChannel(self.code.field, self.code.error_rank)
        count, spent = 0, 0.0
        while spent < SLICE:
            received = channel.transmit(self._packets, self._rng)
            start = time.process_time()
            with suppress(DecodeError):
                self.decoded += self.code.decode(received, 0) == self._data
            spent += time.process_time() - start
            count += 1
        self.repeats += count
        return spent / count


def _in_turns(timers: list[Callable[[], float]], budget: float) -> list[float]:
    """Time all sizes in every pass, since a shared machine's speed drifts, and take the means.

    The least time would favour the small sizes, which fit into a fast spell.
    """
    timers[0]()  # compiles the kernels
    passes: list[list[float]] = []
    end = time.process_time() + budget
    while time.process_time() < end:
        passes.append([timer() for timer in timers])
    return [geometric_mean(timings) for timings in zip(*passes, strict=True)]


def _measure(name: str, sizes: tuple[int, ...], budget: float) -> list[Row]:
    timers = [_Timer(name, size) for size in sizes]
    encoding = _in_turns([timer.encode for timer in timers], budget)
    decoding = _in_turns([timer.decode for timer in timers], budget)
    rows: list[Row] = [
        {
            "code": name,
            "N": timer.code.packet_symbols,
            "kernels": timer.code.field.tier,
            "repeats": timer.repeats,
            "decoded": timer.decoded,
            "encode_seconds": encode,
            "decode_seconds": decode,
        }
        for timer, encode, decode in zip(timers, encoding, decoding, strict=True)
    ]
    for work, exponent in PAPER_EXPONENTS.items():
        lengths, seconds = np.log([(row["N"], row[f"{work}_seconds"]) for row in rows[-FITTED:]]).T
        fitted = float(np.polyfit(lengths, seconds, deg=1)[0])
        for row in rows:
            row |= {f"{work}_exponent_fitted": fitted, f"{work}_exponent_paper": exponent}
    return rows


def measurements(quick: bool) -> Iterator[common.Measurement]:
    for name, sizes in SIZES.items():
        yield partial(_measure, name, *((sizes[:-1], QUICK_BUDGET) if quick else (sizes, BUDGET)))


def plot(rows: list[Row]) -> Figure:
    title = f"λ = 1/6 and ω = 1/4 in GF(256). Exponents are fitted to the {FITTED} largest sizes."
    labels = "packet length N (symbols)", "processor seconds per generation"
    (figure, panels), codes = common.two_panels(title, *labels), common.curves(rows, "code", "N")
    for axes, (work, exponent) in zip(panels, PAPER_EXPONENTS.items(), strict=True):
        for code in codes:
            seconds, largest = code.column(f"{work}_seconds"), code.x[-FITTED:]
            label = f"{code.label}: N^{code.rows[0][f'{work}_exponent_fitted']:.1f}"
            axes.plot(code.x, seconds, label=label, **code.mark.points(joined=True))
            axes.plot(largest, seconds[-1] * (largest / largest[-1]) ** exponent, ":", color=GUIDE)
        axes.plot([], [], ":", color=GUIDE, label=f"the slope of the paper's bound: N^{exponent}")
        log_scale(axes, "x")
        log_scale(axes, "y")
        axes.set(title=f"Time to {work}", xticks=codes[0].x)
        legend_below(axes)
    return figure
