"""Networks under attack: scenarios, runs, plans and sweeps.

Only the names in `__all__` are public. They load on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emulator.errors import ScenarioError, TransportError
    from emulator.experiments.sweeping import sweep, sweep_async
    from emulator.network.attacks import Attack, register_attack
    from emulator.network.packet import Packet
    from emulator.network.relays import Relay, register_relay
    from emulator.results.run import RunResult
    from emulator.results.survey import PlanResult
    from emulator.runner import run, run_async
    from emulator.scenario.loading import load_scenario
    from emulator.scenario.settings import Scenario
    from emulator.survey import plan

__all__ = [
    "Attack",
    "Packet",
    "PlanResult",
    "Relay",
    "RunResult",
    "Scenario",
    "ScenarioError",
    "TransportError",
    "load_scenario",
    "plan",
    "register_attack",
    "register_relay",
    "run",
    "run_async",
    "sweep",
    "sweep_async",
]
_HOMES = {
    "errors": ("ScenarioError", "TransportError"),
    "experiments.sweeping": ("sweep", "sweep_async"),
    "network.attacks": ("Attack", "register_attack"),
    "network.packet": ("Packet",),
    "network.relays": ("Relay", "register_relay"),
    "results.survey": ("PlanResult",),
    "survey": ("plan",),
    "results.run": ("RunResult",),
    "runner": ("run", "run_async"),
    "scenario.loading": ("load_scenario",),
    "scenario.settings": ("Scenario",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"emulator.{module}"), name)
    raise AttributeError(f"module 'emulator' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
