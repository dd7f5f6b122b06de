"""What all formats share: nodes and links are collected here, checked, and made into a graph."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import networkx as nx

from topologies.basics.geography import PLACE, Point, as_point, on_the_globe
from topologies.basics.graph import Graph, add_link, add_notices, clean_name
from topologies.basics.text import did_you_mean
from topologies.errors import Notice, TopologyError, quoted
from topologies.limits import check_size
from topologies.readers.link_keys import LinkKeys

_DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))


class Draft:
    """A graph being read. It refuses to grow past the limits."""

    def __init__(self, *, values_key: str = "topology.file") -> None:
        """`values_key` is the scenario key that changes how the links' values are read."""
        self._values_key, self._keys = values_key, LinkKeys()
        self.notices: list[Notice] = []
        self.nodes: dict[str, dict[str, Any]] = {}
        self._links: list[tuple[str, str, bool, dict[str, Any]]] = []

    def declare(self, identifier: object, attributes: Mapping[str, Any]) -> None:
        """Add a node in a format that lists each node once."""
        if _name(identifier, "a node has no id") in self.nodes:
            raise TopologyError(f"two nodes have the id {quoted(identifier)}")
        self.mention(identifier, attributes)

    def mention(self, identifier: object, attributes: Mapping[str, Any]) -> None:
        """Add a node, or add to its attributes."""
        known = self.nodes.setdefault(_name(identifier, "a node has no name"), {})
        for key, value in attributes.items():
            known["label" if key.casefold() == "label" else key] = value
        check_size(len(self.nodes), 0)

    def link(
        self, tail: object, head: object, attributes: Mapping[str, Any], *, directed: bool
    ) -> None:
        ends = _name(tail, "a link has no source"), _name(head, "a link has no target")
        for end in ends:
            if end not in self.nodes:
                hint = did_you_mean(end, self.nodes)
                raise TopologyError(f"a link ends at the unknown node {quoted(end)}{hint}")
        self._links.append((*ends, directed, self._keys.convert(attributes)))
        check_size(0, len(self._links))

    def join(self, tail: str, head: str, attributes: Mapping[str, Any], *, directed: bool) -> None:
        """Add a link, and those of its ends that are new."""
        for end in (tail, head):
            if end not in self.nodes:
                self.mention(end, {})
        self.link(tail, head, attributes, directed=directed)

    def graph(self) -> Graph:
        """Where only some links are directed, each of the others becomes an arc each way."""
        if not self._links:
            raise TopologyError("has no links")
        any_directed = any(directed for _, _, directed, _ in self._links)
        graph: Graph = nx.MultiDiGraph() if any_directed else nx.MultiGraph()
        self.notices += (Notice(self._values_key, text) for text in self._keys.finish())
        if self._place_nodes():
            graph.graph["geographic"] = True
        add_notices(graph, self.notices)
        graph.add_nodes_from(self.nodes.items())
        for tail, head, directed, attributes in self._links:
            add_link(graph, tail, head, attributes)
            if any_directed and not directed:
                add_link(graph, head, tail, attributes)
        return graph

    def _place_nodes(self) -> bool:
        """Set the nodes' places, and say whether they are degrees. These beat a drawing's.

        A format whose y grows downwards, as on a screen, gives it as "y_down".
        """
        degrees: dict[str, Point] = {}
        drawn: dict[str, Point] = {}
        for name, attributes in self.nodes.items():
            folded = {key.casefold(): value for key, value in attributes.items()}
            pos = attributes.get("pos")
            if isinstance(pos, str):
                pos = re.split(r"[,\s]+", pos.strip("()[]! "), maxsplit=2)
            for pair in _DEGREES:
                if point := _point(folded, *pair):
                    degrees.setdefault(name, point)
            if point := as_point(pos) or _point(folded, "x", "y"):
                drawn[name] = point
            elif point := _point(folded, "x", "y_down"):
                drawn[name] = (point[0], -point[1])
            attributes.pop("y_down", None)
        for name, point in (degrees or drawn).items():
            self.nodes[name][PLACE] = "{!r} {!r}".format(*point)
        if stray := [name for name, point in degrees.items() if not on_the_globe([point])]:
            text = f"{quoted(stray[0])} is not on the globe, so no coordinates are taken as degrees"
            self.notices.append(Notice("topology.file", text))
        return bool(degrees) and not stray


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place, such as "line 3", before any error raised inside."""
    try:
        yield
    except TopologyError as error:
        raise TopologyError(f"{place}: {error}", key=error.key) from None


def _point(attributes: Mapping[str, Any], *keys: str) -> Point | None:
    if keys[0] not in attributes:
        return None
    return as_point([str(attributes.get(key)).replace(",", ".") for key in keys])


def _name(identifier: object, complaint: str) -> str:
    name = "" if identifier is None else clean_name(identifier)
    if not name:
        raise TopologyError(complaint)
    return name
