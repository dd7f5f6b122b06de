"""Encoding and decoding time against N, beside the paper's N³ and N⁴."""

import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from statistics import median

import numpy as np
from matplotlib.figure import Figure

from codec import DecodeError, make_code
from codec.channel import SymmetricChannel
from emulator.experiments.paper.common import (
    CODES,
    PAYLOAD_PER_HEADER,
    Measurement,
    column,
    grouped,
)
from emulator.randomness import stream
from emulator.report.figures import log_scale, series_style
from emulator.results.tables import Row

FITTED = 3
SIZES = {
    "sparse-graph": (16, 32, 64, 128, 256, 512, 1024),
    "sparse-graph, ensemble, message passing": (16, 32, 64, 96, 128, 192),
}
PAPER_EXPONENTS = {"encode": 3, "decode": 4}


def _times(name: str, size: int, repeats: int) -> Row:
    rank, rng = size // 4, stream("complexity", size)
    code = make_code(
        "sparse-graph",
        generation_size=size,
        payload_symbols=PAYLOAD_PER_HEADER * size,
        error_rank=rank,
        **CODES[name],
    )
    encoding, decoding, decoded = [], [], 0
    for generation in range(repeats):
        data = rng.bytes(code.data_bytes)
        start = time.perf_counter()
        packets = code.encode(data, generation)
        encoding.append(time.perf_counter() - start)
        received = SymmetricChannel(code.field, rank).transmit(packets, rng)
        start = time.perf_counter()
        with suppress(DecodeError):
            decoded += code.decode(received, generation) == data
        decoding.append(time.perf_counter() - start)
    return {
        "code": name,
        "N": code.packet_symbols,
        "kernels": code.field.tier,
        "repeats": repeats,
        "decoded": decoded,
        "encode_seconds": median(encoding),
        "decode_seconds": median(decoding),
    }


def _measure(name: str, sizes: tuple[int, ...], repeats: int) -> list[Row]:
    rows = [_times(name, size, repeats) for size in sizes]
    for work, exponent in PAPER_EXPONENTS.items():
        lengths, seconds = (np.log(column(rows[-FITTED:], key)) for key in ("N", f"{work}_seconds"))
        fitted = float(np.polyfit(lengths, seconds, deg=1)[0])
        for row in rows:
            row |= {f"{work}_exponent_fitted": fitted, f"{work}_exponent_paper": exponent}
    return rows


def measurements(quick: bool) -> Iterator[Measurement]:
    for name, sizes in SIZES.items():
        yield partial(_measure, name, sizes[:-3] if quick else sizes, 3)


def plot(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(9.5, 4.8), layout="constrained")
    for place, (work, exponent) in enumerate(PAPER_EXPONENTS.items(), start=1):
        axes = figure.add_subplot(
            1, 2, place, xlabel="packet length N", ylabel="seconds a generation", title=work
        )
        for index, (name, own) in enumerate(grouped(rows, "code").items()):
            lengths, seconds = np.array(column(own, "N")), column(own, f"{work}_seconds")
            label = f"{name}: N^{own[0][f'{work}_exponent_fitted']:.1f}"
            axes.plot(lengths, seconds, label=label, **series_style(index))
            slope = seconds[-1] * (lengths[-FITTED:] / lengths[-1]) ** exponent
            axes.plot(lengths[-FITTED:], slope, ":", color="#444444")
        axes.plot([], [], ":", color="#444444", label=f"the paper's bound: N^{exponent}")
        log_scale(axes, "x")
        log_scale(axes, "y")
        axes.set_xticks(column(grouped(rows, "code")["sparse-graph"], "N"))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16))
    figure.suptitle(f"λ = 1/6, ω = 1/4, GF(256); exponents fitted to the {FITTED} largest sizes")
    return figure
