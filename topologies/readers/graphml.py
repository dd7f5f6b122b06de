"""GraphML, read as a stream so that an oversize file is refused before it is all parsed.

NetworkX's reader expands entities, and merges parallel links that carry the same `key`, as those
of the Internet Topology Zoo may.
"""

from dataclasses import dataclass, field
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from topologies.basics.graph import Graph
from topologies.errors import TopologyError, quoted
from topologies.limits import check_nesting, check_size, check_tokens
from topologies.readers.draft import Draft, located


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    line: int
    text: list[str] = field(default_factory=list)
    data: dict[str, str] = field(default_factory=dict)


def parse(text: str) -> Graph:
    check_tokens(text.count("<") - text.count("</"))
    reader = _Reader()
    # XML allows nothing before its declaration, but editors leave blank lines there.
    body = text.lstrip()
    reader.skipped_lines = text.count("\n", 0, len(text) - len(body))
    try:
        reader.parser.feed(body)
        reader.parser.close()
    except DefusedXmlException:
        raise TopologyError("declares XML entities, which are not expanded") from None
    except ParseError as error:
        line, cause = error.position[0] + reader.skipped_lines, str(error).partition(": line")[0]
        raise TopologyError(f"line {line}: not well-formed XML: {cause}") from None
    return reader.graph()


class _Reader:
    """The parser's target: it is told of each tag and each piece of text."""

    def __init__(self) -> None:
        self.parser = DefusedXMLParser(target=self)
        self.skipped_lines = 0
        self._open: list[_Element] = []
        self._found: dict[str, list[_Element]] = {"key": [], "node": [], "edge": []}
        self._graphs = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        line = self.parser.parser.CurrentLineNumber + self.skipped_lines
        element = _Element(tag.rpartition("}")[2], attributes, line)
        if not self._open and element.tag != "graphml":
            raise TopologyError(f"is not GraphML: its root element is {quoted(element.tag)}")
        if element.tag == "hyperedge":
            raise TopologyError(f"line {line}: hyperedges are not supported")
        self._graphs += element.tag == "graph" and len(self._open) == 1
        if self._graphs > 1:
            raise TopologyError(f"line {line}: a second graph; a file must hold one")
        parent = self._open[-1] if self._open else element
        if element.tag in self._found and parent.tag in ("graphml", "graph"):
            self._found[element.tag].append(element)
            check_size(len(self._found["node"]), len(self._found["edge"]))
        if element.tag == "edge" and parent.attributes.get("edgedefault", "").lower() == "directed":
            attributes.setdefault("directed", "true")
        self._open.append(element)
        check_nesting(len(self._open))

    def data(self, text: str) -> None:
        if self._open[-1].tag in ("data", "default", "NodeLabel"):
            self._open[-1].text.append(text)

    def end(self, tag: str) -> None:
        element = self._open.pop()
        text = "".join(element.text).strip()
        if text and element.tag == "NodeLabel":  # where yEd keeps a node's label
            owners = [owner for owner in self._open if owner.tag == "node"]
            if owners:
                owners[-1].data.setdefault("label", text)
        elif text:
            self._open[-1].data[element.attributes.get("key", element.tag)] = text

    def close(self) -> None:
        """The parser calls this at the end of the text."""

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


def _add(draft: Draft, element: _Element, data: dict[str, str]) -> None:
    given = element.attributes
    if element.tag == "node":
        draft.declare(given.get("id"), data)
    else:
        directed = given.get("directed", "").lower() in ("true", "1")
        draft.link(given.get("source"), given.get("target"), data, directed=directed)
