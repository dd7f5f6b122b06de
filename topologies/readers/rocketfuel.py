"""Rocketfuel's maps of providers: routers in .cch files, and latencies or weights in .intra files.

Both list a link from each of its ends, which makes one undirected link.
"""

import re

from topologies.basics.graph import Graph
from topologies.errors import Notice, TopologyError, quoted
from topologies.readers.cells import is_comment
from topologies.readers.draft import Draft, located
from topologies.readers.graph_file import GraphFile

# uid @place [+] [bb] (degree) [&external] -> <uid> ... {-uid} ... =name[!] r<radius>
_ROUTER = re.compile(r"(\d++)\s++@(\S*+)[^>]*->([^=]*+)(?:=(\S*+).*)?")


def parse(file: GraphFile) -> Graph:
    is_map = any(len(words) > 1 and words[1].startswith("@") for _, words in file.words)
    return _routers(file) if is_map else _values(file)


def _routers(file: GraphFile) -> Graph:
    if file.columns:
        raise TopologyError("a map of routers has no columns to name", key="columns")
    draft, outside = Draft(), 0
    links: dict[frozenset[str], tuple[int, str, str]] = {}
    for number, line in file.lines:
        if is_comment(line) or line.startswith("-"):  # a router of another provider
            continue
        with located(f"line {number}"):
            if not (router := _ROUTER.fullmatch(line)):
                raise TopologyError(f"expected 'uid @place ... -> <uid> ...', got {quoted(line)}")
            uid, place, neighbours, name = router.groups("")
            draft.declare(uid, {"place": place.replace("+", " "), "name": name.rstrip("!")})
        outside += neighbours.count("{")
        for other in re.findall(r"<(\d+)>", neighbours):
            links.setdefault(frozenset((uid, other)), (number, uid, other))
    for number, tail, head in links.values():
        with located(f"line {number}"):
            draft.join(tail, head, {}, directed=False)
    if outside:
        text = f"links to other providers' routers are left out: {outside:,}"
        draft.notices.append(Notice("topology.file", text))
    return draft.graph()


def _values(file: GraphFile) -> Graph:
    # Only the name tells latencies.intra from weights.intra.
    usual = "weight" if "weight" in file.name else "delay_ms"
    draft, key = Draft(values_key="topology.columns"), file.value_key(usual)
    if not (file.columns or "weight" in file.name or "latenc" in file.name):
        text = "the third column was taken as a delay in ms, as in latencies.intra"
        draft.notices.append(Notice("topology.columns", text))
    seen: dict[frozenset[str], str] = {}
    unequal = []
    for number, words in file.words:
        with located(f"line {number}"):
            if len(words) != 3:
                found = quoted(" ".join(words))
                raise TopologyError(f"expected two routers and a number, got {found}")
            tail, head, value = words
            if (ends := frozenset((tail, head))) not in seen:
                seen[ends] = value
                draft.join(tail, head, {key: value} if key else {}, directed=False)
            elif seen[ends] != value:
                unequal.append(number)
    if unequal and key not in ("", "weight"):
        text = f"where a link's two values differ, the first counts, as at line {unequal[0]}"
        draft.notices.append(Notice("topology.file", text))
    return draft.graph()
