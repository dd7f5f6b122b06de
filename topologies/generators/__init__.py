"""These modules generate graphs from a few parameters."""

from topologies.generators.kinds import parameter_names

__all__ = ["parameter_names"]
