"""Matrices over GF(q). Nothing outside this folder knows a kernel or a vector width."""

from codec.field.backend import Symbols
from codec.field.field import Field

__all__ = ["Field", "Symbols"]
