"""What all formats share: nodes and links are collected here, checked, and made into a graph."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import networkx as nx

from topologies.basics.attributes import CHECKS, checked_attributes
from topologies.basics.graph import Graph, clean_name
from topologies.basics.text import did_you_mean
from topologies.basics.units import is_time_unit
from topologies.errors import TopologyError, quoted
from topologies.limits import check_size

_SYNONYMS = {"latency": "delay", "loss rate": "loss", "packet loss": "loss"}
_PLAIN_UNITS = {"capacity": ("packets", "packets/round"), "loss": ("probability",), "delay": ()}
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "none", "null"}
_BARE_NUMBER = re.compile(r".*[\d.]")


class Draft:
    """A graph being read. It refuses to grow past the limits."""

    def __init__(self) -> None:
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
        self._links.append((*ends, directed, _link_attributes(attributes)))
        check_size(0, len(self._links))

    def graph(self) -> Graph:
        """Where only some links are directed, each of the others becomes an arc each way."""
        if not self._links:
            raise TopologyError("has no links")
        any_directed = any(directed for _, _, directed, _ in self._links)
        graph: Graph = nx.MultiDiGraph() if any_directed else nx.MultiGraph()
        graph.add_nodes_from(self.nodes.items())
        for tail, head, directed, attributes in self._links:
            graph.add_edges_from([(tail, head, attributes)])
            if any_directed and not directed:
                graph.add_edges_from([(head, tail, attributes)])
        return graph


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place, such as "line 3", before any error raised inside."""
    try:
        yield
    except TopologyError as error:
        raise TopologyError(f"{place}: {error}") from None


@lru_cache(maxsize=256)
def meaning(key: str) -> tuple[str, str] | None:
    """The link attribute and unit that a column or key stands for: "Delay (us)" gives both."""
    plain = unicodedata.normalize("NFKC", clean_name(key)).casefold()
    words = re.sub(r"[\s_()\[\]-]+", " ", plain.replace("%", " %")).strip()
    for name in (*_SYNONYMS, *CHECKS):
        if words != name and not words.startswith((f"{name} ", f"{name}/")):
            continue
        attribute = _SYNONYMS.get(name, name)
        unit = words[len(name) :].strip(" /").removeprefix("in ")
        if not unit or unit in _PLAIN_UNITS[attribute]:
            return attribute, "ms" if attribute == "delay" else ""
        if attribute == "delay" and is_time_unit(unit):
            return attribute, unit
        if attribute == "loss" and unit in ("%", "percent", "pct"):
            return attribute, "%"
        if "(" in plain or "[" in plain:
            hint = "; capacity counts packets a round" if attribute == "capacity" else ""
            raise TopologyError(f"{quoted(key)} has an unknown unit{hint}")
    return None


def _name(identifier: object, complaint: str) -> str:
    name = "" if identifier is None else clean_name(identifier)
    if not name:
        raise TopologyError(complaint)
    return name


def _link_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in attributes.items():
        known = meaning(key)
        if known is None:
            result[key] = value
            continue
        name, unit = known
        text = "" if value is None else str(value).strip()
        if text.casefold() in _MISSING:
            continue
        if name in result:
            raise TopologyError(f"{name} is given twice, the second time as {quoted(key)}")
        result[name] = f"{text} {unit}" if unit and _BARE_NUMBER.fullmatch(text) else text
    return checked_attributes(result)
