"""Networks to send over: generators, readers, orientation and flows. It knows nothing of codes."""

from topologies.catalog import catalog_names, load_catalog
from topologies.errors import TopologyError
from topologies.generators import generate
from topologies.network import Network, build_network
from topologies.readers import read_graph

__all__ = [
    "Network",
    "TopologyError",
    "build_network",
    "catalog_names",
    "generate",
    "load_catalog",
    "read_graph",
]
