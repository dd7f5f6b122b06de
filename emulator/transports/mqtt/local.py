"""Running some or all of a plan's nodes in this process."""

import asyncio
import secrets
from collections.abc import Mapping
from contextlib import ExitStack
from functools import reduce
from operator import add

from emulator.errors import ScenarioError
from emulator.planning.plan import Plan
from emulator.results.files import allow_open_files
from emulator.transfer.copies import open_copy
from emulator.transfer.payload import open_payload
from emulator.transfer.sink import Truth
from emulator.transports.job import Job, Outcome
from emulator.transports.mqtt.broker import broker_for
from emulator.transports.mqtt.node_station import NodeStation
from emulator.transports.mqtt.roles import derived_secret, given_secret
from emulator.transports.mqtt.source_station import SourceStation
from emulator.transports.mqtt.station import Station
from emulator.transports.mqtt.tasks import cancel_all, first_of, run_on_sockets
from emulator.transports.mqtt.venue import TICK_SECONDS, Venue
from emulator.transports.mqtt.warming import warm_up

MAX_NODES = 200


def check_size(plan: Plan, limit: int, where: str) -> None:
    if (count := len(plan.wiring.network.nodes)) > limit:
        raise ScenarioError(
            "topology", f"has {count:,} nodes in use, over the limit of {limit} {where}"
        )


async def run_stations(job: Job, nodes: Mapping[str, bytes | None], venue: Venue) -> Outcome:
    """`nodes` has each one's secret, in the network's order: so the source, if any, is first."""
    plan, network = job.plan, job.plan.wiring.network
    stations: list[Station] = []
    truth: Truth | None = None
    with ExitStack() as stack:
        for name, secret in nodes.items():
            if name == network.source:
                assert secret is not None
                payload = stack.enter_context(open_payload(plan.scenario))
                source = SourceStation(job, venue, secret, payload)
                stations.append(source)
                truth = source.source.codeword
            else:
                is_sink = name in network.sinks
                copy = (
                    stack.enter_context(open_copy(network.sinks, name, job.output))
                    if is_sink
                    else None
                )
                stations.append(NodeStation(job, name, venue, secret, copy, truth))
        tasks = [asyncio.ensure_future(station.run()) for station in stations]

        async def gathered() -> Outcome:
            return reduce(add, await asyncio.gather(*tasks))

        try:
            return await first_of(gathered(), _heed_stop(job))
        finally:
            await cancel_all([*tasks])


async def _heed_stop(job: Job) -> None:
    while True:
        job.check_stop()
        await asyncio.sleep(TICK_SECONDS)


def fresh_name(plan: Plan) -> str:
    """A run that starts all its own nodes takes a name that no other run has."""
    return plan.scenario.transport.run_name or secrets.token_hex(16)


def _run_here(job: Job, nodes: Mapping[str, bytes | None], run_name: str) -> Outcome:
    plan, transport = job.plan, job.plan.scenario.transport
    check_size(plan, MAX_NODES, "over MQTT")
    # The embedded broker holds the other end of each socket.
    allow_open_files(len(nodes) * (1 if transport.broker else 2), f"{len(nodes)} nodes over MQTT")
    warm_up(plan)

    async def main() -> Outcome:
        async with broker_for(transport) as endpoint:
            return await run_stations(job, nodes, Venue.of(plan, endpoint, run_name))

    return run_on_sockets(main())


def run_over_mqtt(job: Job) -> Outcome:
    nodes = {name: derived_secret(job.plan, name) for name in job.plan.wiring.network.nodes}
    return _run_here(job, nodes, fresh_name(job.plan))


def run_one_node(job: Job, name: str) -> Outcome:
    run_name = job.plan.scenario.transport.run_name or ""
    return _run_here(job, {name: given_secret(job.plan, name)}, run_name)
