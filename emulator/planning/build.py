"""Wiring up a scenario: its graph, its links and its attackers."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from emulator.errors import ScenarioError, at_key
from emulator.network.relays import RELAYS
from emulator.planning.filters import chosen_filters
from emulator.planning.links import OVERRIDES, LinkSettings
from emulator.planning.placement import Finder, place_attackers
from emulator.planning.shares import periodic, steps_a_round, usable
from emulator.planning.wiring import Wiring
from emulator.scenario.settings import ORIGINS, Scenario, Topology
from topologies import Network, generate, load_catalog, read_graph
from topologies.basics.graph import Graph, normalise
from topologies.building.network import build_normalised
from topologies.errors import Notice, quoted, some_of
from topologies.flows.sinks import sink_flows
from topologies.generators.kinds import from_edges


def wire(scenario: Scenario) -> Wiring:
    topology, code, links = scenario.topology, scenario.code, scenario.links
    if topology is None:
        raise ScenarioError("topology", "is needed here; only `ncemu sweep` uses a [channel] alone")
    packet_bits = (code.generation_size + code.payload_symbols) * (code.field - 1).bit_length()
    network, settings, skipped = _network(scenario, topology, packet_bits)
    finder = Finder(network, is_pruned=topology.subgraph == "fastest")
    used = {index for link in network.links for index in link.attributes[OVERRIDES]}
    for index in sorted(set(range(len(links.overrides))) - used - skipped):
        # An override may itself be the reason why orientation left its link out.
        if not {"capacity", "rate"} & links.overrides[index].model_fields_set:
            finder.unused(f"links.overrides.{index}.link")
    outages = defaultdict(list)
    for index, failure in enumerate(scenario.failures):
        for link in finder.links(failure, f"failures.{index}"):
            outages[link].append(failure.span)
    seconds = links.round if links.rate is None else _round(network, settings)
    models = tuple(
        settings.model(link.attributes, outages[index], seconds)
        for index, link in enumerate(network.links)
    )
    settings.note_idle(network, models)
    attackers, turned = place_attackers(scenario, finder)
    filters = chosen_filters(scenario.filters, finder)
    notices = [
        *network.notices,
        *settings.notices,
        *_notices(scenario, finder, turned & set(filters)),
    ]
    wiring = Wiring(
        network,
        models,
        attackers,
        seconds,
        tuple(model.capacity for model in models),
        unit=settings.quantum * seconds / packet_bits if links.has_rates else 1,
        notices=tuple(map(str, notices)),
        filters=filters,
        filtering=frozenset(filters) - turned,
    )
    is_adaptive = scenario.transfer.mode == "adaptive"
    return _with_useful_slots(wiring, scenario) if is_adaptive or links.has_rates else wiring


def _network(
    scenario: Scenario, topology: Topology, packet_bits: int
) -> tuple[Network, LinkSettings, set[int]]:
    """With the overrides that turned out to be for a direction that is not in use."""
    origin = next(key for key in ORIGINS if getattr(topology, key) is not None)

    def build(skipped: set[int]) -> Network:
        settings.apply(skipped)
        return build_normalised(
            graph,
            source=topology.source,
            sinks=topology.sinks,
            orient=origin != "edges",
            undirected=topology.undirected,
            subgraph=topology.subgraph,
        )

    with at_key(f"topology.{origin}", table="topology"):
        graph = _load(topology, scenario.seed)
        settings = LinkSettings(scenario.links, packet_bits, graph, is_file=origin == "file")
        network = build(set())
        skipped = settings.against_their_link(network)
        return build(skipped) if skipped else network, settings, skipped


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


def _notices(scenario: Scenario, finder: Finder, turned_filters: set[str]) -> Iterator[Notice]:
    if finder.spared:
        yield Notice(some_of(finder.spared), "no effect, since the fastest subgraph leaves it out")
    if turned_filters and scenario.filters.nodes != "all":
        names = some_of([quoted(name) for name in sorted(turned_filters)])
        yield Notice("filters.nodes", f"a node that has turned does not filter: {names}")
    if scenario.channel is not None:
        yield Notice("channel", "no effect here; only `ncemu sweep` sends over a channel model")


def _round(network: Network, settings: LinkSettings) -> float:
    """A packet's time on the fastest link, or through the min-cut if that is slower."""
    speeds = [settings.speed(link.attributes) for link in network.links]
    flows = sink_flows(network, (), [speed / max(speeds) for speed in speeds]).values()
    least = max(min(own.min_cut for own in flows), min(speeds) / max(speeds))
    return 1 / (max(speeds) * min(1, least))


def _with_useful_slots(wiring: Wiring, scenario: Scenario) -> Wiring:
    relays, steps = RELAYS[scenario.relays.kind].plans_as, 1.0
    shares = usable(wiring.network, wiring.shares, wiring.min_cut)
    if scenario.transfer.mode == "adaptive" and scenario.links.rate is None:
        size = scenario.code.generation_size
        steps = steps_a_round(shares, wiring.min_cut, size, mixes=relays == "buffered")
    shares = [share / steps for share in shares]
    if relays == "routing":
        shares = [periodic(share) for share in shares]
    return replace(wiring, shares=tuple(shares), steps=steps)
