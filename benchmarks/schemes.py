"""The table that helps to pick a scheme."""

from contextlib import suppress

import numpy as np

from benchmarks.codes import build, decoding, encoding
from benchmarks.measuring import agree, medians
from codec import DecodeError
from codec.channel import MultiplicativeChannel
from codec.keystream import KEPT_GENERATIONS

TRIALS = {"sparse-graph": 2000, "trapping": 2000, "gabidulin": 100, "plain": 200}


def schemes() -> None:
    print("\n| Scheme | q | s | Rate | Failures at rank s | Encode, MB/s | Decode, MB/s |")
    print("|---|---|---|---|---|---|---|")
    rng = np.random.default_rng(0)
    protected = [(name, 256, rank) for rank in (4, 16, 32) for name in list(TRIALS)[:3]]
    for scheme, order, rank in [
        ("plain", 256, 0),
        *protected,
        ("sparse-graph", 2, 16),
        ("trapping", 2, 16),
    ]:
        try:
            code = build(scheme, error_rank=rank, field=order)
        except ValueError:
            print(f"| {scheme} | {order} | {rank} | 0 | no such code | | |")
            continue
        data, decoded = rng.bytes(code.data_bytes), 0
        sent = code.encode(data)
        for _ in range(TRIALS[scheme]):
            received = MultiplicativeChannel(code.field, rank).transmit(sent, rng)
            with suppress(DecodeError):
                agree(code.decode(received) == data, scheme)
                decoded += 1
        receptions = min(TRIALS[scheme] // 10, 2 * KEPT_GENERATIONS)
        times = medians({"encode": encoding(code), "decode": decoding(code, receptions)}, 7)
        speeds = " | ".join(f"{len(data) / seconds / 1e6:.3g}" for seconds in times.values())
        failures = f"{TRIALS[scheme] - decoded:,} of {TRIALS[scheme]:,}"
        print(
            f"| {scheme} | {order} | {rank} | {code.rate:.3f} | {failures} | {speeds} |", flush=True
        )
