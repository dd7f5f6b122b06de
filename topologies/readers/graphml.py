"""GraphML, with yEd's labels and positions.

NetworkX's reader expands entities, and merges parallel links that carry the same `key`, as those
of the Internet Topology Zoo may.
"""

from topologies.basics.graph import Graph
from topologies.errors import TopologyError
from topologies.limits import check_size, check_tokens
from topologies.readers.draft import Draft, located
from topologies.readers.graph_file import GraphFile
from topologies.readers.xml_stream import Element, XmlReader


def parse(file: GraphFile) -> Graph:
    reader = _Reader()
    reader.read(file.text, root="graphml", format_name="GraphML")
    return reader.graph()


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self._found: dict[str, list[Element]] = {"key": [], "node": [], "edge": []}
        self._graphs = 0

    def opened(self, element: Element, parent: Element) -> None:
        if element.tag == "hyperedge":
            raise TopologyError(f"line {element.line}: hyperedges are not supported")
        self._graphs += element.tag == "graph" and len(self.open) == 1
        if self._graphs > 1:
            raise TopologyError(f"line {element.line}: a second graph; a file must hold one")
        if element.tag in self._found and parent.tag in ("graphml", "graph"):
            self._found[element.tag].append(element)
            check_size(len(self._found["node"]), len(self._found["edge"]))
        if element.tag == "edge" and parent.attributes.get("edgedefault", "").lower() == "directed":
            element.attributes.setdefault("directed", "true")

    def closed(self, element: Element, parent: Element) -> None:
        given = element.attributes
        if element.tag in ("data", "default") and element.text:
            parent.data[given.get("key", element.tag)] = element.text
        elif element.tag in ("NodeLabel", "Geometry"):
            node = next((owner for owner in reversed(self.open) if owner.tag == "node"), parent)
            if element.tag == "Geometry":
                node.data.update(x=given.get("x", ""), y_down=given.get("y", ""))
            elif element.text:
                node.data.setdefault("label", element.text)

    def graph(self) -> Graph:
        keys = {key.attributes.get("id", ""): key for key in self._found["key"]}
        names = {name: key.attributes.get("attr.name", name) for name, key in keys.items()}
        draft = Draft()
        for kind in ("node", "edge"):
            defaults = {
                name: key.data["default"]
                for name, key in keys.items()
                if "default" in key.data and key.attributes.get("for", "all") in (kind, "all")
            }
            check_tokens(len(defaults) * len(self._found[kind]))
            for element in self._found[kind]:
                data = {
                    names.get(key, key): text for key, text in (defaults | element.data).items()
                }
                with located(f"line {element.line}"):
                    _add(draft, element, data)
        return draft.graph()


def _add(draft: Draft, element: Element, data: dict[str, str]) -> None:
    given = element.attributes
    if element.tag == "node":
        draft.declare(given.get("id"), data)
    else:
        directed = given.get("directed", "").lower() in ("true", "1")
        draft.link(given.get("source"), given.get("target"), data, directed=directed)
