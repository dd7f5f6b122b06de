"""Reads maps of the Internet, both measured (Rocketfuel, CAIDA) and generated (Inet, BRITE)."""

import re

from topologies.errors import TopologyError, quoted
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile, check_count, fields, keyword, sections
from topologies.readers.matrices import weight

_THREE_WORDS = re.compile(r"(\S++)\s++(\S++)\s++(\S++)")
# uid @place [+] [bb] (degree) [&external] -> <uid> ... {-uid} ... =name[!] r<radius>
_ROUTER = re.compile(r"(\d++)\s++@(\S*+)[^>]*->((?:[^=<]|<[^<>]*+>)*+)(?:=(\S*+).*)?")
# CAIDA's second series adds a column that says where the link was seen, such as "bgp".
_CAIDA_ROW = re.compile(r"([1-9]\d*+)\|([1-9]\d*+)\|(-1|0)(?:\|[A-Za-z][^|]*+)?")
_BRITE_SECTION = re.compile(r"(Nodes|Edges)\s*:\s*\(\s*(\d{1,18})\s*\).*")
_BRITE_COLUMNS = 10
_UNKNOWN = re.compile(r"-1(\.0*)?")
_BRITE_VALUES = ("length_km", "delay_ms", "rate_mbps")


def parse_rocketfuel(file: GraphFile, draft: Draft) -> None:
    """Routers (.cch) or their links' values (.intra). Both list a link from each of its ends."""
    is_map = any(len(words) > 1 and words[1].startswith("@") for _, words in file.words)
    (_read_routers if is_map else _read_values)(file, draft)


def _read_routers(file: GraphFile, draft: Draft) -> None:
    if file.columns:
        raise TopologyError("a map of routers has no columns to name", key="columns")
    outside = 0
    links: dict[frozenset[str], tuple[str, str]] = {}
    for line in draft.walk(file.rows):
        if line.startswith("-"):  # a router of another provider
            continue
        uid, place, neighbours, name = fields(_ROUTER, line, "'uid @place ... -> <uid> ...'")
        draft.declare(uid, {"place": place.replace("+", " "), "name": name.rstrip("!")})
        outside += neighbours.count("{")
        for other in re.findall(r"<(\d+)>", neighbours):
            links.setdefault(frozenset((uid, other)), (uid, other))
    for tail, head in links.values():
        draft.join(tail, head, {}, directed=False)
    if outside:
        draft.note(f"links to other providers' routers are left out: {outside:,}")


def _read_values(file: GraphFile, draft: Draft) -> None:
    # Only the name tells latencies.intra from weights.intra.
    key = file.value_key("weight" if "weight" in file.name else "delay_ms")
    if not (file.columns or "weight" in file.name or "latenc" in file.name):
        text = "the third column was taken as a delay in ms, as in latencies.intra"
        draft.note(text, "topology.columns")
    seen: dict[frozenset[str], str] = {}
    for line in draft.walk(file.rows):
        tail, head, value = fields(_THREE_WORDS, line, "two routers and a number")
        if (ends := frozenset((tail, head))) not in seen:
            seen[ends] = value
            draft.join(tail, head, {key: value} if key else {}, directed=False)
        elif seen[ends] != value and key not in ("", "weight"):
            draft.note("where a link's two values differ, the first counts")


def is_caida(file: GraphFile) -> bool:
    """Neither -1 nor 0 is a capacity, so such rows are no edge list unless its columns say so."""
    fits = file.rows and all(_CAIDA_ROW.fullmatch(line) for _, line in file.rows)
    return bool(fits) and not (file.columns or file.table.header)


def parse_caida(file: GraphFile, draft: Draft) -> None:
    for line in draft.walk(file.rows):
        tail, head, _ = fields(_CAIDA_ROW, line, "'provider|customer|-1' or 'peer|peer|0'")
        if not draft.has_link(tail, head, directed=False):
            draft.join(tail, head, {}, directed=False)
    draft.note("the relationships between providers, customers and peers have no effect")


def is_inet(file: GraphFile) -> bool:
    """Whether a row of two counts is followed by a row "id x y" for each node, in order."""
    (nodes, links), rows = file.counts or (0, 0), [words for _, words in file.words[1:]]
    ids = [row[0] for row in rows[: nodes + 1] if len(row) == 3]
    usual = [str(node) for node in range(min(nodes, len(rows)))]
    if len(rows) == nodes + links and nodes > 1 and ids[:nodes] == usual:
        return True
    # With a row too many or too few it is a damaged Inet file, unless it is a list with counts.
    return 3 < nodes <= len(rows) != links and len(set(usual) - set(ids)) <= 1


def note_uncounted_inet(file: GraphFile, draft: Draft) -> None:
    """An Inet file that has lost its first line is a valid edge list, so it only gets a notice."""
    rows = [words for _, words in file.words]
    count = next((index for index, row in enumerate(rows) if row[0] != str(index)), 0)
    ids = {row[0] for row in rows[:count]}
    # A path from node 0 has such rows too, but only its last one leads to a node without a row.
    if all(len(row) == 3 and ids.issuperset(row[:2]) for row in rows[count:]) and (
        sum(len(row) == 3 and row[1] not in ids for row in rows[:count]) > 1
    ):
        text = f"the first {count:,} rows were taken as links, but look like an Inet file's nodes"
        draft.note(f"{text}; if they are, add the first line '{count} {len(rows) - count}'")


def parse_inet(file: GraphFile, draft: Draft) -> None:
    key = file.value_key()
    if not file.counts:
        raise TopologyError("expected a first line with the counts of nodes and links")
    (nodes, links), rows = file.counts, file.rows[1:]
    check_count("nodes and links", nodes + links, len(rows))
    for index, line in enumerate(draft.walk(rows)):
        first, second, third = fields(_THREE_WORDS, line, "three numbers")
        if index < nodes:
            draft.declare(first, {"x": second, "y": third})
        else:
            draft.link(first, second, weight(key, third), directed=False)


def parse_brite(file: GraphFile, draft: Draft) -> None:
    for heading, rows in draft.walk(sections(file.words, r"(Nodes|Edges) ?:")):
        section, count = fields(_BRITE_SECTION, " ".join(heading), "a count in brackets")
        check_count(section.lower(), int(count), len(rows))
        marked = any(len(words) >= _BRITE_COLUMNS or words[-1] in ("U", "D") for _, words in rows)
        if section == "Edges" and not marked:
            draft.note("the links have no mark U or D, so they were taken as undirected")
        for words in draft.walk(rows):
            if len(words) < (3 if section == "Nodes" else 6):
                raise TopologyError(f"too few values for {section}: {quoted(' '.join(words))}")
            if section == "Nodes":
                draft.declare(words[0], {"x": words[1], "y": words[2]})
                continue
            directed = marked and keyword(words[-1], "u", "d") == "d"
            # BRITE writes -1 for what it does not know, such as a delay between two ASes.
            values = zip(_BRITE_VALUES, words[3:6], strict=True)
            known = {key: value for key, value in values if not _UNKNOWN.fullmatch(value)}
            draft.link(words[1], words[2], known, directed=directed)
