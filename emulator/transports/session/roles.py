"""A node's role decides which secret it needs: the shared one, a filter's own, or none."""

import os
import re

from emulator.errors import ScenarioError
from emulator.planning.plan import Plan
from emulator.scenario.keys import filter_secret, shared_secret

FILTER_VARIABLE = "NCEMU_FILTER_KEY"


def _needs_shared_secret(plan: Plan, name: str) -> bool:
    network = plan.wiring.network
    attacks = [attacker.attack for attacker in plan.wiring.attackers_at.get(name, ())]
    return "insider" in attacks or name == network.source or name in network.sinks


def is_relay_filter(plan: Plan, name: str) -> bool:
    """Whether the node holds a filter's secret, and not the shared one."""
    return name in plan.wiring.filtering and not _needs_shared_secret(plan, name)


def derived_secret(plan: Plan, name: str) -> bytes | None:
    """Derive this node's secret, if it needs one, in a process that has the shared one."""
    if is_relay_filter(plan, name):
        return filter_secret(shared_secret(plan.scenario), name)
    return shared_secret(plan.scenario) if _needs_shared_secret(plan, name) else None


def given_secret(plan: Plan, name: str) -> bytes | None:
    """Find the secret of a node that runs alone. A filter's may be in the environment."""
    if not is_relay_filter(plan, name):
        return derived_secret(plan, name)
    advice = f"the 64 hexadecimal digits that `ncemu filter-key` prints for {name!r}"
    if text := os.environ.get(FILTER_VARIABLE, "").strip():
        if not re.fullmatch("[0-9a-fA-F]{64}", text):
            raise ScenarioError(FILTER_VARIABLE, f"must be {advice}")
        return bytes.fromhex(text)
    try:
        return derived_secret(plan, name)
    except ScenarioError as error:
        raise ScenarioError(FILTER_VARIABLE, f"is needed: {advice} ({error})") from None
