"""Node-link JSON, as NetworkX and D3 write it."""

import json
from typing import Any

from topologies.basics.graph import Graph, clean_name
from topologies.errors import TopologyError, quoted
from topologies.limits import MAX_NESTING, check_nesting, check_size, check_tokens
from topologies.readers.draft import Draft, located
from topologies.readers.graph_file import GraphFile

_OWN_KEYS = {"nodes", "links", "edges", "directed", "graph", "id", "source", "target", "sinks"}
_OTHER_FORMS = {"elements": "Cytoscape's JSON", "adjacency": "JSON of adjacency lists"}


def parse(file: GraphFile) -> Graph:
    document = _object(_load(file.text), "an object with 'nodes' and 'links'")
    section = "links" if "links" in document else "edges"
    nodes, links = document.get("nodes", []), document.get(section)
    for key, kind in _OTHER_FORMS.items():
        if key in document and links is None:
            advice = "save it with NetworkX's node_link_data, or as GraphML"
            raise TopologyError(f"is {kind}, which ncemu does not read; {advice}")
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise TopologyError("expected a list of 'nodes' and a list of 'links' (or 'edges')")
    check_size(len(nodes), len(links))
    directed = str(document.get("directed") or False).strip().casefold()
    if directed not in ("true", "false", "1", "0"):
        raise TopologyError(f"directed: expected true or false, got {quoted(document['directed'])}")
    by_name = any(isinstance(link, dict) and isinstance(link.get("source"), str) for link in links)
    draft = Draft()
    for index, node in enumerate(nodes):
        with located(f"nodes[{index}]"):
            fields = _object(node, "a node") if isinstance(node, dict) else {"id": node}
            if "id" not in fields and "name" in fields:
                fields.setdefault("label", fields["name"])
            # Without ids, D3's links refer to names, or to positions in the list.
            draft.declare(
                _identifier(fields.pop("id", fields.get("name", index) if by_name else index)),
                fields,
            )
    for index, link in enumerate(links):
        with located(f"{section}[{index}]"):
            fields = _object(link, "an object with 'source' and 'target'")
            tail, head = (_identifier(fields.pop(end, None)) for end in ("source", "target"))
            for end in (tail, head):
                if not nodes and end is not None:
                    draft.mention(end, {})
            draft.link(tail, head, fields, directed=directed in ("true", "1"))
    graph = draft.graph()
    graph.graph.update(_terminals(document.get("graph")))
    return graph


def _load(text: str) -> Any:
    check_tokens(text.count(",") + text.count("[") + text.count("{"))
    try:
        document = json.loads(text)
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
        level = [
            item
            for value in level
            for item in (value.values() if isinstance(value, dict) else value)
        ]
    return document


def _object(value: Any, expected: str) -> dict[str, Any]:
    """A copy of a JSON object, with the keys of the format itself in lower case."""
    if not isinstance(value, dict):
        raise TopologyError(f"expected {expected}, got {quoted(value)}")
    folded = {key: key.strip().casefold() for key in value}
    return {folded[key] if folded[key] in _OWN_KEYS else key: value[key] for key in value}


def _identifier(value: Any) -> Any:
    if isinstance(value, dict):  # D3 replaces a link's ends by the nodes themselves
        return value.get("id", value.get("index"))
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return tuple(value) if isinstance(value, list) else value


def _terminals(attributes: Any) -> dict[str, Any]:
    given = _object(attributes, "an object") if isinstance(attributes, dict) else {}
    terminals: dict[str, Any] = {}
    if given.get("source") is not None:
        terminals["source"] = clean_name(_identifier(given["source"]))
    if isinstance(given.get("sinks"), list):
        terminals["sinks"] = [clean_name(_identifier(sink)) for sink in given["sinks"]]
    return terminals
