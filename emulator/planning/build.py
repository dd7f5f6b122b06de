"""Wiring up a scenario: its graph, and the values of its links."""

import inspect
import math
from collections import defaultdict
from typing import Any

from emulator.errors import ScenarioError, at_key
from emulator.network.link import LinkModel
from emulator.planning.placement import UNUSED, Finder, link_ends, place_attackers
from emulator.planning.wiring import Wiring
from emulator.scenario.settings import (
    ORIGINS,
    Links,
    LinkValues,
    Scenario,
    Topology,
)
from topologies import build_network, generate, load_catalog, read_graph
from topologies.basics.graph import Graph, normalise
from topologies.generators.kinds import GENERATORS, from_edges

_OVERRIDES = "ncemu_overrides"


def wire(scenario: Scenario) -> Wiring:
    topology = scenario.topology
    if topology is None:
        raise ScenarioError("topology", "is needed here; only `ncemu sweep` uses a [channel] alone")
    origin = next(key for key in ORIGINS if getattr(topology, key) is not None)
    with at_key(f"topology.{origin}", table="topology"):
        graph = _load(topology, scenario.seed)
    _set_link_values(graph, scenario.links)
    with at_key(f"topology.{origin}", table="topology"):
        network = build_network(
            graph,
            source=topology.source,
            sinks=topology.sinks,
            orient=origin != "edges",
            undirected=topology.undirected,
        )
    used = {index for link in network.links for index in link.attributes.get(_OVERRIDES, ())}
    for index in set(range(len(scenario.links.overrides))) - used:
        # An override may itself be the reason why orientation left its link out.
        if "capacity" not in scenario.links.overrides[index].model_fields_set:
            raise ScenarioError(f"links.overrides.{index}.link", UNUSED)

    finder = Finder(graph, network)
    outages = defaultdict(list)
    for index, failure in enumerate(scenario.failures):
        for link in finder.links(failure, f"failures.{index}"):
            outages[link].append((failure.at, math.inf if failure.until is None else failure.until))
    models = tuple(
        LinkModel(
            **{key: link.attributes[key] for key in LinkValues.model_fields},
            outages=tuple(outages[index]),
        )
        for index, link in enumerate(network.links)
    )
    for model in models:
        if model.burst is not None and model.burst * (1 - model.loss) < model.loss < 1:
            least = model.loss / (1 - model.loss)
            raise ScenarioError(
                "links.burst", f"must be at least {least:.3g} at loss {model.loss:g}"
            )
    return Wiring(network, models, place_attackers(scenario, finder))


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


def _set_link_values(graph: Graph, links: Links) -> None:
    """An override beats the graph's own value, which beats the default."""
    edges: list[dict[str, Any]] = [attributes for _, _, attributes in graph.edges(data=True)]
    for key, field in LinkValues.model_fields.items():
        value, is_read = getattr(links, key), key in ("capacity", "loss", "delay")
        lacking = [edge for edge in edges if not (is_read and key in edge)]
        if edges and not lacking and value != field.default:
            raise ScenarioError(
                f"links.{key}", f"has no effect, since every link of the topology has its own {key}"
            )
        for edge in lacking:
            edge[key] = value
    for index, override in enumerate(links.overrides):
        key = f"links.overrides.{index}"
        values = {name: getattr(override, name) for name in override.model_fields_set - {"link"}}
        if not values:
            raise ScenarioError(key, "has no effect, since it sets no value")
        tail, head = link_ends(graph, override.link, f"{key}.link")
        for parallel in graph.get_edge_data(tail, head).values():
            parallel.update(values, **{_OVERRIDES: (*parallel.get(_OVERRIDES, ()), index)})
