"""Compiling or loading the engine's loops, before any clock or timeout runs."""

import numpy as np

from codec import Field
from emulator.network.link import Links
from emulator.network.node import Node
from emulator.network.packet import Attempt, Burst, Ports, Train
from emulator.network.relays import Buffered, RelayContext
from emulator.planning.plan import Plan


def warm_up(plan: Plan) -> None:
    """Take one packet through a relay and a link. No plug-in sees it."""
    field, ports, burst = Field(plan.code.field), Ports({0: 1}), Burst(Attempt(0), 1)
    node = Node(RelayContext("", field, 2, 1, ports, ports, 0, {}, 0), Buffered, 1)
    row, places = field.zeros(2), ports.places(0, 1)
    sent = node.receive(Train.of(burst, ports, places, np.zeros(1), [row], row), 0.0)
    assert sent is not None
    Links(plan.wiring.table, field.order, 0).transmit(sent)
    ports.are_open(burst, places)
    field.prefix_ranks(sent.symbols)
