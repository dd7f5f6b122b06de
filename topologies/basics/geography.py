"""Finds where nodes lie, and how long light takes between them.

A node's `pos` is (x, y). Where `graph.graph["geographic"]` is true, these are its longitude and
latitude in degrees.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from topologies.basics.graph import Graph

KILOMETRES_A_SECOND = 200_000  # light in glass fibre
_EARTH_RADIUS = 6371.0088

Point = tuple[float, float]
# Where a file puts a node, as "x y": text, unlike a pair, suits every NetworkX writer.
PLACE = "ncemu_place"


def as_point(value: Any) -> Point | None:
    """The first two numbers of a sequence, or None if it does not start with two finite ones."""
    try:
        x, y = float(value[0]), float(value[1])
    except (TypeError, ValueError, LookupError, OverflowError):
        return None
    return (x, y) if abs(x) < 1e30 and abs(y) < 1e30 and not isinstance(value, str) else None


def place_of(graph: Graph, node: str) -> Point | None:
    attributes = graph.nodes[node]
    return as_point(str(attributes.get(PLACE, "")).split()) or as_point(attributes.get("pos"))


def on_the_globe(points: Iterable[Point]) -> bool:
    return all(-180 <= longitude <= 360 and abs(latitude) <= 90 for longitude, latitude in points)


def distance_delay(
    graph: Graph, tail: str, head: str, attributes: Mapping[str, Any]
) -> float | None:
    """Seconds along a link's length, or else the great circle between its ends; None if unknown."""
    if "length" in attributes:
        return float(attributes["length"]) / KILOMETRES_A_SECOND
    start, end = (place_of(graph, node) for node in (tail, head))
    if not (graph.graph.get("geographic") and start and end):
        return None
    east, north, other_east, other_north = map(math.radians, (*start, *end))
    haversine = (
        math.sin((other_north - north) / 2) ** 2
        + math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
    )
    angle = 2 * math.asin(math.sqrt(min(1.0, max(0.0, haversine))))
    return _EARTH_RADIUS * angle / KILOMETRES_A_SECOND
