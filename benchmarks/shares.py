"""The share of the flow bound that each mode carries. These are virtual times, so they repeat."""

from typing import Any

import emulator
from benchmarks.measuring import agree

_BUTTERFLY, _LOSS = {"topology": {"kind": "butterfly"}}, {"links": {"loss": 0.1}}
ROUND_TRIPS = 400


def _jam(node: str = "c", probability: float = 1) -> dict[str, Any]:
    return {"adversaries": [{"node": node, "probability": probability}]}


def _line(hops: int) -> dict[str, Any]:
    return {"topology": {"kind": "line", "hops": hops}}


NETWORKS: dict[str, dict[str, Any]] = {
    "Butterfly": _BUTTERFLY,
    "c jams": _BUTTERFLY | _jam(),
    "c jams 5% of packets": _BUTTERFLY | _jam("c", 0.05),
    "c jams 40%": _BUTTERFLY | _jam("c", 0.4),
    "10% loss": _BUTTERFLY | _LOSS,
    "10% loss, and c jams": _BUTTERFLY | _LOSS | _jam(),
    "10% loss in bursts of 8": _BUTTERFLY | {"links": {"loss": 0.1, "burst": 8}},
    "10% loss, ℓ = 128": _BUTTERFLY | _LOSS | {"code": {"generation_size": 128}},
    "Capacity 100, and c jams": _BUTTERFLY | _jam() | {"links": {"capacity": 100}},
    "Line of 1 hop, 10% loss": _line(1) | _LOSS,
    "Line of 5 hops, 10% loss": _line(5) | _LOSS,
    "Line of 2, r1 jams 70%": _line(2) | _jam("r1", 0.7),
    "Ten parallel paths, one jammed": {"topology": {"kind": "parallel", "paths": 10}}
    | _jam("p1r1"),
}


def shares() -> None:
    print("\n| Network | Flow bound | Planned | Adaptive |\n|---|---|---|---|")
    for name, scenario in NETWORKS.items():
        plan, cells = emulator.plan(scenario), []
        assert plan.flow_bound is not None and plan.transit_seconds is not None
        # The way back is no longer than the way there, and a round takes a millisecond.
        rounds = ROUND_TRIPS * 2000 * plan.transit_seconds / (4 if plan.flow_bound > 5 else 1)
        for mode in ("planned", "adaptive"):
            settings = {
                "transfer.mode": mode,
                "payload.size": round(rounds * plan.flow_bound) * 1400,
            }
            result = emulator.run(scenario, settings=settings)
            agree(result.delivered, name)
            cells.append(f"{result.share_of_bound:.0%}")
        print(f"| {name} | {plan.flow_bound:g} | {' | '.join(cells)} |", flush=True)
