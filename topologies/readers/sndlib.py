"""SNDlib's networks, native and XML. A link's speed is the capacity that is already installed."""

import re
from typing import Any

from topologies.basics.geography import as_point, on_the_globe
from topologies.basics.graph import Graph
from topologies.errors import Notice, TopologyError, quoted
from topologies.limits import check_size
from topologies.readers.draft import Draft, located
from topologies.readers.graph_file import GraphFile
from topologies.readers.xml_stream import Element, XmlReader

_UNITS = {"KBITPERSEC": "kbit/s", "MBITPERSEC": "Mbit/s", "GBITPERSEC": "Gbit/s"}
_SECTION = re.compile(r"(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(")
_NODE = re.compile(r"([^\s()]++)\s*+(?:\(\s*+([^\s()]++)\s++([^\s()]++)\s*+\))?")
_LINK = re.compile(r"[^\s()]++\s*+\(\s*+([^\s()]++)\s++([^\s()]++)\s*+\)\s*+([^\s()]*+).*")


def parse(file: GraphFile) -> Graph:
    network = _Network()
    if file.text.lstrip().startswith("<"):
        _Reader(network).read(file.text, root="network", format_name="SNDlib's XML")
    else:
        _read_native(file, network)
    return network.graph()


class _Network:
    """What both forms say. Nodes and links start with their line."""

    def __init__(self) -> None:
        self.nodes: list[tuple[int, Any, Any, Any]] = []
        self.links: list[tuple[int, Any, Any, str]] = []
        self.unit = ""
        self.pixels = self.has_demands = False

    def graph(self) -> Graph:
        draft = Draft()
        points = filter(None, (as_point(node[2:]) for node in self.nodes))
        axes = ("longitude", "latitude") if on_the_globe(points) and not self.pixels else ("x", "y")
        for line, name, x, y in self.nodes:
            with located(f"line {line}"):
                draft.declare(name, {axes[0]: x, axes[1]: y} if x else {})
        key = f"rate ({_UNITS[self.unit]})" if self.unit in _UNITS else "rate"
        for line, tail, head, installed in self.links:
            with located(f"line {line}"):
                speed = {key: installed} if installed.strip("0.") else {}
                draft.link(tail, head, speed, directed=False)
        if self.has_demands:
            text = "demands, costs and modules that could be added have no effect"
            draft.notices.append(Notice("topology.file", text))
        return draft.graph()


def _read_native(file: GraphFile, network: _Network) -> None:
    section = ""
    for number, full in file.lines:
        line = full.partition("#")[0].strip()
        if start := _SECTION.fullmatch(line):
            section = start[1]
        elif line == ")":
            section = ""
        elif not line:
            continue
        elif section == "NODES" and (node := _NODE.fullmatch(line)):
            network.nodes.append((number, node[1], node[2], node[3]))
        elif section == "LINKS" and (link := _LINK.fullmatch(line)):
            network.links.append((number, link[1], link[2], link[3]))
        elif section in ("NODES", "LINKS"):
            raise TopologyError(f"line {number}: not an entry of {section}: {quoted(line)}")
        elif section == "META" and line.startswith("unit"):
            network.unit = line.partition("=")[2].strip()
        network.has_demands |= section == "DEMANDS" and not start
        check_size(len(network.nodes), len(network.links))
    if section in ("NODES", "LINKS"):
        raise TopologyError(f"the section {section} is never closed")


class _Reader(XmlReader):
    def __init__(self, network: _Network) -> None:
        super().__init__()
        self._network = network

    def closed(self, element: Element, parent: Element) -> None:
        network, data = self._network, element.data
        place = parent.tag, element.tag
        if parent.tag in ("coordinates", "preInstalledModule"):
            self.open[-2].data[element.tag] = element.text
        elif place in (("link", "source"), ("link", "target")):
            parent.data[element.tag] = element.text
        elif place == ("nodes", "node"):
            name = element.attributes.get("id")
            network.nodes.append((element.line, name, data.get("x"), data.get("y")))
            network.pixels = parent.attributes.get("coordinatesType") == "pixel"
        elif place == ("links", "link"):
            ends = data.get("source"), data.get("target")
            network.links.append((element.line, *ends, data.get("capacity", "")))
        elif place == ("meta", "unit"):
            network.unit = element.text
        network.has_demands |= element.tag == "demand"
        check_size(len(network.nodes), len(network.links))
