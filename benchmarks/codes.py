"""The field and the codes on packets of 1,400 bytes: 64 of them, in GF(256), unless stated."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count, cycle
from unittest.mock import patch

import galois
import numpy as np

from benchmarks.measuring import agree, faster, line, medians
from benchmarks.peers import isal_product, m4rie_reduction
from codec import Code, DecodeError, Field, make_code
from codec.channel import MultiplicativeChannel, error_ranks
from codec.field.tiers import TIER_VARIABLE, available_tiers
from codec.keystream import KEPT_GENERATIONS

build = partial(make_code, generation_size=64, payload_symbols=1400, error_rank=4, key=b"bench")


def _present(rivals: dict[str, Callable[[], object] | None]) -> dict[str, float]:
    return medians({name: work for name, work in rivals.items() if work is not None})


def encoding(code: Code) -> Callable[[], object]:
    """Each call encodes a new generation, whose secrets the code has yet to derive."""
    data, generations = np.random.default_rng(0).bytes(code.data_bytes), count()
    return lambda: code.encode(data, next(generations))


def decoding(code: Code, receptions: int = 2 * KEPT_GENERATIONS) -> Callable[[], object]:
    """Each call decodes the next of some generations, each with its own error of the code's rank.

    By default they are too many for the code to keep their secrets.
    """
    rng, decodable = np.random.default_rng(0), []
    data, channel = rng.bytes(code.data_bytes), MultiplicativeChannel(code.field, code.error_rank)
    generations = count()
    while len(decodable) < receptions:
        generation = next(generations)
        received = channel.transmit(code.encode(data, generation), rng)
        with suppress(DecodeError):
            agree(code.decode(received, generation) == data, code.scheme)
            decodable.append((received, generation))
    turns = cycle(decodable)
    return lambda: code.decode(*next(turns))


def field() -> None:
    gf, oracle, rng = Field(256), galois.GF(256), np.random.default_rng(0)
    a, b, packets = gf.random(rng, 64, 64), gf.random(rng, 64, 1400), gf.random(rng, 64, 1464)
    left, right, their_packets = oracle(a), oracle(b), oracle(packets)
    product, reduced = np.array(left @ right), np.array(their_packets.row_reduce())

    rivals = {"galois": lambda: left @ right, "ISA-L": isal_product(a, b, product)}
    for tier in available_tiers():
        with patch.dict(os.environ, {TIER_VARIABLE: tier}):
            rivals[tier] = work = partial(Field(256).matmul, a, b)
        agree(np.array_equal(work(), product), tier)
    times = _present(rivals)
    work_name = "`matmul`, 64×64 by 64×1400"
    has_gfni = any(tier.startswith("gfni") for tier in available_tiers())
    peer = "ISA-L with GFNI" if has_gfni else "ISA-L without GFNI"
    faster(f"{work_name}, {gf.tier}", times[gf.tier], peer, times.get("ISA-L"))
    for tier in ("avx2", "portable"):
        if tier in times:
            faster(f"{work_name}, {tier}", times[tier], "galois", times["galois"])

    agree(np.array_equal(gf.row_reduce(packets), reduced), "row_reduce")
    times = _present(
        {
            "ours": partial(gf.row_reduce, packets),
            "galois": their_packets.row_reduce,
            "M4RIE": m4rie_reduction(packets, reduced),
        }
    )
    for peer in ("M4RIE", "galois"):
        faster("`row_reduce`, 64×1464", times["ours"], peer, times.get(peer))


def codes() -> None:
    rng = np.random.default_rng(0)
    rivals = {
        f"{scheme} decode at rank 4": decoding(build(scheme))
        for scheme in ("gabidulin", "trapping", "sparse-graph")
    }
    code = build("sparse-graph")
    rivals["sparse-graph decode, the same error space again"] = decoding(code, receptions=1)
    rivals["sparse-graph encode"] = encoding(code)
    sent = code.encode(rng.bytes(code.data_bytes))
    received = MultiplicativeChannel(code.field, 4).transmit(sent, rng)
    rivals["galois"] = galois.GF(256)(received).row_reduce
    rivals["build"] = lambda: build("sparse-graph", key=rng.bytes(16))
    times = medians(rivals)
    for work in (own for own in rivals if own not in ("galois", "build")):
        faster(work, times[work], "galois's row reduction", times["galois"])
    line(
        "building that sparse-graph code",
        f"{times['build']:.3f} s",
    )
    _other_fields()
    _generations()


def _other_fields() -> None:
    trapping = {
        order: build("trapping", generation_size=32, payload_symbols=11200 // bits, field=order)
        for order, bits in ((256, 8), (65536, 16), (16, 4), (2, 1))
    }
    times = medians({str(order): decoding(code) for order, code in trapping.items()})
    speeds = {order: code.data_bytes / times[str(order)] for order, code in trapping.items()}
    for order in (65536, 16, 2):
        slower = speeds[256] / speeds[order]
        line(
            f"trapping decode in GF({order}), 32 packets at rank 4",
            f"{speeds[order] / 1e6:.3g} MB/s: **1/{slower:.2g}** of GF(256)",
        )


def _generations() -> None:
    """The codec's share of a transfer with the default sizes, beside one product of those sizes."""
    sized, rng = partial(build, generation_size=32), np.random.default_rng(0)
    jammed = partial(sized, "sparse-graph", error_rank=16, trap_size=20)
    named = {"plain": sized("plain"), "rank 16": jammed(), "rank 16, masked": jammed(masked=True)}
    rivals = {}
    for name, code in named.items():
        rivals[f"encode 32×1400, {name}"] = encoding(code)
        rivals[f"decode 32×1400, {name}"] = decoding(code)
    gf, sent = code.field, code.encode(rng.bytes(code.data_bytes))
    received = MultiplicativeChannel(gf, 16).transmit(sent, rng)
    agree(error_ranks(gf, sent, received) == (16, 16), "error_ranks")
    rivals["measuring the true ranks, 32×1400 at rank 16"] = partial(
        error_ranks, gf, sent, received
    )
    times = medians({**rivals, "product": partial(gf.matmul, gf.random(rng, 32, 32), sent)})
    for work in rivals:
        share = times[work] / times["product"]
        line(work, f"{times[work] * 1e6:,.0f} µs: **{share:.2g}** products of 32 packets")
