"""Computes with matrices over GF(q). Only this folder knows about kernels and vector widths."""

from codec.field.backend import Symbols
from codec.field.field import Field

__all__ = ["Field", "Symbols"]
