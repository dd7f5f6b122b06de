"""Loads the backbones of the Internet Topology Zoo and SNDlib that the `topohub` package ships."""

import json
from importlib.resources import files

import networkx as nx

from topologies.basics.geography import KILOMETRES_A_SECOND, as_point
from topologies.basics.graph import Graph, normalise
from topologies.basics.text import did_you_mean
from topologies.errors import TopologyError, quoted

_COLLECTIONS = ("sndlib", "topozoo")


def catalog_names() -> list[str]:
    """Every name that `load_catalog` takes, such as "topozoo/Geant2012" and "sndlib/pdh"."""
    names = (
        f"{collection}/{entry.name.removesuffix('.json')}"
        for collection in _COLLECTIONS
        for entry in (files("topohub") / "data" / collection).iterdir()
        if entry.name.endswith(".json")
    )
    return sorted(names, key=str.casefold)


def load_catalog(name: str) -> Graph:
    """Load an undirected backbone. A link's delay is the time that light takes along its length."""
    # topohub.get leaves the file open and decodes it in the locale's encoding.
    entry = files("topohub") / "data" / f"{_exact_name(name)}.json"
    document = json.loads(entry.read_bytes())
    points = {node["id"]: as_point(node.get("pos")) for node in document["nodes"]}
    # Some of SNDlib's networks have only the whole pixels of a drawing, and so no true lengths.
    geographic = any(x % 1 or y % 1 for x, y in filter(None, points.values()))
    graph: Graph = nx.MultiGraph(geographic=geographic)
    for node in document["nodes"]:
        graph.add_node(node["id"], label=node.get("name"), pos=points[node["id"]])
    for edge in document["edges"]:
        # A length of zero means two routers in one place, or an unknown position.
        known = {"delay": edge["dist"] / KILOMETRES_A_SECOND} if edge.get("dist") else {}
        if known and geographic:
            known["length"] = edge["dist"]
        graph.add_edge(edge["source"], edge["target"], **known)
    return normalise(graph)


def _exact_name(name: str) -> str:
    names = {known.casefold(): known for known in catalog_names()}
    if (wanted := str(name).strip().casefold()) in names:
        return names[wanted]
    same = " or ".join(repr(names[other]) for other in names if other.endswith(f"/{wanted}"))
    hint = f"; did you mean {same}?" if same else did_you_mean(wanted, names.values())
    raise TopologyError(f"the catalog has no network {quoted(name)}{hint}", key="catalog")
