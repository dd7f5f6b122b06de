"""Reads node-link JSON, as NetworkX and D3 write it."""

import json
from itertools import chain
from typing import Any

from topologies.basics.graph import clean_name
from topologies.errors import TopologyError, quoted, some_of
from topologies.limits import MAX_NESTING, check_nesting, check_size, check_tokens
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile, is_directed, is_whole

_KEYWORDS = {"nodes", "links", "edges", "directed", "graph", "id", "source", "target", "sinks"}
_OTHER_FORMS = {"elements": "Cytoscape's JSON", "adjacency": "JSON of adjacency lists"}


def parse(file: GraphFile, draft: Draft) -> None:
    document = _object(_load(file.text, draft), "an object with 'nodes' and 'links'")
    section = "links" if "links" in document else "edges"
    nodes, links = document.pop("nodes", []), document.pop(section, None)
    for key, kind in _OTHER_FORMS.items():
        if key in document and links is None:
            advice = "save it with NetworkX's node_link_data, or as GraphML"
            raise TopologyError(f"is {kind}, which ncemu does not read; {advice}")
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise TopologyError("expected a list of 'nodes' and a list of 'links' (or 'edges')")
    check_size(len(nodes), len(links))
    given = document.pop("graph", None)
    settings = _object(given, "an object") if isinstance(given, dict) else {}
    directed = is_directed(document.pop("directed", settings.get("directed")) or False)
    simple = document.pop("multigraph", None) is False
    if unread := [quoted(key) for key, value in document.items() if isinstance(value, dict | list)]:
        draft.note(f"these parts of the file are ignored: {some_of(unread)}")
    form, expected = section + "[{}]", "an object with 'source' and 'target'"
    links = [_object(link, expected) for link in draft.walk(enumerate(links), form)]
    ends = [_identifier(link.pop(end, None)) for link in links for end in ("source", "target")]
    ends = _add_nodes(draft, nodes, ends)
    triples = zip(ends[::2], ends[1::2], links, strict=True)
    for tail, head, link in draft.walk(enumerate(triples), form):
        if simple and draft.has_link(tail, head, directed=directed):
            draft.note("a repeated link was taken as a parallel link, though 'multigraph' is false")
        (draft.link if nodes else draft.join)(tail, head, link, directed=directed)
    if settings.get("source") is not None:
        draft.terminals["source"] = clean_name(_identifier(settings["source"]))
    if isinstance(settings.get("sinks"), list):
        draft.terminals["sinks"] = [clean_name(_identifier(sink)) for sink in settings["sinks"]]


def _add_nodes(draft: Draft, nodes: list[Any], ends: list[Any]) -> list[Any]:
    """Declare the nodes, and return the ids of the links' ends.

    D3 by default, and NetworkX before version 2, give an end as a position in the list of nodes.
    """
    by_name = any(isinstance(end, str) for end in ends)
    for index, node in enumerate(draft.walk(enumerate(nodes), "nodes[{}]")):
        fields = _object(node, "a node") if isinstance(node, dict) else {"id": node}
        if "id" not in fields and "name" in fields:
            fields.setdefault("label", fields["name"])
        default = fields.get("name", index) if by_name else index
        draft.declare(_identifier(fields.pop("id", default)), fields)
    ids = list(draft.nodes)
    if not all(type(end) is int and 0 <= end < len(ids) for end in ends):
        return ends
    as_ids, as_positions = [str(end) for end in ends], [ids[end] for end in ends]
    if draft.nodes.keys() >= set(as_ids):
        # NetworkX lists links in the order of their sources, which shows that these are ids.
        position = {node: index for index, node in enumerate(ids)}
        if as_ids != as_positions and as_ids[::2] != sorted(as_ids[::2], key=position.__getitem__):
            draft.note("the links' ends were taken as ids, but may be positions in 'nodes'")
        return as_ids
    if any(map(is_whole, ids)):
        draft.note("not all of the links' ends are ids, so they were taken as positions in 'nodes'")
    return as_positions


def _load(text: str, draft: Draft) -> Any:
    def checked(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            draft.note("where an object repeats a key, the last value counts")
        # Python writes NaN for a value that pandas lacks.
        return {key: None if value != value else value for key, value in fields.items()}

    check_tokens(text.count(",") + text.count("[") + text.count("{"))
    try:
        document = json.loads(text, object_pairs_hook=checked)
    except json.JSONDecodeError as error:
        raise TopologyError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        check_nesting(MAX_NESTING + 1)
    except ValueError:
        raise TopologyError("holds a number with too many digits") from None
    level, depth = [document], 0
    while level := [value for value in level if isinstance(value, dict | list)]:
        depth += 1
        check_nesting(depth)
        level = [*chain(*(part.values() if isinstance(part, dict) else part for part in level))]
    return document


def _object(value: Any, expected: str) -> dict[str, Any]:
    """A copy of a JSON object, with the keys of the format itself in lower case."""
    if not isinstance(value, dict):
        raise TopologyError(f"expected {expected}, got {quoted(value)}")
    folded = {key: key.strip().casefold() for key in value}
    return {folded[key] if folded[key] in _KEYWORDS else key: value[key] for key in value}


def _identifier(value: Any) -> Any:
    if isinstance(value, dict):  # D3 replaces a link's ends by the nodes themselves
        return value.get("id", value.get("index", value.get("name")))
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return tuple(value) if isinstance(value, list) else value
