"""These are the parts of Montanari and Urbanke's sparse-graph code, under the paper's names."""

from codec.field.subspace import AffineSubspace
from codec.sparse_graph.degrees import DegreeDistribution
from codec.sparse_graph.encoder import Encoder
from codec.sparse_graph.message_passing import Round, message_passing
from codec.sparse_graph.tanner import LabelledGraph, TannerGraph

__all__ = [
    "AffineSubspace",
    "DegreeDistribution",
    "Encoder",
    "LabelledGraph",
    "Round",
    "TannerGraph",
    "message_passing",
]
