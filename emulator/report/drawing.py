"""The network is drawn in layers if it has no cycles, and otherwise as a map or a mesh."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.bezier import BezierSegment
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, PathPatch
from matplotlib.path import Path as Curve
from numpy.typing import NDArray

from emulator.planning.wiring import Wiring
from emulator.report.figures import new_axes, save, short, styled
from topologies import Network
from topologies.building.as_given import WAY_BACK
from topologies.building.layout import layout, map_layout, mesh_layout
from topologies.building.network import Link
from topologies.flows.sinks import min_cut_links

POLLUTION = LinearSegmentedColormap.from_list("pollution", ["#3B8BC4", "#E6A700", "#C81E1E"])
IDLE, ATTACKED, CUT = "#C4C4C4", "#C81E1E", "#111111"
FAINT, SUSPECT, FILTER = "#DEDEDE", "#E3D0F2", "#7A3DB8"
_ROLES = {
    "source": ("s", "#0072B2"),
    "relay": ("o", "#FFFFFF"),
    "sink": ("D", "#009E73"),
    "attacker": ("X", ATTACKED),
}
# A drawing with more nodes or links than these gets smaller marks, no arrows, and fewer names.
_LARGE, _MOST_ARROWS, _MOST_LABELS = 60, 150, 250
_Style: TypeAlias = dict[str, Any]
_Places: TypeAlias = dict[str, Any]
_ARROW: _Style = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 11}


def _link_styles(
    axes: Axes, wiring: Wiring, pollution: Sequence[float | None] | None
) -> list[_Style]:
    """Colour the links by their polluted share, or else mark the narrowest cut; add the legend."""
    network = wiring.network
    width = 1.6 if len(network.links) <= _MOST_ARROWS else 0.6
    styles: list[_Style] = [{"ec": "#9A9A9A", "lw": width, "zorder": 1} for _ in network.links]
    attack: _Style = {"ls": (0, (3, 1.5)), "zorder": 3}
    if pollution is None:
        cuts = {sink: min_cut_links(network, sink) for sink in network.sinks}
        sink = min(cuts, key=lambda name: sum(network.links[i].capacity for i in cuts[name]))
        for index in cuts[sink]:
            styles[index] = {"ec": CUT, "lw": 1.2 + width, "zorder": 2}
        axes.plot([], label=f"minimum cut to {short(sink).strip()}", color=CUT, lw=2.8)
        attack["ec"] = ATTACKED
    else:
        for style, share in zip(styles, pollution, strict=True):
            style["ec"] = IDLE if share is None else POLLUTION(float(share))
        for label, share in {
            "no pollution": 0.0,
            "half polluted": 0.5,
            "all polluted": 1.0,
        }.items():
            axes.plot([], label=label, color=POLLUTION(share), lw=2)
        axes.plot([], label="no packets", color=IDLE, lw=2)
    for index in (attacked := {index for placed in wiring.attackers for index in placed.links}):
        styles[index] |= attack | {"lw": max(1.8, styles[index]["lw"])}
    if attacked:
        axes.plot([], label="attacked link", color=attack.get("ec", CUT), lw=1.8, ls=attack["ls"])
    return styles


def _curves(links: Mapping[int, Link], at: _Places, is_map: bool) -> Iterator[NDArray[np.float64]]:
    """Give each link the three control points of its curve, which keeps clear of other links."""
    parallel = Counter((link.tail, link.head) for link in links.values())
    drawn: Counter[tuple[str, str]] = Counter()
    occupied = np.array(list(at.values()))
    for link in links.values():
        start, end, pair = at[link.tail], at[link.head], (link.tail, link.head)
        bend = 0.3 * (drawn[pair] - (parallel[pair] - 1) / 2) / max(1, parallel[pair] / 4)
        drawn[pair] += 1
        if is_two_way := pair[::-1] in parallel:  # each direction keeps to one side
            bend = 0.2 + abs(bend)
        if is_map or is_two_way:
            aside = 0.5 * bend * np.array([start[1] - end[1], end[0] - start[0]])
        else:
            # A straight line through a third node would seem to end there.
            between = occupied[(occupied[:, 0] > start[0]) & (occupied[:, 0] < end[0])]
            line = np.interp(between[:, 0], (start[0], end[0]), (start[1], end[1]))
            aside = np.array([0, bend + 0.7 * (np.abs(between[:, 1] - line) < 0.15).any()])
        yield np.array([start, (start + end) / 2 + aside, end])


def _name(axes: Axes, node: str, at: _Places, offset: tuple[int, int], **style: Any) -> None:
    axes.annotate(short(node).strip(), at[node], offset, textcoords="offset points", **style)


def _draw_nodes(axes: Axes, wiring: Wiring, at: _Places) -> None:
    network = wiring.network
    roles = dict.fromkeys(network.nodes, "relay") | dict.fromkeys(wiring.attackers_at, "attacker")
    roles |= dict.fromkeys(network.sinks, "sink") | {network.source: "source"}
    is_large = len(roles) > _LARGE
    for role, (marker, colour) in _ROLES.items():
        if places := [at[node] for node, its_role in roles.items() if its_role == role]:
            size = 5 if is_large and role == "relay" else 12 if role == "attacker" else 10
            style: _Style = {"ms": size, "mfc": colour, "mec": "#222222", "mew": 0.8, "zorder": 5}
            axes.plot(*np.transpose(places), marker, label=role, **style)
    if places := [at[node] for node in wiring.filters if node in wiring.filtering]:
        style = {"ms": 11 if is_large else 18, "mfc": "none", "mec": FILTER, "mew": 1.6}
        axes.plot(*np.transpose(places), "H", label="filter", zorder=4, **style)
    box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
    for node, role in roles.items():
        if role != "relay" or not is_large:
            weight = "normal" if role == "relay" else "bold"
            _name(axes, node, at, (0, 9), ha="center", size=9, weight=weight, bbox=box, zorder=7)
        elif len(roles) <= _MOST_LABELS:
            _name(axes, node, at, (4, -2), size=7.5, bbox=box, zorder=6)


def _draw_unused(axes: Axes, network: Network, at: _Places) -> None:
    """Draw faintly what the network leaves out of the whole graph, where that has a place."""
    used = {frozenset((link.tail, link.head)) for link in network.links}
    pairs = [pair for pair in network.whole.edges() if frozenset(pair) not in used]
    if lines := [(at[tail], at[head]) for tail, head in pairs if tail in at and head in at]:
        axes.add_collection(
            LineCollection(lines, color=FAINT, lw=0.9, zorder=0, label="not in use")
        )
    for node in (drawn for drawn in at if drawn not in network.graph):
        axes.plot(*at[node], "o", color=FAINT, markersize=4, zorder=0)
        if len(at) <= _LARGE:
            _name(axes, node, at, (0, 4), ha="center", size=7.5, color="#999999")


def _as_a_dag(wiring: Wiring) -> Network | None:
    """The network without its ways back and in topological order, unless it has a cycle."""
    network = wiring.network
    if wiring.is_dag:
        return network
    if not nx.is_directed_acyclic_graph(network.whole):
        return None
    nodes = tuple(nx.topological_sort(nx.DiGraph(network.whole)))
    links = tuple(link for link in network.links if WAY_BACK not in link.attributes)
    return replace(network, nodes=nodes, links=links)


def _in_layers(dag: Network) -> tuple[Figure, Axes, _Places]:
    at = {node: np.array(place, float) for node, place in layout(dag).items()}
    columns, rows = np.ptp(list(at.values()), axis=0)
    if len(at) > _LARGE:  # evenly spaced layers leave the most room for names
        for x in {place[0] for place in at.values()}:
            layer = sorted((place for place in at.values() if place[0] == x), key=itemgetter(1))
            for index, place in enumerate(layer):
                place[1] = rows * (index + 0.5) / len(layer)
    size = float(np.clip(1.3 * columns + 2, 7, 13)), float(np.clip(0.33 * rows + 2.6, 3, 13))
    figure, axes = new_axes("", "", size)
    axes.margins(0.07, 0.04 if rows > 8 else 0.14)
    return figure, axes, at


def _as_a_map(places: Mapping[str, tuple[float, float]]) -> tuple[Figure, Axes, _Places]:
    at = {node: np.array(place, float) for node, place in places.items()}
    width, height = np.ptp(list(at.values()), axis=0)
    size = 10.5, float(np.clip(10.5 * height / max(width, 1e-9), 2.5, 8.5)) + 0.7
    figure, axes = new_axes("", "", size)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.04)
    return figure, axes, at


def draw_network(
    wiring: Wiring, pollution: Sequence[float | None] | None, suspects: Collection[tuple[str, str]]
) -> Figure:
    """Draw the network, with each link's polluted share if given, or else the narrowest cut."""
    network, places = wiring.network, map_layout(wiring.network.whole)
    dag = _as_a_dag(wiring) if places is None else None
    figure, axes, at = _in_layers(dag) if dag else _as_a_map(places or mesh_layout(network.whole))
    axes.set_axis_off()
    _draw_nodes(axes, wiring, at)
    styles = _link_styles(axes, wiring, pollution)
    shown = {  # a way back is drawn only if packets used it
        index: link
        for index, link in enumerate(network.links)
        if WAY_BACK not in link.attributes or (pollution and pollution[index] is not None)
    }
    for (index, link), points in zip(shown.items(), _curves(shown, at, not dag), strict=True):
        curve = Curve(points, [Curve.MOVETO, Curve.CURVE3, Curve.CURVE3])
        axes.update_datalim(BezierSegment(points)([0.5]))
        if (link.tail, link.head) in suspects:
            axes.add_artist(PathPatch(curve, fill=False, color=SUSPECT, lw=7, zorder=0.5))
        axes.add_artist(PathPatch(curve, fill=False, gid=f"link-{index}", **styles[index]))
        if len(network.links) <= _MOST_ARROWS:
            tail, tip = BezierSegment(points)([0.60, 0.62])
            arrow: _Style = styles[index] | {"ls": "-", "gid": f"arrow-{index}"}
            axes.add_artist(FancyArrowPatch(tail, tip, **_ARROW, **arrow))
    if suspects:
        axes.plot([], label="suspect", color=SUSPECT, lw=7)
    _draw_unused(axes, network, at)
    axes.autoscale_view()
    columns = 5 if figure.get_figwidth() < 10 else 7
    figure.legend(loc="outside lower center", ncols=columns, markerscale=0.75)
    return figure


def save_network(wiring: Wiring, path: Path, suspects: Collection[tuple[str, str]]) -> None:
    with styled():
        save(draw_network(wiring, None, suspects), path)
