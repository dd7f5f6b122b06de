"""This module gives each link its values over time, from the graph and the scenario."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from emulator.errors import ScenarioError
from emulator.network.link_model import LinkModel, LinkState
from emulator.network.trace import Trace
from emulator.planning.codes import packet_bits
from emulator.planning.placement import link_ends
from emulator.planning.traces import read_trace
from emulator.randomness import stream
from emulator.scenario.links import DelayRange, GilbertElliott, LinkOverride, LinkValues
from emulator.scenario.settings import Scenario
from topologies import Network
from topologies.basics.geography import distance_delay
from topologies.basics.graph import Graph, find_node
from topologies.building.network import Link
from topologies.errors import Notice, some_of
from topologies.limits import MAX_CAPACITY

# Edges carry these through orientation: their values for all time, and their overrides' indices.
VALUES, OVERRIDES = "ncemu_values", "ncemu_overrides"
_IN_FILES = ("capacity", "rate", "loss", "delay")
Span = tuple[float, float]
_ALWAYS = -math.inf, math.inf


class LinkSettings:
    """This class combines the defaults, the graph's attributes, the overrides and the failures.

    Its speeds are in bit/s, so that rates and capacities compare.
    """

    def __init__(self, scenario: Scenario, graph: Graph, *, is_file: bool) -> None:
        self._links = links = scenario.links
        self._graph, self.packet_bits = graph, packet_bits(scenario.code)
        self._edges: list[dict[str, Any]] = [edge for _, _, edge in graph.edges(data=True)]
        self._bits_a_slot = self.packet_bits / links.round
        #: The bits per second of one unit of the graph's whole capacities.
        self.quantum = self._bits_a_slot
        self.notices: list[Notice] = []
        self._models: dict[tuple[int, float, float | None], LinkModel] = {}
        self._traces: dict[Path, Trace] = {}
        for key, path in links.traces.items():
            try:
                self._traces[path] = self._traces.get(path) or read_trace(path, self.packet_bits)
            except ValueError as error:
                raise ScenarioError(key, f"{path}: {error}") from None
        self._note_defaults(is_file, self._set_defaults(scenario.seed))

    def apply(self, skipped: Collection[int] = ()) -> None:
        """Mark the graph's edges with their overrides, but for the `skipped` ones."""
        graph, edges = self._graph, self._edges
        for edge in edges:
            edge[OVERRIDES] = ()
        for index, override in enumerate(self._links.overrides):
            self._check(override, f"links.overrides.{index}")
            tail, head = link_ends(graph, override.link, f"links.overrides.{index}.link")
            for parallel in graph.get_edge_data(tail, head).values():
                parallel[OVERRIDES] += (index,) * (index not in skipped)
        # Orientation and the search for weak spots take whole capacities, and the usual delay.
        speeds = [self._top_speed(edge) for edge in edges]
        if self._links.has_rates and edges:
            common = math.gcd(*(max(1, round(speed)) for speed in speeds))
            self.quantum = max(min(common, *speeds), max(speeds) / MAX_CAPACITY)
        for edge, speed in zip(edges, speeds, strict=True):
            delay = self._history(edge, ())[0][1]["delay"]
            edge.update(capacity=max(1, round(speed / self.quantum)), delay=delay)

    def speed(self, edge: Mapping[str, Any]) -> float:
        """The link's highest speed at any time, in packets per second."""
        return self._top_speed(edge) / self.packet_bits

    def _top_speed(self, edge: Mapping[str, Any]) -> float:
        return float(max(values["speed"] for _, values in self._history(edge, ())))

    def model(
        self, edge: Mapping[str, Any], outages: Sequence[Span], seconds: float, upload: float | None
    ) -> LinkModel:
        """Model a link for rounds of `seconds`, behind its node's `upload` in bits per second."""
        if edge[OVERRIDES] or outages:
            return self._model(edge, outages, seconds, upload)
        # The links of a large mesh mostly have the same values, and can then share one model.
        key = id(edge[VALUES]), seconds, upload
        if key not in self._models:
            self._models[key] = self._model(edge, outages, seconds, upload)
        return self._models[key]

    def _model(
        self, edge: Mapping[str, Any], outages: Sequence[Span], seconds: float, upload: float | None
    ) -> LinkModel:
        states = []
        for start, values in self._history(edge, outages):
            loss, burst = values["loss"], values["burst"] or 0.0
            chain = {}
            if isinstance(loss, GilbertElliott):
                chain = loss.model_dump()
                loss, burst = loss.mean, 0.0
            if burst and burst * (1 - loss) < loss < 1:
                raise ScenarioError(
                    "links.burst", f"must be at least {loss / (1 - loss):.3g} at loss {loss:g}"
                )
            speed = values["speed"]
            if upload is not None:
                speed = min(speed, upload) if values["is_limited"] else upload
            capacity = float(f"{speed * seconds / self.packet_bits:.12g}")
            rest = values["noise"], values["delay"], values["jitter"]
            is_down = any(begin <= start < end for begin, end in outages)
            states.append(LinkState(start, capacity, loss, burst, *rest, is_down, **chain))
        overrides = [self._links.overrides[index] for index in edge[OVERRIDES]]
        counts_bits = bool(upload) or any(table.is_in_bits for table in (self._links, *overrides))
        return LinkModel(
            tuple(states), values["queue"], counts_bits, self._traces.get(values["trace"])
        )

    def against_their_link(self, network: Network) -> set[int]:
        """Find the overrides for the unused direction of a link whose used direction has one."""
        found = set[int]()
        for link in network.links:
            if named := self._for_direction(link):
                found |= set(link.attributes[OVERRIDES]) - set(named)
        if found:
            why = "each link is used one way, and another override is for that direction"
            self._notice(_keys(found), f"no effect, since {why}")
        return found

    def by_direction(self, network: Network) -> Network:
        """Give each direction of a two-way link the overrides that name it, if any do."""
        links = [
            replace(link, attributes={**link.attributes, OVERRIDES: named})
            if link.attributes[OVERRIDES] and (named := self._for_direction(link))
            else link
            for link in network.links
        ]
        return replace(network, links=tuple(links))

    def _for_direction(self, link: Link) -> tuple[int, ...]:
        """The link's overrides that name its ends in its own direction."""
        overrides, indices = self._links.overrides, link.attributes[OVERRIDES]
        return tuple(
            i for i in indices if find_node(self._graph, overrides[i].link[0]) == link.tail
        )

    def note_unused(self, network: Network, models: Sequence[LinkModel]) -> None:
        """Give notice of the values that no link in use ends up with."""
        overrides, used, bursts = self._links.overrides, set(), set()
        for link, model in zip(network.links, models, strict=True):
            for state in model.states if link.attributes[OVERRIDES] or self._links.burst else ():
                origin = {"burst": -1}  # the override that gives each value, or -1 for the default
                for index in link.attributes[OVERRIDES]:
                    if overrides[index].span[0] <= state.start < overrides[index].span[1]:
                        origin |= dict.fromkeys(_given(overrides[index]), index)
                used |= set(origin.values())
                bursts |= {origin["burst"]} if 0 < state.loss < 1 and not state.has_chain else set()
        placed = {index for link in network.links for index in link.attributes[OVERRIDES]}
        if placed - used:
            self._notice(_keys(placed - used), "no effect, since a later override replaces it")
        idle = [
            f"links.overrides.{i}.burst"
            for i in sorted(placed & used - bursts)
            if overrides[i].burst
        ]
        idle += ["links.burst"] * bool(self._links.burst and -1 not in bursts)
        if idle:
            self._notice(some_of(idle), "no effect, since no link that takes it has a plain loss")

    def _notice(self, key: str, text: str) -> None:
        self.notices.append(Notice(key, text))

    def _set_defaults(self, seed: int) -> int:
        """Give each edge its own values or the defaults. Return how many have no known distance."""
        links, graph, unplaced = self._links, self._graph, 0
        draw = stream(seed, "delays").uniform
        defaults = {key: getattr(links, key) for key in LinkValues.model_fields}
        # Behind a node's upload, a link has a limit of its own only if somebody gave it one.
        is_limited = links.is_in_bits or {"capacity", "round"} & links.model_fields_set
        defaults.update(is_limited=bool(is_limited), speed=self._speed_of(links))
        for tail, head, edge in graph.edges(data=True):
            if not edge and isinstance(links.delay, float):
                edge[VALUES] = defaults
                continue
            values = edge[VALUES] = defaults | {key: edge[key] for key in _IN_FILES if key in edge}
            if not links.trace:
                by_capacity = values["capacity"] * self._bits_a_slot
                values["speed"] = values["rate"] if links.rate else by_capacity
            values["is_limited"] |= "capacity" in edge
            if isinstance(values["delay"], DelayRange):
                values["delay"] = draw(values["delay"].min, values["delay"].max)
            if values["delay"] == "distance":
                delay = distance_delay(graph, tail, head, edge)
                values["delay"] = LinkValues().delay if delay is None else delay
                unplaced += delay is None
        return unplaced

    def _note_defaults(self, is_file: bool, unplaced: int) -> None:
        """Give notice of where the defaults and the graph's own values replace each other."""
        links, edges, notice = self._links, self._edges, self._notice
        having = {key: sum(key in edge for edge in edges) for key in _IN_FILES}
        lengths = sum("length" in edge and "delay" not in edge for edge in edges)

        def of(count: int) -> str:
            return f"{count:,} of {len(edges):,} links"

        for key in ("capacity", "loss", "delay"):
            usual = LinkValues.model_fields[key].default, "distance"
            if edges and getattr(links, key) not in usual and having[key] == len(edges):
                cause = f"has no effect, since every link of the topology has its own {key}"
                if not is_file:  # stored scenarios may set a value that their file also has
                    raise ScenarioError(f"links.{key}", cause)
                notice(f"links.{key}", cause)
        if having["rate"] and not links.rate:
            notice("links.rate", f"the speeds of {of(having['rate'])} count only if it is set")
        for key, fills_gaps, lacked in (
            ("rate", bool(links.rate), "speed"),
            ("capacity", is_file and not links.is_in_bits, "capacity in the file"),
            ("loss", is_file, "loss in the file"),
            ("delay", is_file and links.delay != "distance", "delay in the file"),
        ):
            if fills_gaps and 0 < having[key] < len(edges):
                gaps = of(len(edges) - having[key])
                notice(f"links.{key}", f"taken for {gaps}, which have no {lacked}")
        if links.is_in_bits and having["capacity"]:
            key = "links.rate" if links.rate else "links.trace"
            notice(key, f"replaces the capacities of {of(having['capacity'])}")
        if lengths and links.delay != "distance":
            notice("links.delay", f'the lengths of {of(lengths)} count only if it is "distance"')
        if unplaced:
            notice("links.delay", f"{of(unplaced)} have no length or coordinates, and take 1 ms")

    def _check(self, override: LinkOverride, key: str) -> None:
        if not _given(override):
            raise ScenarioError(key, "has no effect, since it sets no value")
        if "capacity" in _given(override) and (override.rate or self._links.is_in_bits):
            speed = "trace" if self._links.trace else "rate"
            raise ScenarioError(f"{key}.capacity", f"has no effect beside a {speed}")
        for name in ("queue", "trace"):
            if name in _given(override) and override.span != _ALWAYS:
                cause = "holds for all time, so it cannot go with at or until"
                raise ScenarioError(f"{key}.{name}", cause)

    def _speed_of(self, table: LinkValues) -> float:
        if table.trace:
            return self._traces[table.trace].peak_rate * self.packet_bits
        return table.rate or table.capacity * self._bits_a_slot

    def _history(
        self, edge: Mapping[str, Any], outages: Sequence[Span]
    ) -> list[tuple[float, dict[str, Any]]]:
        """The times at which the link changes, each with its values from then on.

        An override beats the graph's own value, which beats the default.
        """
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
                    if "capacity" in given or override.is_in_bits:
                        values.update(speed=self._speed_of(override), trace=override.trace)
                        values["is_limited"] = True
            history.append((start, values))
        if len({values["trace"] for _, values in history}) > 1:
            cause = "a link that follows a trace cannot change its speed with at or until"
            raise ScenarioError(_keys(edge[OVERRIDES]), cause)
        return history


def _given(override: LinkOverride) -> dict[str, Any]:
    keys = override.model_fields_set & set(LinkValues.model_fields)
    return {key: getattr(override, key) for key in keys}


def _keys(indices: Collection[int]) -> str:
    return some_of([f"links.overrides.{index}" for index in sorted(indices)])
