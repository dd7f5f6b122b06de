"""The field and the codes in GF(256), on 64 packets of 1,400 symbols."""

import os
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import galois
import numpy as np

from benchmarks.measuring import agree, faster, line, medians
from benchmarks.peers import isal_product, m4rie_reduction
from codec import Field, make_code
from codec.channel import MultiplicativeChannel
from codec.field.tiers import TIER_VARIABLE, available_tiers

build = partial(make_code, generation_size=64, payload_symbols=1400, error_rank=4, key=b"bench")


def _present(rivals: dict[str, Callable[[], object] | None]) -> dict[str, float]:
    return medians({name: work for name, work in rivals.items() if work is not None})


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
    faster(f"{work_name}, {gf.tier}", times[gf.tier], peer, times.get("ISA-L"), 1)
    if not has_gfni:
        line(f"{work_name}, GFNI against ISA-L with GFNI", "this CPU has no GFNI", "≥ 1×", None)
    for tier, target in (("avx2", 50), ("portable", 15)):
        if tier in times:
            faster(f"{work_name}, {tier}", times[tier], "galois", times["galois"], target)

    agree(np.array_equal(gf.row_reduce(packets), reduced), "row_reduce")
    times = _present(
        {
            "ours": partial(gf.row_reduce, packets),
            "galois": their_packets.row_reduce,
            "M4RIE": m4rie_reduction(packets, reduced),
        }
    )
    for peer, target in (("M4RIE", 15), ("galois", 150)):
        faster("`row_reduce`, 64×1464", times["ours"], peer, times.get(peer), target)


def codes() -> None:
    rng = np.random.default_rng(0)
    rivals: dict[str, Callable[[], object]] = {}
    for scheme in ("gabidulin", "trapping", "sparse-graph"):
        code = build(scheme)
        data = rng.bytes(code.data_bytes)
        received = MultiplicativeChannel(code.field, 4).transmit(code.encode(data), rng)
        agree(code.decode(received) == data, scheme)
        rivals[f"{scheme} decode at rank 4"] = partial(code.decode, received)
    rivals["sparse-graph encode"] = partial(code.encode, data)
    rivals["galois"] = galois.GF(256)(received).row_reduce
    rivals["build"] = lambda: build("sparse-graph", key=rng.bytes(16))
    times = medians(rivals)
    for work, target in (
        ("sparse-graph decode at rank 4", 10),
        ("sparse-graph encode", 30),
        ("trapping decode at rank 4", 75),
        ("gabidulin decode at rank 4", 2),
    ):
        faster(work, times[work], "galois's row reduction", times["galois"], target)
    line(
        "building that sparse-graph code",
        f"{times['build']:.3f} s",
        "< 0.3 s",
        times["build"] < 0.3,
    )
