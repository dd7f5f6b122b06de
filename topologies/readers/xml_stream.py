"""XML, read as a stream so that an oversize file is refused before it is all parsed."""

from dataclasses import dataclass, field
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from topologies.errors import TopologyError, quoted
from topologies.limits import check_nesting, check_tokens


@dataclass
class Element:
    """`data` is for a reader to collect what the element's children say."""

    tag: str
    attributes: dict[str, str]
    line: int
    pieces: list[str] = field(default_factory=list)
    data: dict[str, str] = field(default_factory=dict)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()


class XmlReader:
    """A subclass is told of each element below the root. `open` holds that element's ancestors."""

    def __init__(self) -> None:
        self.open: list[Element] = []
        self._parser = DefusedXMLParser(target=self)

    def opened(self, element: Element, parent: Element) -> None:
        """Called with an element's attributes."""

    def closed(self, element: Element, parent: Element) -> None:
        """Called once its text and children are read."""

    def read(self, text: str, *, root: str, format_name: str) -> None:
        check_tokens(text.count("<") - text.count("</"))
        # XML allows nothing before its declaration, but editors leave blank lines there.
        body = text.lstrip()
        self._skipped_lines = text.count("\n", 0, len(text) - len(body))
        self._root, self._format_name = root, format_name
        try:
            self._parser.feed(body)
            self._parser.close()
        except DefusedXmlException:
            raise TopologyError("declares XML entities, which are not expanded") from None
        except ParseError as error:
            line, cause = error.position[0] + self._skipped_lines, str(error).partition(": line")[0]
            raise TopologyError(f"line {line}: not well-formed XML: {cause}") from None

    # The parser calls the four methods below.

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        line = self._parser.parser.CurrentLineNumber + self._skipped_lines
        element = Element(tag.rpartition("}")[2], attributes, line)
        if self.open:
            self.opened(element, self.open[-1])
        elif element.tag != self._root:
            found = quoted(element.tag)
            raise TopologyError(f"is not {self._format_name}: its root element is {found}")
        self.open.append(element)
        check_nesting(len(self.open))

    def data(self, text: str) -> None:
        self.open[-1].pieces.append(text)

    def end(self, tag: str) -> None:
        element = self.open.pop()
        if self.open:
            self.closed(element, self.open[-1])

    def close(self) -> None:
        pass
