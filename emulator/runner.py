"""The runner plans a scenario, gives it to a transport, and makes the result."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypedDict, Unpack

from emulator.errors import ScenarioError, at_key, in_file
from emulator.planning.plan import Plan
from emulator.planning.planner import make_plan
from emulator.protocols.copies import file_stems
from emulator.protocols.payload import suffix_of
from emulator.protocols.transfer import Progress
from emulator.report.recording import Recording
from emulator.results.files import (
    PathLike,
    check_report_targets,
    check_target,
    make_folder,
    with_paths,
)
from emulator.results.node import NodeResult
from emulator.results.path_conflicts import Named, check_apart, inputs_of, named, sparing
from emulator.results.run import RESULT_FORMAT, CopyRecord, RunResult, run_result
from emulator.scenario.loading import ScenarioLike, load_scenario
from emulator.scenario.settings import Scenario
from emulator.scenario.transport import NOT_ON_UDP
from emulator.threads import blocking, in_thread
from emulator.transports.capture import capturing
from emulator.transports.job import Job, Outcome
from emulator.transports.memory import run_in_memory
from emulator.transports.notices import transport_notices
from topologies.basics.graph import find_node


@dataclass(frozen=True)
class RunOptions:
    """The options say what a run writes, whether nodes get processes, and who sees progress."""

    output: Path | None = None
    report: Path | None = None
    figures: Path | None = None
    capture: Path | None = None
    processes: bool = False
    progress: Progress | None = None

    def check(self, inputs: Named, copies: Named) -> None:
        """Refuse what cannot be written before any time is spent."""
        if self.processes and (self.report or self.figures):
            raise ScenarioError(
                "--processes", "cannot go with a report, which needs all links in one process"
            )
        files = named({"--report": self.report, "--capture": self.capture})
        folders = named({"--output": self.output, "--figures": self.figures})
        check_apart(inputs, copies + files, folders)
        check_report_targets(self.report, self.figures)
        if self.output is not None:
            make_folder(self.output, "--output")
        for key, path in copies:
            check_target(path, key)
        if self.capture is not None:
            check_target(self.capture, "--capture", (".pcap",))


def _run_nodes(job: Job, options: RunOptions, only: str | None = None) -> Outcome:
    """Run all the nodes, or `only` one. Real transports are slow to import, so they load late."""
    if options.processes:
        from emulator.transports.processes import run_in_processes

        return run_in_processes(job, options.capture)
    with ExitStack() as stack:
        if options.capture is not None:
            watcher = stack.enter_context(capturing(job.plan, options.capture))
            job = replace(job, watchers=[*job.watchers, watcher])
        if job.plan.scenario.transport.kind == "memory":
            return run_in_memory(job)
        from emulator.transports.local import run_on_transport

        with sparing(inputs_of(job.plan.scenario) + named({"--capture": options.capture})):
            return run_on_transport(job, only)


def publish(
    plan: Plan, result: RunResult, outcome: Outcome, recording: Recording, options: RunOptions
) -> None:
    """Write the report and the figures that the options ask for."""
    from emulator.report.run_page import publish_run

    assert outcome.source is not None
    recording, targets = recording.with_traffic(outcome.traffic), (options.report, options.figures)
    publish_run(plan, result, outcome.source, outcome.copies, recording, *targets)


def execute(plan: Plan, options: RunOptions, stop: threading.Event) -> RunResult:
    inputs, folder = inputs_of(plan.scenario), options.output
    stems, suffix = file_stems(plan.wiring.network.sinks), suffix_of(plan.scenario.payload.file)
    copies = [("--output", folder / (stem + suffix)) for stem in stems.values()] if folder else []
    options.check(inputs, copies)
    recording = Recording(plan) if options.report or options.figures else None
    with in_file(plan.scenario._file):
        job = Job(plan, folder, [recording.watch] if recording else [], options.progress, stop)
        outcome = _run_nodes(job, options)
    assert outcome.source is not None
    result = run_result(plan, outcome.source, outcome.copies, outcome.traffic)
    result = replace(result, notices=result.notices + transport_notices(outcome))
    if recording is not None:
        with sparing(inputs + copies):
            publish(plan, result, outcome, recording, options)
    return result


def execute_node(plan: Plan, name: str, options: RunOptions) -> NodeResult:
    network, transport = plan.wiring.network, plan.scenario.transport
    with in_file(plan.scenario._file):
        key = "address" if transport.kind == "udp" else "broker"
        if getattr(transport, key) is None:
            raise ScenarioError(f"--{key}", f"is needed, since the scenario has no transport.{key}")
        with at_key("NAME"):
            name = find_node(network.graph, name)
        options.check(inputs_of(plan.scenario), [])  # only the source knows the suffix of a copy
        outcome = _run_nodes(Job(plan, options.output, (), options.progress), options, name)
    role = "source" if name == network.source else "sink" if name in network.sinks else "relay"
    path = outcome.copies[name].file if role == "sink" else None
    traffic = outcome.traffic
    counts: dict[str, Any] = traffic.counts()
    result = NodeResult(
        RESULT_FORMAT,
        name,
        role,
        outcome.delivered,
        None if path is None else str(path),
        clean_links=traffic.clean_links,
        polluted_links=traffic.polluted_links,
        notices=transport_notices(outcome),
        **counts,
    )
    if (record := outcome.source) is None:
        return result
    copies = {
        sink: CopyRecord(tally.data_bytes == record.stream_bytes and not tally.wrong, None)
        for sink, tally in zip(network.sinks, record.tallies, strict=True)
    }
    whole = run_result(plan, record, copies, traffic)
    return replace(
        result,
        notices=whole.notices + result.notices,
        transfer_seconds=whole.transfer_seconds,
        share_of_bound=whole.share_of_bound,
        sinks=whole.sinks,
    )


def _load_for_processes(scenario: ScenarioLike, settings: Mapping[str, Any]) -> Scenario:
    """Nodes in separate processes use MQTT, unless the scenario says UDP."""
    try:
        if (loaded := load_scenario(scenario, settings)).transport.kind != "memory":
            return loaded
    except ScenarioError as error:  # some keys have an effect only once MQTT is implied
        if error.cause.endswith(NOT_ON_UDP):
            raise
    return load_scenario(scenario, {"transport.kind": "mqtt", **settings})


def prepare(scenario: ScenarioLike, settings: Mapping[str, Any] | None, *, over_mqtt: bool) -> Plan:
    """Load and plan a scenario. `over_mqtt` plans for separate processes, over MQTT or UDP."""
    loaded = (_load_for_processes if over_mqtt else load_scenario)(scenario, settings or {})
    with in_file(loaded._file):
        if over_mqtt and loaded.transport.kind == "memory":
            cause = 'must be "mqtt" or "udp" for nodes in separate processes'
            raise ScenarioError("transport.kind", cause)
        return make_plan(loaded)


class _RunKeywords(TypedDict, total=False):
    settings: Mapping[str, Any]
    input: PathLike
    output: PathLike
    report: PathLike
    figures: PathLike
    capture: PathLike
    processes: bool
    progress: Progress


def _work(scenario: ScenarioLike, keywords: Mapping[str, Any], stop: threading.Event) -> RunResult:
    given = with_paths(keywords)
    settings = dict(given.pop("settings", {}))
    if "input" in given:
        settings["payload.file"] = given.pop("input")
    options = RunOptions(**given)
    return execute(prepare(scenario, settings, over_mqtt=options.processes), options, stop)


def run(scenario: ScenarioLike, **options: Unpack[_RunKeywords]) -> RunResult:
    """Send a scenario's payload over its network, and return what was measured.

    `scenario` is a path, a shipped scenario's name, a `Scenario`, or its tables as a dict. The
    keywords are the options of `ncemu run`: `settings` (dotted keys, as `--set`), `input`,
    `output`, `report`, `figures`, `capture` and `processes`; and `progress(done, total)`.

    A sink that does not get the payload is a result. Bad settings raise `ScenarioError`, and a
    failing broker or node `TransportError`.

    >>> run("butterfly-jammed", settings={"payload.size": "50 kB"}).delivered
    True
    """
    return blocking(partial(_work, scenario, options))


async def run_async(scenario: ScenarioLike, **options: Unpack[_RunKeywords]) -> RunResult:
    """Do as `run` does, without blocking the event loop. Cancelling leaves no partial file."""
    return await in_thread(partial(_work, scenario, options))
