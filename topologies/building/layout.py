"""Positions for drawing a network in layers, from the source on the left to the sinks."""

from bisect import bisect_right, insort
from itertools import pairwise
from statistics import fmean

from topologies.building.network import Network, numbered

_SWEEPS = 12
# Crossings are counted pair by pair, so a huge network gets one pass each way.
_LARGE = 10_000


def layout(network: Network) -> dict[str, tuple[float, float]]:
    """Each node's (x, y): x is its layer, 0 for the source, and every link points to the right.

    Nodes of one layer are at least 1 apart in y. Their order keeps crossings few.
    """
    arcs = numbered(network)[0]
    links = sorted(set(zip(arcs.tails.tolist(), arcs.heads.tolist(), strict=True)))
    depth = _depths(arcs.size, links)
    if sum(depth[head] - depth[tail] for tail, head in links) <= _LARGE:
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
    for sweep in range(2 if len(links) > _LARGE else _SWEEPS):
        neighbours, order = (after, layers[::-1]) if sweep % 2 else (before, layers)
        for members in order:
            wish = {
                node: fmean([height[other] for other in neighbours[node]] or [height[node]])
                for node in members
            }
            members.sort(key=wish.__getitem__)
            _stack(members, [wish[node] for node in members], height)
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


def _stack(members: list[int], wishes: list[float], height: list[float]) -> None:
    """Place nodes in order, at least 1 apart and as near their wishes as that allows."""
    blocks: list[tuple[float, int]] = []  # runs of touching nodes: the sum of offsets, the count
    for index, wish in enumerate(wishes):
        total, count = wish - index, 1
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
