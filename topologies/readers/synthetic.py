"""The output of two generators of Internet-like graphs, Inet and BRITE: nodes, then links."""

import re

from topologies.basics.graph import Graph
from topologies.errors import TopologyError, quoted
from topologies.readers.draft import Draft, located
from topologies.readers.graph_file import GraphFile, check_count, is_whole, whole_number
from topologies.readers.matrices import weight

_BRITE_SECTION = re.compile(r"(Nodes|Edges)\s*:\s*\(\s*(\d{1,18})\s*\)")
_BRITE_VALUES = ("length_km", "delay_ms", "rate_mbps")


def is_inet(file: GraphFile) -> bool:
    """Whether a row of two counts is followed by a row "id x y" for each node, in order."""
    if not file.words or len(top := file.words[0][1]) != 2 or not all(map(is_whole, top)):
        return False
    nodes, links = map(int, top)
    rows = [words for _, words in file.words[1:]]
    in_order = all(row[0] == str(node) and len(row) == 3 for node, row in enumerate(rows[:nodes]))
    # With the wrong count of links it is a damaged Inet file, unless it is a list with counts.
    fits = len(rows) == nodes + links or (nodes > 3 and len(rows) != links)
    return 1 < nodes <= len(rows) and in_order and fits


def parse_inet(file: GraphFile) -> Graph:
    draft, key = Draft(values_key="topology.columns"), file.value_key()
    if not file.words or len(file.words[0][1]) != 2:
        raise TopologyError("expected a first line with the counts of nodes and links")
    (number, top), *rows = file.words
    with located(f"line {number}"):
        nodes, links = map(whole_number, top)
        check_count("nodes and links", nodes + links, len(rows))
    for index, (number, words) in enumerate(rows):
        with located(f"line {number}"):
            if len(words) != 3:
                raise TopologyError(f"expected three numbers, got {quoted(' '.join(words))}")
            if index < nodes:
                draft.declare(words[0], {"x": words[1], "y": words[2]})
            else:
                draft.link(words[0], words[1], weight(key, words[2]), directed=False)
    return draft.graph()


def parse_brite(file: GraphFile) -> Graph:
    draft, section = Draft(), ""
    announced, found = {}, {"Nodes": 0, "Edges": 0}
    for number, words in file.words:
        if start := _BRITE_SECTION.match(" ".join(words)):
            section, announced[start[1]] = start[1], int(start[2])
            continue
        if not section:
            continue
        found[section] += 1
        with located(f"line {number}"):
            if len(words) < (3 if section == "Nodes" else 6):
                raise TopologyError(f"too few values for {section}: {quoted(' '.join(words))}")
            if section == "Nodes":
                draft.declare(words[0], {"x": words[1], "y": words[2]})
            else:
                # BRITE writes -1 for what it does not know, such as a delay between two ASes.
                values = zip(_BRITE_VALUES, words[3:6], strict=True)
                known = {key: value for key, value in values if not value.startswith("-")}
                draft.link(words[1], words[2], known, directed=words[-1] == "D")
    for section, count in announced.items():
        check_count(section.lower(), count, found[section])
    return draft.graph()
