"""Encoding and decoding time against N, beside the paper's N³ and N⁴."""

import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from codec import Code, DecodeError, make_code
from codec.channel import SymmetricChannel
from emulator.experiments.paper.common import (
    CODES,
    PAYLOAD_PER_HEADER,
    Measurement,
    column,
    grouped,
)
from emulator.randomness import stream
from emulator.report.figures import log_scale
from emulator.report.marks import GUIDE, Mark
from emulator.results.tables import Row

FITTED = 3
# The processor time that a pass spends on each size, at least, in encoding and again in decoding.
LEAST_SECONDS = 0.15
SIZES = {
    "sparse-graph": (16, 32, 64, 128, 256, 512, 1024),
    "sparse-graph, ensemble, message passing": (12, 24, 48, 96, 192),
}
PAPER_EXPONENTS = {"encode": 3, "decode": 4}


def _code(name: str, size: int) -> Code:
    return make_code(
        "sparse-graph",
        generation_size=size,
        payload_symbols=PAYLOAD_PER_HEADER * size,
        error_rank=size // 4,
        **CODES[name],
    )


def _one_pass(code: Code, number: int) -> Row:
    """Mean processor times. Every decoding meets a new error, so that it can reuse nothing."""
    rng = stream("complexity", code.generation_size, number)
    data, channel = rng.bytes(code.data_bytes), SymmetricChannel(code.field, code.error_rank)
    encodings, start = 0, time.process_time()
    while (encoding := time.process_time() - start) < LEAST_SECONDS:
        packets = code.encode(data, number)
        encodings += 1
    repeats, decoded, decoding = 0, 0, 0.0
    while decoding < LEAST_SECONDS:
        received, start = channel.transmit(packets, rng), time.process_time()
        with suppress(DecodeError):
            decoded += code.decode(received, number) == data
        decoding += time.process_time() - start
        repeats += 1
    seconds = {"encode_seconds": encoding / encodings, "decode_seconds": decoding / repeats}
    return {"repeats": repeats, "decoded": decoded} | seconds


def _measure(name: str, sizes: tuple[int, ...], passes: int) -> list[Row]:
    """Each pass takes all sizes, so that a slow spell of the machine does not tilt the fit."""
    codes = [_code(name, size) for size in sizes]
    timed = [[_one_pass(code, number) for code in codes] for number in range(passes)]
    rows = [
        {"code": name, "N": code.packet_symbols, "kernels": code.field.tier}
        | {key: sum(column(own, key)) for key in ("repeats", "decoded")}
        | {key: min(column(own, key)) for key in ("encode_seconds", "decode_seconds")}
        for code, own in zip(codes, zip(*timed, strict=True), strict=True)
    ]
    for work, exponent in PAPER_EXPONENTS.items():
        lengths, seconds = (np.log(column(rows[-FITTED:], key)) for key in ("N", f"{work}_seconds"))
        fitted = float(np.polyfit(lengths, seconds, deg=1)[0])
        for row in rows:
            row |= {f"{work}_exponent_fitted": fitted, f"{work}_exponent_paper": exponent}
    return rows


def measurements(quick: bool) -> Iterator[Measurement]:
    for name, sizes in SIZES.items():
        yield partial(_measure, name, sizes[:-1] if quick else sizes, 3)


def plot(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(9.5, 4.8), layout="constrained")
    for place, (work, exponent) in enumerate(PAPER_EXPONENTS.items(), start=1):
        axes = figure.add_subplot(
            1,
            2,
            place,
            xlabel="packet length N",
            ylabel="processor seconds a generation",
            title=work,
        )
        for index, (name, own) in enumerate(grouped(rows, "code").items()):
            lengths, seconds = np.array(column(own, "N")), column(own, f"{work}_seconds")
            label = f"{name}: N^{own[0][f'{work}_exponent_fitted']:.1f}"
            style = Mark.numbered(index, len(SIZES)).of_scheme(name).points(joined=True)
            axes.plot(lengths, seconds, label=label, **style)
            slope = seconds[-1] * (lengths[-FITTED:] / lengths[-1]) ** exponent
            axes.plot(lengths[-FITTED:], slope, ":", color=GUIDE)
        axes.plot([], [], ":", color=GUIDE, label=f"the paper's bound: N^{exponent}")
        log_scale(axes, "x")
        log_scale(axes, "y")
        axes.set_xticks(column(grouped(rows, "code")["sparse-graph"], "N"))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16))
    figure.suptitle(f"λ = 1/6, ω = 1/4, GF(256); exponents fitted to the {FITTED} largest sizes")
    return figure
