"""This module runs some or all of a plan's nodes in this process, on a real transport."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Mapping
from contextlib import ExitStack, asynccontextmanager
from functools import partial, reduce

from emulator.errors import ScenarioError
from emulator.planning.plan import MulticastPlan, Plan
from emulator.protocols.copies import file_stems, open_copy
from emulator.protocols.payload import open_payload
from emulator.results.files import allow_open_files
from emulator.threads import cancel_all
from emulator.transports.job import Job, Outcome
from emulator.transports.mqtt.broker import broker_for
from emulator.transports.mqtt.carrier import MqttCarrier
from emulator.transports.packets import PacketFormat
from emulator.transports.session.carrier import TICK_SECONDS, Session
from emulator.transports.session.coordinator import Coordinator
from emulator.transports.session.host_load import run_on_sockets
from emulator.transports.session.member import Member
from emulator.transports.session.roles import derived_secret, given_secret
from emulator.transports.session.warm_up import warm_up
from emulator.transports.udp.carrier import UdpCarrier, check_fits
from emulator.transports.udp.port import source_address

MAX_NODES = 200


def check_size(plan: Plan, limit: int, where: str) -> None:
    if (count := len(plan.wiring.network.nodes)) > limit:
        cause = f"has {count:,} nodes in use, over the limit of {limit} {where}"
        raise ScenarioError("topology", cause)


@asynccontextmanager
async def rendezvous_for(plan: Plan, *, is_whole_run: bool) -> AsyncIterator[Session]:
    """Set up the place where the nodes meet, and yield their session."""
    transport = plan.scenario.transport
    # A run that starts all its own nodes takes a name that no other run has.
    name = transport.run_name or (secrets.token_hex(16) if is_whole_run else "")
    if transport.kind == "udp":
        if isinstance(plan, MulticastPlan):
            check_fits(PacketFormat(plan.code).coded_record_bytes, "code.payload_symbols")
        yield Session.of(plan, name, partial(UdpCarrier, source_address(transport.address)))
    else:
        async with broker_for(transport) as endpoint:
            yield Session.of(plan, name, partial(MqttCarrier, endpoint))


async def run_stations(job: Job, session: Session, nodes: Mapping[str, bytes | None]) -> Outcome:
    """Run some nodes here. `nodes` maps each to its secret, with the source first."""
    network, codewords = job.plan.wiring.network, None
    stems, stations = file_stems(network.sinks), list[Coordinator | Member]()
    with ExitStack() as stack:
        for name, secret in nodes.items():
            if name == network.source:
                assert secret is not None
                payload = stack.enter_context(open_payload(job.plan.scenario))
                stations.append(source := Coordinator(job, session, secret, payload))
                codewords = source.transfer.host.codewords
            else:
                is_sink = name in stems
                copy = stack.enter_context(open_copy(stems[name], job.output)) if is_sink else None
                stations.append(Member(job, session, name, secret, codewords, copy))
        tasks = [asyncio.ensure_future(station.run()) for station in stations]
        outcomes = asyncio.gather(*tasks)
        try:
            while not outcomes.done():
                job.check_stop()
                await asyncio.wait([outcomes], timeout=TICK_SECONDS)
            return reduce(Outcome.__add__, outcomes.result())
        finally:
            await cancel_all([*tasks, outcomes])


def run_on_transport(job: Job, only: str | None = None) -> Outcome:
    """Run all nodes, or `only` one whose peers are started separately."""
    plan, transport = job.plan, job.plan.scenario.transport
    if only is None:
        nodes = {name: derived_secret(plan, name) for name in plan.wiring.network.nodes}
    else:
        nodes = {only: given_secret(plan, only)}
    check_size(plan, MAX_NODES, where := f"over {transport.kind.upper()}")
    # The embedded broker holds the other end of each socket.
    sockets = 2 if transport.kind == "mqtt" and not transport.broker else 1
    allow_open_files(len(nodes) * sockets, f"{len(nodes)} nodes {where}")
    warm_up(plan)

    async def main() -> Outcome:
        async with rendezvous_for(plan, is_whole_run=only is None) as session:
            return await run_stations(job, session, nodes)

    return run_on_sockets(main())
