"""The sparse-graph scheme joins an orientation, a labelled graph, its encoder and a decoder."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from math import gcd
from typing import Any

import numpy as np

from codec.code import Code, Protection, trap_margin
from codec.errors import DecodeError, SettingError, flag, one_of
from codec.field import Symbols
from codec.keystream import FreshSecret
from codec.sparse_graph.carrying import CarryingDecoder
from codec.sparse_graph.degrees import DegreeDistribution
from codec.sparse_graph.encoder import Encoder
from codec.sparse_graph.ensemble import best_graph
from codec.sparse_graph.message_passing import MessagePassingDecoder
from codec.sparse_graph.orientation import Columns, Rows
from codec.sparse_graph.tanner import LabelledGraph, TannerGraph

MAX_LABEL_BYTES = 128 << 20


def _uses_rows(orientation: str, generation_size: int, payload_symbols: int) -> bool:
    return orientation == "rows" or (orientation == "auto" and generation_size > payload_symbols)


class SparseGraphCode(Code):
    """The code of Montanari and Urbanke carries about (ℓ - s)(m - s) symbols at error rank s.

    If `masked`, which is the default for rows, a fresh secret is added to the parity variables.
    The packets then say nothing of the labels, so nobody can pick a W that holds a codeword.
    """

    scheme = "sparse-graph"
    options = ("trap_size", "orientation", "graph", "decoder", "degrees", "masked")

    def __init__(
        self,
        *,
        trap_size: int | None = None,
        orientation: str = "auto",
        graph: str = "chain",
        decoder: str = "auto",
        degrees: DegreeDistribution | Mapping[int, float] | None = None,
        masked: bool | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        one_of("orientation", orientation, ("auto", "rows", "columns"))
        one_of("graph", graph, ("chain", "ensemble"))
        one_of("decoder", decoder, ("auto", "message-passing"))
        if degrees is not None and graph != "ensemble":
            raise SettingError("degrees", 'has no effect unless graph is "ensemble"')
        if isinstance(degrees, Mapping):
            degrees = DegreeDistribution(degrees)

        rows = _uses_rows(orientation, self.generation_size, self.payload_symbols)
        self.orientation = "rows" if rows else "columns"
        is_masked = rows if masked is None else flag("masked", masked)
        keys = self._keys.child("trap")
        self._layout: Rows | Columns = (
            Rows(self, trap_size, keys if is_masked else None)
            if rows
            else Columns(self, trap_size, keys)
        )
        self.trap_size = self._layout.trap_size
        self._encoder: Encoder | None = None
        self._mask: FreshSecret | None = None
        if self.error_rank:
            self._encoder = self._build(graph, degrees, whole_k=decoder == "message-passing")
            kind = MessagePassingDecoder if decoder == "message-passing" else CarryingDecoder
            self._decoder = kind(self._encoder.labelled)
            if is_masked:
                shape = self._layout.variables, self._layout.length
                parity = self._encoder.parity_variables
                self._mask = FreshSecret(self._keys.child("mask"), self.field, *shape, parity)

        # In wire version 1 these arguments give unmasked rows, and such packets must decode too.
        self._unmasked: SparseGraphCode | None = None
        if rows and masked is None:
            unmasked = copy(self)
            unmasked._layout, unmasked._mask = Rows(self, trap_size, None), None
            self._unmasked = unmasked

    def _build(self, kind: str, degrees: DegreeDistribution | None, *, whole_k: bool) -> Encoder:
        variables, length, rank = self._layout.variables, self._layout.length, self.error_rank
        k = length // rank
        if variables < 3 or rank >= length:
            raise SettingError(
                "error_rank",
                f"{rank} leaves no room for data in {variables} variables of {length} symbols",
            )
        if k < 2 and (whole_k or kind == "ensemble"):
            raise SettingError(
                "error_rank",
                f"the ensemble and message passing reach rank {length // 2} here, not {rank}; "
                "the default graph and decoder go further",
            )
        key = self._keys.child("graph", self.orientation, kind, rank).read(32)
        if kind == "ensemble":
            self._check_label_memory(variables)
            graph, period = best_graph(variables, k, self._keys.child(key), degrees), None
        else:
            # Message passing cannot carry unknowns past an over-full check, so it gets none.
            span, checks = (k, 1) if whole_k else (length, rank)
            # The chain's pattern repeats, and its labels repeat with it: they then fit in the
            # CPU's cache, and the fast decoder reuses its eliminations.
            period = span // gcd(span, checks)
            self._check_label_memory(min(variables, period))
            graph = TannerGraph.chain(variables, span, checks)
        return Encoder(LabelledGraph.draw(self.field, graph, length, key, period), key)

    def _check_label_memory(self, labelled_variables: int) -> None:
        length = self._layout.length
        size = 2 * labelled_variables * length**2 * self.field.dtype.itemsize
        if size > MAX_LABEL_BYTES:
            other = "columns" if self.orientation == "rows" else "rows"
            helps = length > min(self.generation_size, self.payload_symbols)
            raise SettingError(
                "orientation" if helps else "generation_size",
                f"labels of {length:,} × {length:,} would take {size >> 20:,} MiB, over the limit "
                f"of {MAX_LABEL_BYTES >> 20} MiB; use "
                + (f'orientation "{other}"' if helps else "a smaller code or the trapping scheme"),
            )

    @classmethod
    def protection(cls, *, erased: int, injected: int, **shape: Any) -> Protection:
        margin = trap_margin(shape["field"])
        orientation = shape.get("orientation", "auto")
        if _uses_rows(orientation, shape["generation_size"], shape["payload_symbols"]):
            return Protection(injected, erased + margin)
        return Protection(erased, injected + margin)

    @property
    def message_symbols(self) -> int:
        if self._encoder is None:
            return self._layout.variables * self._layout.length
        return len(self._encoder.data_variables) * self._layout.length

    def encode_symbols(self, message: Symbols, generation: int) -> Symbols:
        variables = message.reshape(-1, self._layout.length)
        if self._encoder is not None:
            variables = self._encoder.encode(variables)
            if self._mask is not None:
                variables = self.field.add(variables, self._mask(generation))
        return self._layout.payload(variables, generation)

    def decode_symbols(self, received: Symbols, generation: int) -> Symbols:
        noisy, errors = self._layout.learn(received, generation)
        if self._encoder is None:
            return noisy
        if len(errors) == 0:
            return np.take(noisy, self._encoder.data_variables, axis=0)
        if self._mask is not None:
            noisy = self.field.subtract(noisy, self._mask(generation))
        return self._decoder.decode(noisy, errors, self._encoder.data_variables)

    def _verified_data(self, packets: Symbols, generation: int) -> bytes:
        try:
            return super()._verified_data(packets, generation)
        except DecodeError:
            # Tried second and under the same digest, this can only turn a failure into the data.
            if self._unmasked is not None:
                with suppress(DecodeError):
                    return self._unmasked._verified_data(packets, generation)
            raise

    @property
    def least_rank(self) -> int:
        return self._layout.least_rank

    def syndromes(self, packets: Symbols, generation: int) -> Symbols | None:
        trap = self._layout.trap
        return trap.syndromes(packets, generation) if trap else None

    def forge(self, packet: Symbols, generation: int) -> Symbols:
        trap = self._layout.trap
        return trap.forge(packet, generation) if trap else packet
