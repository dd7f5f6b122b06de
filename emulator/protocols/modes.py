"""The scenario's `transfer.mode` decides which kind of transfer runs."""

from typing import Any

from emulator.planning.gossip import GossipPlan
from emulator.planning.plan import MulticastPlan
from emulator.protocols.gossip.transfer import GossipTransfer
from emulator.protocols.multicast.transfer import MulticastTransfer
from emulator.protocols.programs import ProgramTransfer
from emulator.protocols.streaming.rlnc import sliding_window
from emulator.protocols.streaming.selective_repeat import arq
from emulator.protocols.transfer import Host, Transfer
from emulator.scenario.modes import PROTOCOLS

_PROGRAM_MAKERS = {"sliding-window": sliding_window, "arq": arq}


def transfer_for(host: Host) -> Transfer[Any]:
    plan, mode = host.plan, host.plan.scenario.transfer.mode
    if isinstance(plan, MulticastPlan):
        return MulticastTransfer(host, plan)
    if isinstance(plan, GossipPlan):
        return GossipTransfer(host, plan)
    return ProgramTransfer(host, PROTOCOLS.get(mode) or _PROGRAM_MAKERS[mode](plan))
