"""Every setting must have an effect, so these checks refuse unused keys and unknown names."""

from collections.abc import Iterable, Iterator

from codec.schemes import SCHEMES
from emulator.coding.relays import RELAYS
from emulator.errors import ScenarioError
from emulator.network.attacks import ATTACKS
from emulator.scenario.changes import grid, key_path
from emulator.scenario.modes import MULTICASTS, mode_names
from emulator.scenario.settings import CodeSettings, Scenario
from emulator.scenario.transport import NOT_ON_UDP, Transport
from emulator.scenario.values import Table
from topologies.basics.text import did_you_mean
from topologies.errors import quoted
from topologies.generators.kinds import GENERATORS

#: A rule names a table, those of its keys that would have no effect, and the reason.
_Rule = tuple[str, Iterable[str], str]

SCHEME_OPTIONS = ("trap_size", "orientation", "graph", "decoder", "degrees", "masked")
_NOT_IN_TRIALS = ("transport", "transfer.key_file", "sweep", "format")
# A planned trial is one attempt at one generation, and any other a whole transfer.
_ONLY_IN_TRANSFERS = (
    "payload",
    "transfer.retries",
    "transfer.feedback_delay",
    "transfer.feedback_loss",
    "transfer.patience",
    "transfer.flush",
    "traffic",
)
ONLY_IN_MULTICASTS: dict[str, tuple[str, ...]] = {
    "topology": ("subgraph",),
    "source": ("coding", "density"),
    "relays": ("kind", "weights", "wait"),
    "transfer": ("flush", "retries", "rounds", "feedback_delay", "feedback_loss"),
}
_NETWORK = (
    "topology",
    "links",
    "nodes",
    "failures",
    "source",
    "relays",
    "filters",
    "adversaries",
    "traffic",
    "transfer",
    "gossip",
)


def check_effects(scenario: Scenario) -> None:
    """Refuse a key that neither this scenario nor any point of its sweep would use."""
    unused, not_in_trials = None, {*_NOT_IN_TRIALS, *_ONLY_IN_TRANSFERS}
    _check_names(scenario)
    for _, point in grid(scenario):
        if point.transfer.mode != "planned":
            not_in_trials = set(_NOT_IN_TRIALS)
        here = _unused_keys(point)
        unused = here if unused is None else {key: unused[key] for key in unused if key in here}
    for key, why in (unused or {}).items():
        raise ScenarioError(key, f"has no effect {why}")
    for key in scenario.sweep.vary:
        path = key_path(key)
        if path[0] in not_in_trials or ".".join(path[:2]) in not_in_trials:
            raise ScenarioError("sweep.vary", f"{key} has no effect on a trial")
        if scenario.channel and path[0] in _NETWORK and not scenario.topology:
            raise ScenarioError("sweep.vary", f"{key} has no effect on a [channel]")


def code_options(settings: CodeSettings) -> dict[str, object]:
    """Return the settings, other than "auto", that the chosen scheme takes."""
    return {
        key: getattr(settings, key)
        for key in given_keys(settings, SCHEME_OPTIONS)
        if key in SCHEMES[settings.scheme].options
        and (key != "degrees" or settings.graph == "ensemble")
    }


def _known(key: str, name: str, names: Iterable[str]) -> None:
    if name not in names:
        hint = did_you_mean(name, names) or f"; choose from {', '.join(names)}"
        raise ScenarioError(key, f"unknown name {quoted(name)}{hint}")


def given_keys(table: Table, keys: Iterable[str]) -> list[str]:
    """Return those of the keys that the user has set to something other than "auto"."""
    given = (key for key in keys if key in table.model_fields_set)
    return [key for key in given if getattr(table, key) not in ("auto", None)]


def _check_names(scenario: Scenario) -> None:
    if scenario.topology is not None and scenario.topology.kind is not None:
        _known("topology.kind", scenario.topology.kind, GENERATORS)
    _known("code.scheme", scenario.code.scheme, SCHEMES)
    _known("relays.kind", scenario.relays.kind, RELAYS)
    _known("transfer.mode", scenario.transfer.mode, mode_names())
    for index, adversary in enumerate(scenario.adversaries):
        _known(f"adversaries.{index}.attack", adversary.attack, ATTACKS)


def _unused_keys(scenario: Scenario) -> dict[str, str]:
    """Return each key that is set but would have no effect, with the reason."""
    _check_names(scenario)
    return {
        f"{name}.{key}".lstrip("."): why
        for name, keys, why in _rules(scenario)
        for key in given_keys(getattr(scenario, name) if name else scenario, keys)
    }


def _rules(scenario: Scenario) -> Iterator[_Rule]:
    """Yield the rules that apply to this scenario."""
    topology, code, transport = scenario.topology, scenario.code, scenario.transport
    if topology is None:
        yield "", (*_NETWORK, "payload", "transport"), "without a [topology]"
    elif topology.kind is None:
        yield "topology", topology.parameters, "without topology.kind"
    else:
        unused = [key for key in topology.parameters if key not in topology.arguments]
        yield "topology", unused, f"on the {topology.kind} topology"

    if topology is not None and topology.file is None:
        names = ["columns"] * isinstance(topology.columns, tuple)
        yield "topology", ["format", "encoding", *names], "without topology.file"

    scheme = SCHEMES[code.scheme]
    unused = [key for key in SCHEME_OPTIONS if key not in scheme.options]
    if not scheme.corrects_errors and code.error_rank != 0:
        unused.append("error_rank")
    yield "code", unused, f"on the {code.scheme} scheme"
    if "degrees" in scheme.options and code.graph != "ensemble":
        yield "code", ["degrees"], 'unless code.graph is "ensemble"'

    links = scenario.links
    graph_may_have_loss = topology is not None and (topology.file or topology.graph is not None)
    if not (graph_may_have_loss or any(values.loss for values in (links, *links.overrides))):
        yield "links", ["burst"], "without loss"
    if links.rate is not None:
        yield "links", ["capacity", "round"], "beside links.rate"
    if not scenario.filters.nodes:
        yield "filters", ["symbols", "check_time"], "without filters.nodes"
    if scenario.relays.kind == "routing":
        yield "relays", ["weights"], "on routing relays"
    loses_reports = scenario.transfer.feedback_loss or transport.kind != "memory"
    if scenario.transfer.mode == "planned" and not loses_reports:
        yield "transfer", ["patience"], "on a planned transfer that loses no reports"
    yield from _mode_rules(scenario)
    if scenario.payload.file is not None:
        yield "payload", ["size"], "beside payload.file"
    yield from _transport_rules(transport)
    if scenario.channel is not None and scenario.channel.kind == "snc":
        yield "channel", ["surplus", "errors", "full_rank"], "on the snc channel"


def _mode_rules(scenario: Scenario) -> Iterator[_Rule]:
    mode = scenario.transfer.mode
    if mode not in MULTICASTS:
        for name, keys in ONLY_IN_MULTICASTS.items():
            yield name, keys, f"on the {mode} protocol"
    if mode != "gossip":
        yield "gossip", ["strategy"], 'unless transfer.mode is "gossip"'
        yield "filters", ["check_time"], 'unless transfer.mode is "gossip"'
        if mode not in MULTICASTS:
            yield "filters", ["nodes", "symbols"], f"on the {mode} protocol"
    if mode in ("planned", "gossip"):
        streaming = 'set transfer.mode to "adaptive", "sliding-window" or "arq"'
        yield "", ["traffic"], f"on a {mode} transfer, which carries no stream; {streaming}"
        yield "transfer", ["flush"], f"on a {mode} transfer"


def _transport_rules(transport: Transport) -> Iterator[_Rule]:
    if transport.kind != "udp":
        yield "transport", ["address"], 'unless transport.kind is "udp"'
    if transport.kind == "memory":
        yield "transport", ["broker", "ca_file"], 'unless transport.kind is "mqtt"'
        yield "transport", ["timeout", "run_name"], 'unless transport.kind is "mqtt" or "udp"'
    elif transport.kind == "udp":
        yield "transport", ["broker", "ca_file"], NOT_ON_UDP
    elif not (transport.broker or "").startswith("mqtts"):
        yield "transport", ["ca_file"], "without an mqtts:// broker"
