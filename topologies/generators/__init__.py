"""Graphs made from a few numbers."""

from topologies.generators.kinds import parameter_names

__all__ = ["parameter_names"]
