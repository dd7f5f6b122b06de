"""Parses XML into a tree without namespaces. It stops as soon as a file passes a limit."""

from collections import Counter
from collections.abc import Iterable
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from topologies.errors import TopologyError, quoted
from topologies.limits import check_nesting, check_size, check_tokens

# Each element has its line number under this name, which XML itself does not allow.
_LINE = "#line"


def read_xml(text: str, *, root: str, format_name: str) -> Element:
    """The root element, which must have the tag `root`."""
    check_tokens(text.count("<") - text.count("</"))
    # XML allows nothing before its declaration, but editors leave blank lines there.
    body = text.lstrip()
    skipped_lines = text.count("\n", 0, len(text) - len(body))
    seen: Counter[str] = Counter()

    class Builder(TreeBuilder):
        """A builder makes the tree of elements within the limits on its size and depth."""

        depth = 0

        def start(self, tag: str, attributes: dict[str, str], /) -> Element:
            tag = tag.rpartition("}")[2]
            if not self.depth and tag != root:
                raise TopologyError(f"is not {format_name}: its root element is {quoted(tag)}")
            self.depth += 1
            seen[tag] += 1
            check_nesting(self.depth)
            check_size(seen["node"], seen["edge"] + seen["link"])
            attributes[_LINE] = str(parser.parser.CurrentLineNumber + skipped_lines)
            return super().start(tag, attributes)

        def end(self, tag: str, /) -> Element:
            self.depth -= 1
            return super().end(tag.rpartition("}")[2])

    parser = DefusedXMLParser(target=Builder())
    try:
        parser.feed(body)
        tree: Element = parser.close()
    except DefusedXmlException:
        raise TopologyError("declares XML entities, which are not expanded") from None
    except ParseError as error:
        line, cause = error.position[0] + skipped_lines, str(error).partition(": line")[0]
        raise TopologyError(f"line {line}: not well-formed XML: {cause}") from None
    if second := tree.findall("graph")[1:]:
        raise TopologyError(f"line {second[0].get(_LINE)}: a second graph; a file must hold one")
    return tree


def numbered(elements: Iterable[Element]) -> list[tuple[int, Element]]:
    return [(int(element.attrib[_LINE]), element) for element in elements]


def text_of(element: Element, path: str = ".") -> str:
    """The trimmed text of an element or of its first descendant on a path; "" if there is none."""
    return element.findtext(path, "").strip()
