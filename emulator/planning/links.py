"""Each link's values over time: from the graph, the defaults, the overrides and the failures."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from emulator.errors import ScenarioError
from emulator.network.link import LinkModel, LinkState
from emulator.planning.placement import link_ends
from emulator.scenario.settings import LinkOverride, Links, LinkValues
from topologies.basics.graph import Graph
from topologies.limits import MAX_CAPACITY

# Edges carry these through orientation: their values for all time, and their overrides' indices.
VALUES, OVERRIDES = "ncemu_values", "ncemu_overrides"
_IN_FILES = ("capacity", "rate", "loss", "delay")
Span = tuple[float, float]


class LinkSettings:
    """Speeds are in bits a second here, so that rates and capacities compare."""

    def __init__(self, links: Links, packet_bits: int) -> None:
        self._links, self._packet_bits = links, packet_bits
        self._bits_a_slot = packet_bits / links.round
        #: The bits a second of one unit of the graph's whole capacities.
        self.quantum = self._bits_a_slot
        self.notices: list[str] = []

    def apply(self, graph: Graph, skipped: frozenset[int] = frozenset()) -> None:
        """An override beats the graph's own value, which beats the default."""
        edges: list[dict[str, Any]] = [attributes for _, _, attributes in graph.edges(data=True)]
        if not skipped:
            self._set_defaults(edges)
        for edge in edges:
            edge[OVERRIDES] = ()
        for index, override in enumerate(self._links.overrides):
            self._check(override, f"links.overrides.{index}")
            tail, head = link_ends(graph, override.link, f"links.overrides.{index}.link")
            for parallel in graph.get_edge_data(tail, head).values():
                parallel[OVERRIDES] += (index,) * (index not in skipped)
        # Orientation and the search for weak spots take whole capacities, and the usual delay.
        history = [self._history(edge, ()) for edge in edges]
        speeds = [max(values["speed"] for _, values in own) for own in history]
        if self._links.has_rates and edges:
            common = math.gcd(*(max(1, round(speed)) for speed in speeds))
            self.quantum = max(min(common, *speeds), max(speeds) / MAX_CAPACITY)
        for edge, speed, own in zip(edges, speeds, history, strict=True):
            edge.update(capacity=max(1, round(speed / self.quantum)), delay=own[0][1]["delay"])

    def speed(self, edge: Mapping[str, Any]) -> float:
        """In packets a second, at its fastest."""
        fastest: float = max(values["speed"] for _, values in self._history(edge, ()))
        return fastest / self._packet_bits

    def model(self, edge: Mapping[str, Any], outages: Sequence[Span], seconds: float) -> LinkModel:
        """For rounds that take so many seconds."""
        states = []
        for start, own in self._history(edge, outages):
            loss, burst = own["loss"], own["burst"] or 0.0
            if burst and burst * (1 - loss) < loss < 1:
                raise ScenarioError(
                    "links.burst", f"must be at least {loss / (1 - loss):.3g} at loss {loss:g}"
                )
            capacity = float(f"{own['speed'] * seconds / self._packet_bits:.12g}")
            rest = own["noise"], own["delay"], own["jitter"]
            is_down = any(begin <= start < end for begin, end in outages)
            states.append(LinkState(start, capacity, loss, burst, *rest, is_down))
        return LinkModel(tuple(states))

    def _set_defaults(self, edges: list[dict[str, Any]]) -> None:
        links = self._links
        defaults = {key: getattr(links, key) for key in LinkValues.model_fields}
        for key in ("capacity", "loss", "delay"):
            is_default = defaults[key] == LinkValues.model_fields[key].default
            if edges and not is_default and all(key in edge for edge in edges):
                raise ScenarioError(
                    f"links.{key}",
                    f"has no effect, since every link of the topology has its own {key}",
                )
        for edge in edges:
            own = edge[VALUES] = defaults | {key: edge[key] for key in _IN_FILES if key in edge}
            own["speed"] = own["rate"] if links.rate else own["capacity"] * self._bits_a_slot

    def _check(self, override: LinkOverride, key: str) -> None:
        if not _given(override):
            raise ScenarioError(key, "has no effect, since it sets no value")
        if "capacity" in _given(override) and (override.rate or self._links.rate):
            raise ScenarioError(f"{key}.capacity", "has no effect beside a rate")

    def _history(
        self, edge: Mapping[str, Any], outages: Sequence[Span]
    ) -> list[tuple[float, dict[str, Any]]]:
        """The times at which the link changes, each with its values from then on."""
        if not edge[OVERRIDES] and not outages:
            return [(-math.inf, edge[VALUES])]
        overrides = [self._links.overrides[index] for index in edge[OVERRIDES]]
        spans = [*outages, *(override.span for override in overrides)]
        history = []
        for start in sorted({-math.inf, *(time for span in spans for time in span)} - {math.inf}):
            values = dict(edge[VALUES])
            for override in overrides:
                if override.span[0] <= start < override.span[1]:
                    values |= (given := _given(override))
                    if "capacity" in given or override.rate:
                        values["speed"] = override.rate or override.capacity * self._bits_a_slot
            history.append((start, values))
        return history


def _given(override: LinkOverride) -> dict[str, Any]:
    keys = override.model_fields_set & set(LinkValues.model_fields)
    return {key: getattr(override, key) for key in keys}
