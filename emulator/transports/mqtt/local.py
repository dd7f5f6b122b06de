"""Running some or all of a plan's nodes in this process."""

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import ExitStack
from functools import reduce
from operator import add

from emulator.errors import ScenarioError
from emulator.planning.plan import Plan
from emulator.scenario.keys import shared_secret
from emulator.transfer.copies import open_copy
from emulator.transfer.payload import open_payload
from emulator.transfer.sink import Truth
from emulator.transports.job import Job, Outcome
from emulator.transports.mqtt.broker import broker_for
from emulator.transports.mqtt.node_station import NodeStation
from emulator.transports.mqtt.source_station import SourceStation
from emulator.transports.mqtt.station import Station, Venue
from emulator.transports.mqtt.tasks import cancel_all, run_on_sockets

MAX_NODES = 200


def check_size(plan: Plan, limit: int, where: str) -> None:
    if (count := len(plan.wiring.network.nodes)) > limit:
        raise ScenarioError(
            "topology", f"has {count:,} nodes in use, over the limit of {limit} {where}"
        )


def needs_key(plan: Plan, name: str) -> bool:
    network = plan.wiring.network
    is_insider = any(
        placed.attack == "insider" for placed in plan.wiring.attackers_at.get(name, ())
    )
    return is_insider or name == network.source or name in network.sinks


async def run_stations(job: Job, names: Sequence[str], venue: Venue) -> Outcome:
    """`names` are in the network's order, so the source, if it is among them, comes first."""
    plan, network = job.plan, job.plan.wiring.network
    check_size(plan, MAX_NODES, "over MQTT")
    stations: list[Station] = []
    truth: Truth | None = None
    with ExitStack() as stack:
        for name in names:
            if name == network.source:
                payload = stack.enter_context(open_payload(plan.scenario))
                source = SourceStation(job, venue, shared_secret(plan.scenario), payload)
                stations.append(source)
                truth = source.source.codeword
            else:
                secret = shared_secret(plan.scenario) if needs_key(plan, name) else None
                is_sink = name in network.sinks
                copy = (
                    stack.enter_context(open_copy(network.sinks, name, job.output))
                    if is_sink
                    else None
                )
                stations.append(NodeStation(job, name, venue, secret, copy, truth))
        tasks = [asyncio.ensure_future(station.run()) for station in stations]
        try:
            return reduce(add, await asyncio.gather(*tasks))
        finally:
            await cancel_all([*tasks])


def fresh_name(plan: Plan) -> str:
    """A run that starts all its own nodes takes a name that no other run has."""
    return plan.scenario.transport.run_name or secrets.token_hex(16)


def run_over_mqtt(job: Job) -> Outcome:
    async def main() -> Outcome:
        async with broker_for(job.plan.scenario.transport) as endpoint:
            venue = Venue.of(job.plan, endpoint, fresh_name(job.plan))
            return await run_stations(job, job.plan.wiring.network.nodes, venue)

    return run_on_sockets(main())


def run_one_node(job: Job, name: str) -> Outcome:
    async def main() -> Outcome:
        transport = job.plan.scenario.transport
        async with broker_for(transport) as endpoint:
            return await run_stations(
                job, [name], Venue.of(job.plan, endpoint, transport.run_name or "")
            )

    return run_on_sockets(main())
