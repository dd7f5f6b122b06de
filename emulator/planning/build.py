"""This module wires up a scenario: it builds the graph, models its links and places attackers."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from emulator.errors import ScenarioError, at_key
from emulator.planning.filters import chosen_filters
from emulator.planning.links import OVERRIDES, LinkSettings
from emulator.planning.placement import Finder, node_uploads, place_attackers
from emulator.planning.shares import with_useful_slots
from emulator.planning.wiring import Wiring
from emulator.scenario.settings import ORIGINS, Scenario, Topology
from topologies import Network, generate, load_catalog, read_graph
from topologies.basics.graph import Graph, normalise
from topologies.building.as_given import as_given
from topologies.building.network import build_normalised, with_sinks, without_directions
from topologies.errors import Notice, quoted, some_of
from topologies.flows.sinks import sink_flows
from topologies.generators.kinds import from_edges


def wire(scenario: Scenario) -> Wiring:
    """Wire the DAG that a multicast uses: the graph oriented, without what leads to no sink."""
    (topology, origin), links = _topology(scenario), scenario.links
    if scenario.nodes.upload or scenario.nodes.overrides:
        key = "nodes.upload" if scenario.nodes.upload else "nodes.overrides"
        raise ScenarioError(key, "has no effect on a multicast, which plans with links.rate alone")

    def build(skipped: set[int]) -> Network:
        settings.apply(skipped)
        return build_normalised(
            graph,
            source=topology.source,
            sinks=topology.sinks,
            orient=topology.edges is None,
            undirected=topology.undirected,
            subgraph=topology.subgraph,
        )

    with at_key(origin, table="topology"):
        graph = _load(topology, scenario.seed)
        settings = LinkSettings(scenario, graph, is_file=topology.file is not None)
        network = build(set())
        # Only orientation shows which overrides are for a direction that is not in use.
        if skipped := settings.against_their_link(network):
            network = build(skipped)
    finder = Finder(network, is_pruned=topology.subgraph == "fastest")
    used = {index for link in network.links for index in link.attributes[OVERRIDES]}
    for index in sorted(set(range(len(links.overrides))) - used - skipped):
        # An override may itself be the reason why orientation left its link out.
        if not {"capacity", "rate", "trace"} & links.overrides[index].model_fields_set:
            finder.unused(f"links.overrides.{index}.link")
    seconds = _round_seconds(network, settings) if links.is_in_bits else links.round
    wiring = _wired(scenario, finder, settings, seconds, all_sinks=topology.sinks == "all")
    wiring = with_useful_slots(wiring, scenario)
    return replace(wiring, notices=(*wiring.notices, *map(str, _short_queues(wiring))))


def wire_as_given(scenario: Scenario, *, needs_terminals: bool = True) -> Wiring:
    """Wire the whole graph, with its cycles and with a way back for every link."""
    topology, origin = _topology(scenario)
    # Gossip is a broadcast, so it goes to every node unless the scenario names the sinks.
    is_gossip = scenario.transfer.mode == "gossip"
    sinks = "all" if topology.sinks is None and is_gossip else topology.sinks
    with at_key(origin, table="topology"):
        graph = _load(topology, scenario.seed)
        graph = without_directions(graph) if topology.undirected else graph
        settings = LinkSettings(scenario, graph, is_file=topology.file is not None)
        settings.apply()
        network = as_given(
            graph,
            source=topology.source,
            sinks=sinks,
            undirected=topology.undirected,
            needs_terminals=needs_terminals,
        )
    finder, seconds = Finder(settings.by_direction(network)), scenario.links.round
    if scenario.links.is_in_bits:
        seconds = 1 / max(settings.speed(link.attributes) for link in finder.network.links)
    wiring = _wired(
        scenario, finder, settings, seconds, all_sinks=sinks == "all", is_mesh=is_gossip
    )
    return replace(wiring, is_dag=False)


def _topology(scenario: Scenario) -> tuple[Topology, str]:
    """The scenario's topology, and the key that gives its graph."""
    if (topology := scenario.topology) is None:
        raise ScenarioError("topology", "is needed here; only `ncemu sweep` uses a [channel] alone")
    origin = next(key for key in ORIGINS if getattr(topology, key) is not None)
    return topology, f"topology.{origin}"


def _load(topology: Topology, seed: int) -> Graph:
    if topology.kind is not None:
        return generate(topology.kind, seed=seed, **topology.arguments)
    if topology.edges is not None:
        return from_edges(topology.edges)
    if topology.file is not None:
        columns = topology.columns if isinstance(topology.columns, tuple) else None
        return read_graph(
            topology.file, format=topology.format, columns=columns, encoding=topology.encoding
        )
    if topology.catalog is not None:
        return load_catalog(topology.catalog)
    return normalise(topology.graph)


def _wired(
    scenario: Scenario,
    finder: Finder,
    settings: LinkSettings,
    seconds: float,
    *,
    all_sinks: bool,
    is_mesh: bool = False,
) -> Wiring:
    """Model the links, for rounds of so many seconds, and place the attackers and the filters."""
    network, outages = finder.network, defaultdict(list)
    for index, failure in enumerate(scenario.failures):
        for link in finder.links(failure, f"failures.{index}"):
            outages[link].append(failure.span)
    uploads = node_uploads(scenario, network)
    models = tuple(
        settings.model(link.attributes, outages.get(index, ()), seconds, uploads.get(link.tail))
        for index, link in enumerate(network.links)
    )
    settings.note_unused(network, models)
    attackers, byzantine = place_attackers(scenario, finder)
    filters = chosen_filters(scenario, finder, draws_count=is_mesh)
    if all_sinks and network.source:
        if not (honest := tuple(sink for sink in network.sinks if sink not in byzantine)):
            raise ScenarioError("topology.sinks", 'is "all", and no honest node is left')
        network = with_sinks(network, honest)
    notices = [*network.notices, *settings.notices]
    notices += _notices(scenario, finder, byzantine & set(filters))
    return Wiring(
        network,
        models,
        attackers,
        seconds,
        tuple(model.capacity for model in models),
        unit=settings.quantum * seconds / settings.packet_bits if scenario.links.has_rates else 1,
        notices=tuple(map(str, notices)),
        filters=filters,
        filtering=frozenset(filters) - byzantine,
        uploads={name: bits / settings.packet_bits for name, bits in uploads.items()},
    )


def _notices(scenario: Scenario, finder: Finder, byzantine_filters: set[str]) -> Iterator[Notice]:
    if finder.left_out:
        cause = "no effect, since the fastest subgraph leaves it out"
        yield Notice(some_of(finder.left_out), cause)
    if byzantine_filters and isinstance(scenario.filters.nodes, tuple | int):
        names = some_of([quoted(name) for name in sorted(byzantine_filters)])
        yield Notice("filters.nodes", f"a Byzantine node does not filter: {names}")
    if scenario.channel is not None:
        yield Notice("channel", "no effect here; only `ncemu sweep` sends over a channel model")


def _round_seconds(network: Network, settings: LinkSettings) -> float:
    """A round is a packet's time on the fastest link, or through the min-cut if that is slower."""
    speeds = [settings.speed(link.attributes) for link in network.links]
    fastest = max(speeds)
    flows = sink_flows(network, (), [speed / fastest for speed in speeds]).values()
    least = max(min(flow.min_cut for flow in flows), min(speeds) / fastest)
    return 1 / (fastest * min(1, least))


def _short_queues(wiring: Wiring) -> Iterator[Notice]:
    """Warn of queues that overflow because a node hands a link a whole round's packets at once."""
    pairs = zip(wiring.models, wiring.widths, strict=True)
    short = [slots for model, slots in pairs if model.queue is not None and model.queue < slots - 1]
    if short:
        text = f"{len(short):,} links get more packets in a round than they can hold, and drop some"
        yield Notice("links.queue", f"{text}; a queue of {max(short) - 1:,} would hold them")
