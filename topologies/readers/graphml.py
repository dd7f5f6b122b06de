"""Reads GraphML, with yEd's labels and positions.

NetworkX's reader expands entities, and merges parallel links that carry the same `key`, as those
of the Internet Topology Zoo may.
"""

from xml.etree.ElementTree import Element

from topologies.errors import TopologyError
from topologies.limits import check_tokens
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile, is_directed, keyword
from topologies.readers.xml_tree import numbered, read_xml, text_of


def parse(file: GraphFile, draft: Draft) -> None:
    root = read_xml(file.text, root="graphml", format_name="GraphML")
    for _ in draft.walk(numbered(root.iter("hyperedge"))):
        raise TopologyError("hyperedges are not supported")
    keys = {key.get("id", ""): key for key in root.iter("key")}
    names = {name: key.get("attr.name", name) for name, key in keys.items()}
    # A node may hold a graph of its own, with another default direction.
    directed: dict[Element, bool] = {}
    for graph in draft.walk(numbered([root, *root.iter("graph")])):
        default = keyword(graph.get("edgedefault") or "undirected", "directed", "undirected")
        directed |= dict.fromkeys(graph, default == "directed")
    for kind in ("node", "edge"):
        elements = [element for element in root.iter(kind) if element in directed]
        usable = (name for name, key in keys.items() if key.get("for", "all") in (kind, "all"))
        defaults = {name: text for name in usable if (text := text_of(keys[name], "default"))}
        check_tokens(len(defaults) * len(elements))
        for element in draft.walk(numbered(elements)):
            data = {names.get(key, key): text for key, text in (defaults | _data(element)).items()}
            if kind == "node":
                draft.declare(element.get("id"), data)
            else:
                one_way = is_directed(element.get("directed") or directed[element])
                draft.link(element.get("source"), element.get("target"), data, directed=one_way)


def _data(element: Element) -> dict[str, str]:
    """An element's values under the ids of their keys, with what yEd draws for a node."""
    values = {}
    for data in element.iterfind("data"):
        if text := text_of(data):
            values[data.get("key", "data")] = text
        for label in filter(None, map(text_of, data.iter("NodeLabel"))):
            values.setdefault("label", label)
        for box in data.iter("Geometry"):
            values.update(x=box.get("x", ""), y_down=box.get("y", ""))
    return values
