"""Reads SNDlib's networks, native or XML. A link's speed is its pre-installed capacity."""

import re

from topologies.basics.geography import as_point, on_the_globe
from topologies.errors import TopologyError
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile, fields
from topologies.readers.xml_tree import numbered, read_xml, text_of

_UNITS = {"KBITPERSEC": "kbit/s", "MBITPERSEC": "Mbit/s", "GBITPERSEC": "Gbit/s"}
_DEMANDS = "demands, costs and modules that could be added have no effect"
_SECTION = re.compile(r"(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(")
_NODE = re.compile(r"([^\s()]++)\s*+(?:\(\s*+([^\s()]++)\s++([^\s()]++)\s*+\))?")
_LINK = re.compile(r"[^\s()]++\s*+\(\s*+([^\s()]++)\s++([^\s()]++)\s*+\)\s*+([^\s()]*+).*")


def parse(file: GraphFile, draft: Draft) -> None:
    pixels = (_read_xml if file.text.lstrip().startswith("<") else _read_native)(file, draft)
    placed = [node for node in draft.nodes.values() if node]
    if not pixels and on_the_globe(filter(None, (as_point([*node.values()]) for node in placed))):
        for node in placed:
            node.update(longitude=node.pop("x"), latitude=node.pop("y"))


def _read_native(file: GraphFile, draft: Draft) -> bool:
    """Both readers return whether the file says that its coordinates are a drawing's."""
    section = unit = ""
    for line in draft.walk((at, full.partition("#")[0].strip()) for at, full in file.rows):
        if start := _SECTION.fullmatch(line):
            section = start[1]
        elif line == ")":
            section = ""
        elif section == "NODES":
            _add_node(draft, *fields(_NODE, line, "a node, as in 'name ( x y )'"))
        elif section == "LINKS":
            _add_link(draft, unit, *fields(_LINK, line, "a link, as in 'id ( source target ) ...'"))
        elif section == "META" and line.startswith("unit"):
            unit = line.partition("=")[2].strip()
        elif section == "DEMANDS":
            draft.note(_DEMANDS)
        elif section != "ADMISSIBLE_PATHS" and _LINK.fullmatch(line):
            draft.note("links outside the section LINKS are ignored")
    if section in ("NODES", "LINKS"):
        raise TopologyError(f"the section {section} is never closed")
    return False


def _read_xml(file: GraphFile, draft: Draft) -> bool:
    root = read_xml(file.text, root="network", format_name="SNDlib's XML")
    for node in draft.walk(numbered(root.iterfind(".//nodes/node"))):
        x, y = text_of(node, "coordinates/x"), text_of(node, "coordinates/y")
        _add_node(draft, node.get("id", ""), x, y)
    unit, parts = text_of(root, "meta/unit"), ("source", "target", "preInstalledModule/capacity")
    for link in draft.walk(numbered(root.iterfind(".//links/link"))):
        _add_link(draft, unit, *(text_of(link, part) for part in parts))
    if root.find(".//demand") is not None:
        draft.note(_DEMANDS)
    return root.find(".//nodes[@coordinatesType='pixel']") is not None


def _add_node(draft: Draft, name: str, x: str, y: str) -> None:
    draft.declare(name, {"x": x, "y": y} if x else {})


def _add_link(draft: Draft, unit: str, tail: str, head: str, installed: str) -> None:
    key = f"rate ({_UNITS[unit]})" if unit in _UNITS else "rate"
    draft.link(tail, head, {key: installed} if installed.strip("0.") else {}, directed=False)
