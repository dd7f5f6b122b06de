"""Axes and legends name a scenario's keys and values in words."""

import re

from emulator.scenario.changes import key_path

_WORDS = {
    "adversaries": "attackers",
    "adversaries.attack": "attack",
    "adversaries.budget": "packets attacked in an attempt",
    "adversaries.link": "attacked link",
    "adversaries.node": "attacking node",
    "adversaries.probability": "share of packets attacked",
    "adversaries.random_links": "number of attacked links",
    "adversaries.random_nodes": "attacking nodes",
    "adversaries.at": "start of the attack",
    "adversaries.until": "end of the attack",
    "channel.errors": "place of the errors",
    "channel.kind": "channel model",
    "channel.rank": "rank of the error",
    "channel.surplus": "spare packets",
    "code.error_rank": "error rank that the code is built for",
    "code.field": "field size q",
    "code.generation_size": "generation size ℓ",
    "code.graph": "Tanner graph",
    "code.payload_symbols": "payload symbols per packet, m",
    "code.scheme": "scheme",
    "code.trap_size": "trap size v",
    "failures.at": "start of the outage",
    "failures.link": "failed link",
    "failures.node": "failed node",
    "failures.until": "end of the outage",
    "filters.nodes": "filtering nodes",
    "filters.symbols": "check symbols of a filter",
    "gossip.strategy": "strategy",
    "links.burst": "mean length of a run of losses",
    "links.capacity": "link capacity (packets per round)",
    "links.delay": "link delay",
    "links.jitter": "jitter",
    "links.loss": "share of packets lost on a link",
    "links.noise": "share of symbols changed on a link",
    "links.rate": "link speed",
    "links.round": "length of a round",
    "payload.size": "payload",
    "relays.kind": "relays",
    "relays.wait": "longest wait at a relay",
    "relays.weights": "coding coefficients at relays",
    "source.density": "share of coefficients that are not zero",
    "topology": "network",
    "topology.catalog": "network",
    "topology.choose": "relays that feed a sink",
    "topology.file": "network",
    "topology.kind": "network",
    "transfer.feedback_delay": "feedback delay",
    "transfer.feedback_loss": "share of feedback lost",
    "transfer.mode": "protocol",
    "transfer.rounds": "rounds of an attempt",
}
_COUNTS = {
    "adversaries.random_nodes": "attacking nodes, as a count or a share",
    "filters.nodes": "number of filters",
    "payload.size": "payload bytes",
} | {
    f"topology.{name}": f"number of {name}"
    for name in ("hops", "relays", "paths", "layers", "rows", "columns", "nodes", "links")
}


def key_words(key: str, *, is_numeric: bool) -> str:
    """Name a scenario key in words. An entry of a list is named by its position, from 1.

    >>> key_words("adversaries.0.probability", is_numeric=True)
    'share of packets attacked (entry 1)'
    """
    path = key_path(key)
    name = ".".join(part for part in path if not part.isdecimal())
    words = (_WORDS | _COUNTS if is_numeric else _WORDS).get(name, re.sub("[._]", " ", name))
    return words + "".join(f" (entry {int(part) + 1})" for part in path if part.isdecimal())


def value_words(value: object) -> str:
    """Reduce JSON to its values, so that {"kind": "line", "hops": 3} becomes "line, 3"."""
    text = str(value)
    if not text.startswith(("{", "[")):
        return text
    return re.sub(r'"\w+": |[{}"\[\]]', "", text) or "none"
