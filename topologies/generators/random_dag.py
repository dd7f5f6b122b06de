"""Draws random DAGs with an exact number of nodes and links.

The numbers here define the family: a change gives a stored scenario another graph for its seed.
"""

import random
from itertools import combinations, pairwise

SINKS = 3
# A further link leads so many layers on, so that one in four skips a layer.
_SPANS = (1, 1, 1, 2)
# Draws for each link, after which nearby layers count as full and any free pair is taken.
_DRAWS = 20


def random_links(nodes: int, links: int, seed: int) -> list[tuple[int, int]]:
    """Distinct pairs (tail, head) with tail < head. Node 0 is the source, the last are sinks.

    The relays stand in layers that double in width towards the middle, so the depth grows with
    the logarithm of the size, while the min-cut follows the density.
    """
    generator = random.Random(seed)
    sinks = min(SINKS, nodes - 1)
    relays = nodes - 1 - sinks
    cut = max(2, round(2 * links / nodes))
    # Joining the layers takes a link for each relay, and one more for each in the widest layer.
    widest = max(1, min(links - relays, (links - relays) // 2 + 1, relays // 2))
    layers, first = [], 0
    for width in (1, *_widths(relays, min(cut, widest), widest), sinks):
        layers.append(range(first, first + width))
        first += width

    chosen: dict[tuple[int, int], None] = {}
    for before, after in pairwise(layers):
        tails, heads = (generator.sample(layer, len(layer)) for layer in (before, after))
        for index in range(max(len(tails), len(heads))):
            chosen[tails[index % len(tails)], heads[index % len(heads)]] = None

    # Chance alone would leave some sink with a single link.
    feeders = [node for layer in reversed(layers[:-1]) for node in layer][:cut]
    ends = [(tail, sink) for tail in feeders for sink in layers[-1]]
    ends += [(0, head) for head in range(1, min(cut, relays) + 1)]
    generator.shuffle(ends)
    for pair in ends[: links - len(chosen)]:
        chosen[pair] = None

    depth = [index for index, layer in enumerate(layers) for _ in layer]
    for _ in range(_DRAWS * links):
        if len(chosen) == links:
            break
        tail = generator.randrange(nodes - sinks)
        target = min(depth[tail] + generator.choice(_SPANS), len(layers) - 1)
        chosen[tail, generator.choice(layers[target])] = None
    if len(chosen) < links:
        free = [pair for pair in combinations(range(nodes), 2) if pair not in chosen]
        chosen.update(dict.fromkeys(generator.sample(free, links - len(chosen))))
    return sorted(chosen)


def _widths(relays: int, narrowest: int, widest: int) -> list[int]:
    """Layer widths that add up to `relays`, rising and then falling."""
    widths: list[int] = []
    while relays:
        width = min(narrowest << len(widths) // 2, widest)
        if relays < narrowest and widths:
            # A thin layer would be a bottleneck: its nodes join the others, where there is room.
            for index in range(len(widths)):
                extra = min(relays, widest - widths[index])
                widths[index] += extra
                relays -= extra
        if relays:
            widths.append(min(width, relays))
            relays -= widths[-1]
    widths.sort()
    return widths[0::2] + widths[1::2][::-1]
