"""Generates, reads and orients networks, and computes their flows. It knows nothing of codes."""

from topologies.building.network import Network, build_network
from topologies.errors import TopologyError
from topologies.generators.kinds import generate
from topologies.readers import read_graph
from topologies.readers.catalog import catalog_names, load_catalog

__all__ = [
    "Network",
    "TopologyError",
    "build_network",
    "catalog_names",
    "generate",
    "load_catalog",
    "read_graph",
]
