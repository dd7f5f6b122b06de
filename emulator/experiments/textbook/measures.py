"""These measurements send the textbook's settings over the emulated network to real decoders."""

import json
from collections import Counter
from collections.abc import Mapping
from math import log2
from typing import Any

from codec.code import DIGEST_BYTES
from emulator.experiments.sweeping import sweep
from emulator.experiments.textbook.estimates import Estimate, mean, share
from emulator.protocols.payload import PLACE
from emulator.results.tables import Row

Tables = Mapping[str, Any]
LINK = {"kind": "line", "hops": 1}
# Room for the digest and a few bytes; the payload has no effect on a rank.
GENERATION_BYTES = 64
# Under attack: an attempt's rounds, a packet's payload, and the trials that find the weakest code.
ROUNDS, PAYLOAD_SYMBOLS, PILOT_TRIALS = 4, 400, 5
# Trap symbols beyond the injected rank, so that no trial fails because the trap missed an error.
SPARE_TRAP = 4


def _point(tables: Tables, trials: int, seed: int) -> Row:
    (row,) = sweep({**tables, "seed": seed, "sweep": {"trials": trials}})
    return row


def _successes(row: Row) -> int:
    return int(row["trials"] - row["failures"] - row["wrong"])


def _uniform(topology: Tables, q: int, size: int) -> dict[str, Any]:
    """The scenario of textbook RLNC: uniform coefficients, and no error correction."""
    symbols = round(8 * GENERATION_BYTES / size / log2(q))
    sizes = {"generation_size": size, "payload_symbols": symbols}
    return {
        "topology": topology,
        "code": {"scheme": "plain", "field": q, **sizes},
        "source": {"coding": "uniform"},
        "relays": {"weights": "uniform"},
    }


def decoded(topology: Tables, q: int, size: int, rounds: int, trials: int, seed: int) -> Estimate:
    """Measure the share of attempts of `rounds` rounds that every sink decodes."""
    row = _point(_uniform(topology, q, size) | {"transfer": {"rounds": rounds}}, trials, seed)
    return share(_successes(row), row["trials"])


def _rounds_needed(tables: Tables, generations: int, seed: int) -> list[float]:
    size = generations * (GENERATION_BYTES - DIGEST_BYTES - PLACE.size)
    row = _point({**tables, "transfer": {"mode": "adaptive"}, "payload": {"size": size}}, 1, seed)
    return list(map(float, Counter(json.loads(row["rounds_needed"])).elements()))


def spare_packets(q: int, size: int, generations: int, seed: int) -> Estimate:
    """Measure the packets beyond ℓ that decoding takes, on a link of one packet per round."""
    needed = _rounds_needed(_uniform(LINK, q, size), generations, seed)
    return mean([packets - size for packets in needed])


def broadcast_rounds(sinks: int, loss: float, size: int, generations: int, seed: int) -> Estimate:
    names = [f"t{number}" for number in range(sinks)]
    star = {"edges": [["s", name] for name in names], "source": "s", "sinks": names}
    tables = _uniform(star, 256, size) | {"links": {"loss": loss}}
    return mean(_rounds_needed(tables, generations, seed))


def rate_under_attack(
    scheme: str, attack: str, cut: int, bad: int, trap: int, trials: int, seed: int
) -> Estimate:
    """Measure the packets of data per round when `bad` of `cut` paths are Byzantine.

    The code is the weakest that decodes, so no lower error rank would give a higher rate.
    """
    size = cut * ROUNDS
    code = {"scheme": scheme, "generation_size": size, "payload_symbols": PAYLOAD_SYMBOLS}
    code |= {"trap_size": trap} if trap else {}
    for rank in range(size // 2):
        tables = {
            "topology": {"kind": "parallel", "paths": cut, "hops": 2},
            "adversaries": [{"node": f"p{path + 1}r1", "attack": attack} for path in range(bad)],
            "code": code | {"error_rank": rank},
            "transfer": {"rounds": ROUNDS},
        }
        if _successes(_point(tables, PILOT_TRIALS, seed)):
            break
    row = _point(tables, trials, seed + 1)
    estimate = share(_successes(row), row["trials"], row["data_packets"] / ROUNDS)
    return estimate._replace(remark=f"error rank {rank} of {size}")
