"""The memory transport runs a whole network in one process, on the virtual clock."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

from emulator.network.virtual_loop import run_virtually
from emulator.planning.plan import Plan
from emulator.protocols.copies import Copy, file_stems, open_copy
from emulator.protocols.modes import transfer_for
from emulator.protocols.payload import Payload, open_payload, preamble
from emulator.protocols.transfer import Host, Progress, Watcher
from emulator.scenario.keys import filter_secret, memory_transfer_id, shared_secret, transfer_key
from emulator.transports.job import Job, Outcome


def run_in_memory(job: Job, *, seed: int | None = None, secret: bytes | None = None) -> Outcome:
    """A sweep's trial gives a `seed` of its own, and a `secret` that needs no file."""
    return run_virtually(_transfer(job, seed, secret), job.stop)


def memory_host(
    plan: Plan,
    payload: Payload,
    copies: Mapping[str, Copy],
    progress: Progress,
    watchers: Sequence[Watcher],
    secret: bytes | None = None,
) -> Host:
    """Make a host that runs all the nodes, and so has all the secrets."""
    scenario, secret = plan.scenario, secret or shared_secret(plan.scenario)
    transfer_id = memory_transfer_id(scenario.seed)
    return Host(
        plan,
        plan.wiring.network.nodes,
        scenario.seed,
        transfer_id,
        transfer_key(secret, transfer_id),
        {name: filter_secret(secret, name) for name in plan.wiring.filters},
        payload,
        copies,
        progress,
        watchers,
        codewords={},
        preamble=preamble(payload.size, payload.suffix),
    )


async def _transfer(job: Job, seed: int | None, secret: bytes | None) -> Outcome:
    sinks = job.plan.wiring.network.sinks
    with ExitStack() as stack:
        payload = stack.enter_context(open_payload(job.plan.scenario))
        copies = {
            sink: stack.enter_context(open_copy(stem, job.output))
            for sink, stem in file_stems(sinks).items()
        }
        host = memory_host(job.plan, payload, copies, job.show_progress, job.watchers, secret)
        transfer = transfer_for(host if seed is None else replace(host, seed=seed))
        async with transfer.network:
            transfer.start()
            record = await transfer.lead()
        kept = {
            sink: transfer.finish_copy(sink, is_right=not refusal)
            for sink, refusal in zip(sinks, transfer.refusals(record), strict=True)
        }
    return Outcome(transfer.traffic(), record, kept, all(copy.delivered for copy in kept.values()))
