"""Places a network's nodes for drawing: in layers from the source to the sinks, or on a map."""

import cmath
import math
from bisect import bisect_right, insort
from collections import Counter
from itertools import pairwise, product
from statistics import fmean

import networkx as nx

from topologies.basics.geography import Point, place_of
from topologies.basics.graph import Graph
from topologies.building.network import Network, numbered

# Passes that sort each layer by its neighbours' heights. One each way leaves more crossings.
_SWEEPS = 12
# Long links of a deep network would need millions of waypoints, so beyond this it gets none.
_MOST_WAYPOINTS = 10_000
# Forces are computed between all pairs, so a larger mesh is drawn on a circle.
_MOST_SPRINGS = 1000
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def layout(network: Network) -> dict[str, tuple[float, float]]:
    """Each node's (x, y): x is its layer, 0 for the source, and every link points to the right.

    Nodes of one layer are at least 1 apart in y. Their order keeps crossings few.
    """
    arcs = numbered(network)[0]
    links = sorted(set(zip(arcs.tails.tolist(), arcs.heads.tolist(), strict=True)))
    depth = _depths(arcs.size, links)
    if sum(depth[head] - depth[tail] for tail, head in links) <= _MOST_WAYPOINTS:
        links = _with_waypoints(depth, links)
    before: list[list[int]] = [[] for _ in depth]
    after: list[list[int]] = [[] for _ in depth]
    for tail, head in links:
        before[head].append(tail)
        after[tail].append(head)
    layers: list[list[int]] = [[] for _ in range(max(depth) + 1)]
    for node, layer in enumerate(depth):
        layers[layer].append(node)

    height = [0.0] * len(depth)
    for members in layers:
        _stack(members, [0.0] * len(members), height)
    best, fewest = height[:], _crossings(layers, after, height)
    for sweep in range(_SWEEPS):
        neighbours, order = (after, layers[::-1]) if sweep % 2 else (before, layers)
        for members in order:
            target = {
                node: fmean([height[other] for other in neighbours[node]] or [height[node]])
                for node in members
            }
            members.sort(key=target.__getitem__)
            _stack(members, [target[node] for node in members], height)
        crossings = _crossings(layers, after, height)
        if crossings <= fewest:
            best, fewest = height[:], crossings
    return {name: (float(depth[node]), -best[node]) for node, name in enumerate(network.nodes)}


def _depths(size: int, links: list[tuple[int, int]]) -> list[int]:
    depth = [0] * size
    for tail, head in links:
        depth[head] = max(depth[head], depth[tail] + 1)
    return depth


def _with_waypoints(depth: list[int], links: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Give a long link an unseen node in each layer that it passes, which keeps its way clear."""
    steps: list[tuple[int, int]] = []
    for tail, head in links:
        first = len(depth)
        depth.extend(range(depth[tail] + 1, depth[head]))
        steps += pairwise([tail, *range(first, len(depth)), head])
    return steps


def _stack(members: list[int], targets: list[float], height: list[float]) -> None:
    """Place nodes in order, at least 1 apart and as near their target heights as that allows."""
    blocks: list[tuple[float, int]] = []  # runs of touching nodes: the sum of offsets, the count
    for index, target in enumerate(targets):
        total, count = target - index, 1
        while blocks and blocks[-1][0] / blocks[-1][1] > total / count:
            earlier = blocks.pop()
            total, count = total + earlier[0], count + earlier[1]
        blocks.append((total, count))
    offsets = [total / count for total, count in blocks for _ in range(count)]
    for index, node in enumerate(members):
        height[node] = offsets[index] + index


def _crossings(layers: list[list[int]], after: list[list[int]], height: list[float]) -> int:
    count = 0
    for members in layers:
        ends: list[float] = []
        for node in members:
            for end in sorted(height[head] for head in after[node]):
                count += len(ends) - bisect_right(ends, end)
                insort(ends, end)
    return count


def map_layout(graph: Graph) -> dict[str, Point] | None:
    """Each node's (x, y) on a map with equal scales, or None if under half have coordinates.

    A node without coordinates goes near its neighbours, and no two nodes share a place.
    """
    known = {node: point for node in graph if (point := place_of(graph, node))}
    if 2 * len(known) < len(graph) or len(set(known.values())) < 2:
        return None
    if graph.graph.get("geographic"):
        known = _projected(known)
    xs, ys = zip(*known.values(), strict=True)
    extent = max(max(xs) - min(xs), max(ys) - min(ys)) or 1.0
    gap = extent / max(50, 5 * math.sqrt(len(graph)))
    # From here on a place is a complex number, in gaps from the lower left corner.
    corner, sheet = complex(min(xs), min(ys)), _Sheet()
    places = {node: sheet.put((complex(*point) - corner) / gap) for node, point in known.items()}
    middle = sum(places.values()) / len(places)
    both_ways = graph.to_undirected(as_view=True)
    reached = [node for layer in nx.bfs_layers(both_ways, list(known)) for node in layer]
    for node in dict.fromkeys([*reached, *graph]):
        if node not in places:
            near = [places[other] for other in both_ways[node] if other in places]
            target = sum(near) / len(near) if near else -3j
            if len(near) == 1:  # outwards, where there is most likely room
                target += cmath.rect(3, cmath.phase(target - middle))
            places[node] = sheet.put(target)
    points = {node: corner + gap * places[node] for node in graph}
    return {node: (point.real, point.imag) for node, point in points.items()}


def mesh_layout(graph: Graph) -> dict[str, Point]:
    """Each node's (x, y) for a graph that has neither layers nor coordinates."""
    simple = nx.Graph(graph.to_undirected(as_view=True).edges())
    simple.add_nodes_from(graph)
    places = (
        nx.spring_layout(simple, seed=0)
        if len(graph) <= _MOST_SPRINGS
        else nx.circular_layout(simple)
    )
    return {node: (float(x), float(y)) for node, (x, y) in places.items()}


def _projected(degrees: dict[str, Point]) -> dict[str, Point]:
    """An equirectangular map, true at the middle latitude and cut at the widest empty stretch."""
    longitudes = sorted(longitude % 360 for longitude, _ in degrees.values())
    stretches = pairwise([longitudes[-1] - 360, *longitudes])
    west = max(stretches, key=lambda stretch: stretch[1] - stretch[0])[1]
    latitudes = [latitude for _, latitude in degrees.values()]
    scale = math.cos(math.radians((min(latitudes) + max(latitudes)) / 2))
    return {node: ((x % 360 - west) % 360 * scale, y) for node, (x, y) in degrees.items()}


class _Sheet:
    """Gives out places that are at least 1 apart."""

    def __init__(self) -> None:
        self._taken: dict[tuple[int, int], list[complex]] = {}  # by cells of a unit grid
        self._turns: Counter[tuple[int, int]] = Counter()  # how far each cell's spiral has got

    def put(self, target: complex) -> complex:
        """The target itself, or else the next free one on a spiral around it."""
        place, home = target, self._cell(target)
        while self._crowded(place):
            self._turns[home] += 1
            turn = self._turns[home]
            place = target + cmath.rect(1.01 * math.sqrt(turn), turn * _GOLDEN_ANGLE)
        self._taken.setdefault(self._cell(place), []).append(place)
        return place

    def _crowded(self, place: complex) -> bool:
        column, row = self._cell(place)
        cells = product(range(column - 1, column + 2), range(row - 1, row + 2))
        return any(abs(place - other) < 1 for cell in cells for other in self._taken.get(cell, ()))

    @staticmethod
    def _cell(place: complex) -> tuple[int, int]:
        return math.floor(place.real), math.floor(place.imag)
