"""A picture of the network."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.bezier import BezierSegment
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, PathPatch
from matplotlib.path import Path as Curve

from emulator.planning.wiring import Wiring
from emulator.report.figures import save, short, styled
from topologies.building.layout import layout
from topologies.flows.sinks import min_cut_links

POLLUTION = LinearSegmentedColormap.from_list("pollution", ["#3B8BC4", "#E6A700", "#C81E1E"])
IDLE, ATTACKED, CUT = "#C4C4C4", "#C81E1E", "#111111"
_ROLES = {
    "source": ("s", "#0072B2"),
    "relay": ("o", "#FFFFFF"),
    "sink": ("D", "#009E73"),
    "attacker": ("X", ATTACKED),
}
_LARGE, _MOST_ARROWS, _MOST_LABELS = 60, 150, 250


def _key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, **style)


def _draw_links(
    axes: Axes, wiring: Wiring, at: dict[str, Any], styles: Sequence[dict[str, Any]]
) -> None:
    links = wiring.network.links
    parallel = Counter((link.tail, link.head) for link in links)
    drawn: Counter[tuple[str, str]] = Counter()
    occupied = np.array(list(at.values()))
    for index, (link, style) in enumerate(zip(links, styles, strict=True)):
        start, end, pair = at[link.tail], at[link.head], (link.tail, link.head)
        bend = 0.3 * (drawn[pair] - (parallel[pair] - 1) / 2) / max(1, parallel[pair] / 4)
        drawn[pair] += 1
        # A straight line through a third node would seem to end there.
        between = occupied[(occupied[:, 0] > start[0]) & (occupied[:, 0] < end[0])]
        line = np.interp(between[:, 0], (start[0], end[0]), (start[1], end[1]))
        bend += 0.7 * (np.abs(between[:, 1] - line) < 0.15).any()
        points = np.array([start, (start + end) / 2 + (0, bend), end])
        curve = Curve(points, [Curve.MOVETO, Curve.CURVE3, Curve.CURVE3])
        axes.update_datalim([(start + end) / 2 + (0, bend / 2)])
        axes.add_artist(PathPatch(curve, fill=False, gid=f"link-{index}", **style))
        if len(links) <= _MOST_ARROWS:
            tail, tip = BezierSegment(points)([0.60, 0.62])
            arrow = {**style, "linestyle": "-", "arrowstyle": "->", "shrinkA": 0, "shrinkB": 0}
            axes.add_artist(
                FancyArrowPatch(tail, tip, mutation_scale=11, gid=f"arrow-{index}", **arrow)
            )


def _draw_nodes(axes: Axes, wiring: Wiring, at: dict[str, Any]) -> list[Line2D]:
    network = wiring.network
    roles = dict.fromkeys(network.nodes, "relay") | dict.fromkeys(wiring.attackers_at, "attacker")
    roles |= dict.fromkeys(network.sinks, "sink") | {network.source: "source"}
    is_large = len(roles) > _LARGE
    keys = []
    for role, (marker, colour) in _ROLES.items():
        style: dict[str, Any] = {
            "marker": marker,
            "mfc": colour,
            "mec": "#222222",
            "mew": 0.8,
            "linestyle": "",
        }
        if places := [at[node] for node, own in roles.items() if own == role]:
            size = 5 if is_large and role == "relay" else 12 if role == "attacker" else 10
            axes.plot(*np.transpose(places), markersize=size, zorder=5, **style)
            keys.append(_key(role, markersize=8, **style))
    for node, role in roles.items():
        if role != "relay" or len(roles) <= _MOST_LABELS:
            is_small = is_large and role == "relay"
            axes.annotate(
                short(node).strip(),
                at[node],
                (4, -2) if is_small else (0, 9),
                textcoords="offset points",
                ha="left" if is_small else "center",
                fontsize=7.5 if is_small else 9,
                fontweight="normal" if role == "relay" else "bold",
                bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6},
                zorder=6 if is_small else 7,
            )
    return keys


def _spread_layers(at: dict[str, Any], height: float) -> None:
    """Space each layer evenly over the height, which leaves the most room for names."""
    for x in {place[0] for place in at.values()}:
        layer = sorted((place for place in at.values() if place[0] == x), key=lambda own: own[1])
        for index, place in enumerate(layer):
            place[1] = height * (index + 0.5) / len(layer)


def draw_network(wiring: Wiring, pollution: Sequence[float | None] | None = None) -> Figure:
    """With `pollution`, links show their share of polluted packets; without, the narrowest cut."""
    network = wiring.network
    at = {node: np.array(place, float) for node, place in layout(network).items()}
    columns, rows = np.ptp(list(at.values()), axis=0)
    if len(at) > _LARGE:
        _spread_layers(at, rows)
    size = float(np.clip(1.3 * columns + 2, 7, 13)), float(np.clip(0.33 * rows + 2.6, 3, 13))
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    axes.set_axis_off()

    attacked = {index for placed in wiring.attackers for index in placed.links}
    width = 1.6 if len(network.links) <= _MOST_ARROWS else 0.6
    styles: list[dict[str, Any]] = [
        {"edgecolor": "#9A9A9A", "linewidth": width, "zorder": 1} for _ in network.links
    ]
    keys = []
    if pollution is None:
        sink, cut = min(
            ((sink, min_cut_links(network, sink)) for sink in network.sinks),
            key=lambda found: sum(network.links[index].capacity for index in found[1]),
        )
        for index in cut:
            styles[index] = {"edgecolor": CUT, "linewidth": 1.2 + width, "zorder": 2}
        for index in attacked:
            styles[index] |= {"edgecolor": ATTACKED, "zorder": 3}
        keys.append(_key(f"minimum cut to {short(sink).strip()}", color=CUT, linewidth=2.8))
    else:
        for style, share in zip(styles, pollution, strict=True):
            style["edgecolor"] = IDLE if share is None else POLLUTION(float(share))
        shades = {"clean": 0.0, "half polluted": 0.5, "all polluted": 1.0}
        keys += [
            _key(label, color=POLLUTION(share), linewidth=2) for label, share in shades.items()
        ]
        keys.append(_key("no packets", color=IDLE, linewidth=2))
    for index in attacked:
        styles[index] |= {
            "linestyle": (0, (3, 1.5)),
            "linewidth": max(1.8, styles[index]["linewidth"]),
            "zorder": 3,
        }
    if attacked:
        keys.append(_key("attacked link", color=ATTACKED, linewidth=1.8, linestyle=(0, (3, 1.5))))

    _draw_links(axes, wiring, at, styles)
    keys = _draw_nodes(axes, wiring, at) + keys
    axes.margins(0.07, 0.04 if rows > 8 else 0.14)
    figure.legend(handles=keys, loc="outside lower center", ncols=5 if size[0] < 11 else 9)
    return figure


def save_network(wiring: Wiring, path: Path) -> None:
    with styled():
        save(draw_network(wiring), path)
