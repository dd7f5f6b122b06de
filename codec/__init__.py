"""Bytes to packets and back: finite fields, and end-to-end codes for coded networks."""

from codec.code import Code
from codec.errors import DecodeError
from codec.field import Field
from codec.schemes import make_code, register_scheme

__all__ = ["Code", "DecodeError", "Field", "make_code", "register_scheme"]
