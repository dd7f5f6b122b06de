"""`open_network` opens a scenario's network for a user's program."""

from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any

from emulator.errors import in_file
from emulator.network.network import EmulatedNetwork
from emulator.network.node import Node
from emulator.planning.build import wire_as_given
from emulator.planning.codes import protocol_code
from emulator.scenario.effects import ONLY_IN_MULTICASTS, given_keys
from emulator.scenario.loading import ScenarioLike, load_scenario
from emulator.scenario.settings import Filters, Scenario
from topologies.errors import Notice, some_of

_ONLY_IN_RUNS = ("filters", "payload", "transfer", "gossip", "transport")


@asynccontextmanager
async def open_network(
    scenario: ScenarioLike, *, settings: Mapping[str, Any] | None = None
) -> AsyncIterator[EmulatedNetwork[Node]]:
    """Open a scenario's graph as it is given, with its links, failures and adversaries.

    The network maps names to nodes. It runs in virtual time under `simulate`, and in real time
    under `asyncio.run`. `settings` changes the scenario by dotted keys, as `--set` does.

    >>> from emulator import simulate
    >>> async def main():
    ...     async with open_network({"topology": {"edges": [["a", "b"]]}}) as network:
    ...         network["a"].send("b", b"hello")
    ...         message = await network["b"].receive()
    ...         return message.sender, message.data, network["b"].now
    >>> simulate(main())
    ('a', b'hello', 0.002)
    """
    loaded = load_scenario(scenario, settings)
    with in_file(loaded._file):
        wiring = wire_as_given(
            loaded.model_copy(update={"filters": Filters()}), needs_terminals=False
        )
        code = protocol_code(loaded).emulated(loaded.seed)
    blueprint = wiring.blueprint
    if unused := list(dict.fromkeys(_unused_keys(loaded))):
        notice = Notice(some_of(unused), "no effect, since an open network runs only your program")
        blueprint = replace(blueprint, notices=(*blueprint.notices, str(notice)))
    async with EmulatedNetwork(blueprint, code, loaded.seed, Node) as network:
        yield network


def _unused_keys(scenario: Scenario) -> Iterator[str]:
    yield from given_keys(scenario, ["traffic"])
    whole = {name: type(getattr(scenario, name)).model_fields for name in _ONLY_IN_RUNS}
    for name, keys in (ONLY_IN_MULTICASTS | whole).items():
        yield from (f"{name}.{key}" for key in given_keys(getattr(scenario, name), keys))
