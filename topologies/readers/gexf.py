"""GEXF, as Gephi and NetworkX write it. NetworkX's reader expands entities, and has no limits."""

from topologies.basics.graph import Graph
from topologies.errors import Notice
from topologies.limits import check_size, check_tokens
from topologies.readers.draft import Draft, located
from topologies.readers.graph_file import GraphFile
from topologies.readers.matrices import weight
from topologies.readers.xml_stream import Element, XmlReader


def parse(file: GraphFile) -> Graph:
    reader = _Reader()
    reader.read(file.text, root="gexf", format_name="GEXF")
    return reader.graph(file.value_key())


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self._found: dict[str, list[Element]] = {"node": [], "edge": []}
        self._titles: dict[tuple[str, str], str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._settings: dict[str, str] = {}

    def opened(self, element: Element, parent: Element) -> None:
        given = element.attributes
        if element.tag == "graph":
            self._settings = given
        elif element.tag in self._found and parent.tag == f"{element.tag}s":
            self._found[element.tag].append(element)
            check_size(len(self._found["node"]), len(self._found["edge"]))
        elif element.tag == "position":
            parent.data.update(x=given.get("x", ""), y=given.get("y", ""))
        elif element.tag == "attvalue" and parent.tag == "attvalues":
            owner, key = self.open[-2], given.get("for", given.get("id", ""))
            owner.data[self._titles.get((owner.tag, key), key)] = given.get("value", "")

    def closed(self, element: Element, parent: Element) -> None:
        if element.tag == "default":
            parent.data["default"] = element.text
        elif element.tag == "attribute":
            kind, key = parent.attributes.get("class", "node"), element.attributes.get("id", "")
            title = self._titles[kind, key] = element.attributes.get("title", key)
            if "default" in element.data and kind in self._defaults:
                self._defaults[kind][title] = element.data["default"]

    def graph(self, weight_key: str) -> Graph:
        draft = Draft()
        for kind, elements in self._found.items():
            check_tokens(len(self._defaults[kind]) * len(elements))
            for element in elements:
                given, data = element.attributes, self._defaults[kind] | element.data
                if "label" in given:
                    data["label"] = given["label"]
                with located(f"line {element.line}"):
                    if kind == "node":
                        draft.declare(given.get("id"), data)
                        continue
                    data |= weight(weight_key, given["weight"]) if "weight" in given else {}
                    directed = (
                        given.get("type", self._settings.get("defaultedgetype")) == "directed"
                    )
                    draft.link(given.get("source"), given.get("target"), data, directed=directed)
        if self._settings.get("mode") == "dynamic":
            text = "the graph changes with time; every node and link counts, with its last values"
            draft.notices.append(Notice("topology.file", text))
        return draft.graph()
