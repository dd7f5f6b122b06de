"""Defines and checks the largest inputs that the package accepts."""

from topologies.errors import TopologyError

MAX_NODES = 10_000
MAX_LINKS = 50_000
MAX_SINKS = 500
# A graph that is used as it is given needs no flows, so it may be larger, with every node a sink.
MAX_MESH_LINKS = 500_000
# With MAX_LINKS, this keeps any sum of capacities within the flow solver's 32-bit integers.
MAX_CAPACITY = 10_000
MAX_FILE_BYTES = 16 * 2**20
MAX_NESTING = 50
# Words, signs or XML elements in a file: bounds the parsing time of one that is mostly padding.
MAX_TOKENS = 1_000_000


def check_size(nodes: int, links: int, *, key: str | None = None, most: int = MAX_LINKS) -> None:
    """Refuse a graph that has, or would have, too many nodes or links."""
    if nodes > MAX_NODES:
        raise TopologyError(f"more nodes than the limit of {MAX_NODES:,}", key=key)
    if links > most:
        raise TopologyError(f"more links than the limit of {most:,}", key=key)


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise TopologyError(f"nested deeper than the limit of {MAX_NESTING} levels")


def check_tokens(count: int) -> None:
    if count > MAX_TOKENS:
        raise TopologyError(f"more items than the limit of {MAX_TOKENS:,}")
