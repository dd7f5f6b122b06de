"""Turns bytes into packets and back, with finite fields and end-to-end codes."""

from codec.code import Code
from codec.errors import DecodeError
from codec.field import Field
from codec.schemes import make_code, register_scheme
from codec.streaming import Recoder

__all__ = ["Code", "DecodeError", "Field", "Recoder", "make_code", "register_scheme"]
