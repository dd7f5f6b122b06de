"""The emulator runs, plans and sweeps scenarios, and opens their networks for your programs.

Only the names in `__all__` are public. They load on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emulator.coding.relays import Relay, register_relay
    from emulator.errors import ScenarioError, TransportError
    from emulator.experiments.sweeping import sweep, sweep_async
    from emulator.network.attacks import Attack, register_attack
    from emulator.network.packet import Packet
    from emulator.network.virtual_loop import simulate
    from emulator.opening import open_network
    from emulator.plan_report import plan
    from emulator.results.plan import PlanResult
    from emulator.results.run import RunResult
    from emulator.runner import run, run_async
    from emulator.scenario.loading import load_scenario
    from emulator.scenario.modes import register_protocol
    from emulator.scenario.settings import Scenario
    from emulator.streams import open_stream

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
    "open_network",
    "open_stream",
    "plan",
    "register_attack",
    "register_protocol",
    "register_relay",
    "run",
    "run_async",
    "simulate",
    "sweep",
    "sweep_async",
]
_HOMES = {
    "errors": ("ScenarioError", "TransportError"),
    "experiments.sweeping": ("sweep", "sweep_async"),
    "network.attacks": ("Attack", "register_attack"),
    "network.packet": ("Packet",),
    "coding.relays": ("Relay", "register_relay"),
    "network.virtual_loop": ("simulate",),
    "opening": ("open_network",),
    "scenario.modes": ("register_protocol",),
    "results.plan": ("PlanResult",),
    "plan_report": ("plan",),
    "results.run": ("RunResult",),
    "runner": ("run", "run_async"),
    "scenario.loading": ("load_scenario",),
    "scenario.settings": ("Scenario",),
    "streams": ("open_stream",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"emulator.{module}"), name)
    raise AttributeError(f"module 'emulator' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
