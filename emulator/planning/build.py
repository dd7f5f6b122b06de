"""Wiring up a scenario: its graph, its links and its attackers."""

import inspect
from collections import defaultdict
from dataclasses import replace

from emulator.errors import ScenarioError, at_key
from emulator.network.relays import RELAYS
from emulator.planning.filters import chosen_filters
from emulator.planning.links import OVERRIDES, LinkSettings
from emulator.planning.placement import UNUSED, Finder, place_attackers
from emulator.planning.shares import periodic, steps_a_round, usable
from emulator.planning.wiring import Wiring
from emulator.scenario.settings import ORIGINS, Scenario, Topology
from topologies import Network, build_network, generate, load_catalog, read_graph
from topologies.basics.graph import Graph, normalise
from topologies.flows.sinks import sink_flows
from topologies.generators.kinds import GENERATORS, from_edges


def wire(scenario: Scenario) -> Wiring:
    topology, code = scenario.topology, scenario.code
    if topology is None:
        raise ScenarioError("topology", "is needed here; only `ncemu sweep` uses a [channel] alone")
    origin = next(key for key in ORIGINS if getattr(topology, key) is not None)
    with at_key(f"topology.{origin}", table="topology"):
        graph = _load(topology, scenario.seed)
    packet_bits = (code.generation_size + code.payload_symbols) * (code.field - 1).bit_length()
    settings = LinkSettings(scenario.links, packet_bits)
    settings.apply(graph)
    with at_key(f"topology.{origin}", table="topology"):
        network = build_network(
            graph,
            source=topology.source,
            sinks=topology.sinks,
            orient=origin != "edges",
            undirected=topology.undirected,
        )
    used = {index for link in network.links for index in link.attributes[OVERRIDES]}
    for index in set(range(len(scenario.links.overrides))) - used:
        # An override may itself be the reason why orientation left its link out.
        if not {"capacity", "rate"} & scenario.links.overrides[index].model_fields_set:
            raise ScenarioError(f"links.overrides.{index}.link", UNUSED)

    finder = Finder(graph, network)
    outages = defaultdict(list)
    for index, failure in enumerate(scenario.failures):
        for link in finder.links(failure, f"failures.{index}"):
            outages[link].append(failure.span)
    seconds = scenario.links.round if scenario.links.rate is None else _round(network, settings)
    models = tuple(
        settings.model(link.attributes, outages[index], seconds)
        for index, link in enumerate(network.links)
    )
    has_rates = scenario.links.has_rates
    attackers, turned = place_attackers(scenario, finder)
    filters = chosen_filters(scenario.filters, finder)
    wiring = Wiring(
        network,
        models,
        attackers,
        seconds,
        tuple(model.capacity for model in models),
        unit=settings.quantum * seconds / packet_bits if has_rates else 1,
        filters=filters,
        filtering=frozenset(filters) - turned,
    )
    is_adaptive = scenario.transfer.mode == "adaptive"
    return _with_useful_slots(wiring, scenario) if is_adaptive or has_rates else wiring


def _load(topology: Topology, seed: int) -> Graph:
    if topology.kind is not None:
        taken = inspect.signature(GENERATORS[topology.kind]).parameters
        parameters = {key: value for key, value in topology.parameters.items() if key in taken}
        return normalise(generate(topology.kind, seed=seed, **parameters))
    if topology.edges is not None:
        return normalise(from_edges(topology.edges))
    if topology.file is not None:
        return read_graph(topology.file)
    if topology.catalog is not None:
        return load_catalog(topology.catalog)
    return normalise(topology.graph)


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
