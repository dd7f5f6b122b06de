"""Collects the nodes and links that a reader finds, checks them, and makes them into a graph."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import networkx as nx

from topologies.basics.geography import PLACE, Point, as_point, on_the_globe
from topologies.basics.graph import Graph, add_notices, clean_name
from topologies.basics.text import did_you_mean
from topologies.errors import Notice, TopologyError, quoted
from topologies.limits import check_size
from topologies.readers.link_keys import LinkKeys

T = TypeVar("T")
_DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))


class Draft:
    """A draft is a graph that is being read. It refuses to grow past the limits.

    `place` is the reader's position, such as "line 3", which errors and notices then name.
    """

    def __init__(self) -> None:
        self.place = ""
        self.nodes: dict[str, dict[str, Any]] = {}
        self.terminals: dict[str, Any] = {}
        self._links: list[tuple[str, str, bool, dict[str, Any]]] = []
        self._pairs: set[tuple[str, str]] = set()
        self._notices: dict[str, Notice] = {}
        self._keys = LinkKeys()

    def walk(self, entries: Iterable[tuple[int, T]], form: str = "line {}") -> Iterator[T]:
        """Yield numbered entries without their numbers, and keep `place` at the current one."""
        outer = self.place
        for number, entry in entries:
            self.place = form.format(number)
            yield entry
        self.place = outer

    def note(self, text: str, key: str = "topology.file") -> None:
        """Give a notice once, with the first place that it applies to."""
        placed = f"{self.place}: {text}" if self.place else text
        self._notices.setdefault(text, Notice(key, placed))

    def has_link(self, tail: object, head: object, *, directed: bool) -> bool:
        """Whether there is a link from tail to head, or either way if not `directed`."""
        ends = clean_name(tail), clean_name(head)
        return ends in self._pairs or (not directed and ends[::-1] in self._pairs)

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
        """Add a link between two nodes that are already known."""
        ends = _name(tail, "a link has no source"), _name(head, "a link has no target")
        for end in ends:
            if end not in self.nodes:
                hint = did_you_mean(end, self.nodes)
                raise TopologyError(f"a link ends at the unknown node {quoted(end)}{hint}")
        self._pairs.add(ends)
        self._links.append((*ends, directed, self._keys.convert(attributes)))
        check_size(0, len(self._links))

    def join(self, tail: Any, head: Any, attributes: Mapping[str, Any], *, directed: bool) -> None:
        """Add a link, and those of its ends that are new."""
        for end in (tail, head):
            if end is not None and str(end) not in self.nodes:
                self.mention(end, {})
        self.link(tail, head, attributes, directed=directed)

    def graph(self, values_key: str) -> Graph:
        """Make the graph. Among directed links, an undirected one becomes a link each way.

        `values_key` is the scenario key that changes how the links' values are read.
        """
        self.place = ""
        if not self._links:
            raise TopologyError("has no links")
        any_directed = any(directed for _, _, directed, _ in self._links)
        graph: Graph = nx.MultiDiGraph() if any_directed else nx.MultiGraph()
        for text in self._keys.finish():
            self.note(text, values_key)
        graph.graph.update(self.terminals)
        if self._place_nodes():
            graph.graph["geographic"] = True
        add_notices(graph, self._notices.values())
        graph.add_nodes_from(self.nodes.items())
        for tail, head, directed, attributes in self._links:
            graph.add_edges_from([(tail, head, attributes)])
            if any_directed and not directed:
                graph.add_edges_from([(head, tail, attributes)])
        return graph

    def _place_nodes(self) -> bool:
        """Set the nodes' places, and say whether they are degrees, which are used if there are any.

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
            self.note(text)
        return bool(degrees) and not stray


def _point(attributes: Mapping[str, Any], *keys: str) -> Point | None:
    return as_point([str(attributes[key]).replace(",", ".") for key in keys if key in attributes])


def _name(identifier: object, complaint: str) -> str:
    name = "" if identifier is None else clean_name(identifier)
    if not name:
        raise TopologyError(complaint)
    return name
