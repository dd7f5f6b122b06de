"""Reads Gephi's GEXF. NetworkX's own reader expands XML entities, and has no limits."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from topologies.limits import check_tokens
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile, keyword
from topologies.readers.matrices import weight
from topologies.readers.xml_tree import numbered, read_xml, text_of

_TYPES = ("directed", "undirected", "mutual")
_TIMES = ("start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals")


def parse(file: GraphFile, draft: Draft) -> None:
    root = read_xml(file.text, root="gexf", format_name="GEXF")
    key, graph = file.value_key(), next(root.iter("graph"), root)
    default = keyword(graph.get("defaultedgetype") or "undirected", *_TYPES)
    for node, data in _elements(root, "node", draft):
        draft.declare(node.get("id"), data)
    for edge, data in _elements(root, "edge", draft):
        # NetworkX writes any attribute called "type" here, such as "fibre".
        if (kind := edge.get("type", default).strip().casefold()) not in _TYPES:
            draft.note(f"a link of an unknown type was taken as {default}")
            kind = default
        data |= weight(key, edge.attrib["weight"]) if "weight" in edge.attrib else {}
        draft.link(edge.get("source"), edge.get("target"), data, directed=kind == "directed")
    if any(part.get(time) for part in graph.iterfind("*//*") for time in _TIMES):
        draft.note("the graph changes with time; every node and link counts, with its last values")


def _elements(root: Element, kind: str, draft: Draft) -> Iterator[tuple[Element, dict[str, str]]]:
    """Each node or each edge, with its values under their titles."""
    titles, defaults = {}, {}
    for group in root.iter("attributes"):
        for attribute in group if group.get("class", "node") == kind else ():
            key = attribute.get("id", "")
            titles[key] = attribute.get("title", key)
            if attribute.find("default") is not None:
                defaults[titles[key]] = text_of(attribute, "default")
    elements = list(root.iter(kind))
    check_tokens(len(defaults) * len(elements))
    for element in draft.walk(numbered(elements)):
        data = dict(defaults)
        for value in element.iterfind("attvalues/attvalue"):
            key = value.get("for", value.get("id", ""))
            data[titles.get(key, key)] = value.get("value", "")
        for position in element.iterfind("position"):
            data.update(x=position.get("x", ""), y=position.get("y", ""))
        if "label" in element.attrib:
            data["label"] = element.attrib["label"]
        yield element, data
