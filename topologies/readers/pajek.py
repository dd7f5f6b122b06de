"""Pajek's .net files.

NetworkX's reader drops nodes that share a label, takes a label for an id, and reads no lists.
"""

import re

from topologies.basics.graph import Graph
from topologies.errors import TopologyError, quoted
from topologies.limits import check_size
from topologies.readers.draft import Draft, located
from topologies.readers.graph_file import GraphFile, whole_number
from topologies.readers.link_keys import meaning
from topologies.readers.matrices import cell_value, weight

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NUMBER = re.compile(r"[-+]?\.?\d")
_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
# A project file goes on with values for the nodes.
_AFTER_THE_NETWORK = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def parse(file: GraphFile) -> Graph:
    draft, key = Draft(values_key="topology.columns"), file.value_key()
    section, row = "", 0
    for number, line in file.lines:
        if line.startswith("%"):
            continue
        words = [inside or bare for inside, bare in _WORD.findall(line)]
        with located(f"line {number}"):
            if line.startswith("*"):
                section, row = words[0].casefold(), 0
                if section in _AFTER_THE_NETWORK:
                    break
                _start_section(draft, section, words[1:])
            elif section == "*vertices":
                _describe_node(draft, words)
            elif section == "*matrix":
                row += 1
                for head, cell in enumerate(words, start=1):
                    if cell_value(cell):
                        draft.link(row, head, weight(key, cell), directed=True)
            elif section in ("*arcslist", "*edgeslist"):
                for neighbour in words[1:]:
                    draft.link(words[0], neighbour, {}, directed=section == "*arcslist")
            elif section in _LINKS and len(words) > 1:
                attributes = _link_attributes(key, words[2:])
                draft.link(words[0], words[1], attributes, directed=section == "*arcs")
            else:
                raise TopologyError(f"expected *Vertices or a link, got {quoted(line)}")
    return draft.graph()


def _start_section(draft: Draft, section: str, words: list[str]) -> None:
    if section in ("*vertices", "*network") and draft.nodes:
        raise TopologyError("a second network; a file must hold one")
    if section == "*vertices":
        count = whole_number("".join(words[:1]))
        check_size(count, 0)
        for node in range(1, count + 1):
            draft.declare(node, {})
    elif section not in ("*network", *_LINKS):
        raise TopologyError(f"unknown section {quoted(section)}")


def _describe_node(draft: Draft, words: list[str]) -> None:
    if words[0] not in draft.nodes:
        raise TopologyError(f"expected a node from 1 to {len(draft.nodes)}, got {quoted(words[0])}")
    draft.mention(words[0], dict(zip(("label", "x", "y_down"), words[1:], strict=False)))


def _link_attributes(key: str, words: list[str]) -> dict[str, str]:
    weighted = bool(words and _NUMBER.match(words[0]))
    pairs = zip(words[weighted::2], words[weighted + 1 :: 2], strict=False)
    # Pajek's own keys, of a letter or two, say how to draw the link.
    named = {name: value for name, value in pairs if len(name) > 2 or meaning(name)}
    return named | (weight(key, words[0]) if weighted else {})
