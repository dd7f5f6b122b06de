"""A decoder and a recoder take one packet at a time, for users with a network of their own."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from codec.errors import DecodeError
from codec.field import Field, Symbols
from codec.field.combinations import RandomCombinations
from codec.packets import Span, noting_malformed, spare_rank


class _Code(Protocol):
    """What these classes use of a `Code`, which makes decoders and so cannot be imported here."""

    field: Field
    generation_size: int
    trap_size: int | None

    @property
    def packet_symbols(self) -> int: ...

    @property
    def corrects_errors(self) -> bool: ...

    def decode(self, received: ArrayLike, generation: int = 0) -> bytes: ...


class _Holder:
    def __init__(self, code: _Code, spare: int) -> None:
        self._span = Span(code.field, code.generation_size, code.packet_symbols, spare)

    def add(self, packet: ArrayLike) -> bool:
        """Keep a copy of the packet if it raises the rank, and say whether it did.

        A malformed packet is a lost one.
        """
        return self._span.add(packet)

    @property
    def rank(self) -> int:
        """The rank of the whole packets held. Errors can take it past the generation size."""
        return self._span.rank


class Decoder(_Holder):
    """A decoder collects one generation's packets. `Code.decoder` makes one."""

    def __init__(self, code: _Code, generation: int) -> None:
        spare = max(spare_rank(code.generation_size, code.packet_symbols), code.trap_size or 0)
        super().__init__(code, spare if code.corrects_errors else 0)
        self._code, self._generation = code, generation
        self._data: bytes | None = None

    def data(self) -> bytes:
        """The bytes that were encoded; or `DecodeError`, after which more packets may help.

        Once it has returned them, no later packet takes them away.
        """
        if self._data is None:
            try:
                self._data = self._code.decode(self._span.packets.copy(), self._generation)
            except DecodeError as error:
                if self._span.malformed:
                    raise noting_malformed(error, self._span.malformed) from None
                raise
        return self._data


class Recoder(_Holder):
    """A recoder recodes one generation at a relay. It needs the code's sizes, but not its key.

    >>> from codec import make_code
    >>> code = make_code("plain", generation_size=2, payload_symbols=10)
    >>> relay, sink = Recoder(code, np.random.default_rng(1)), code.decoder()
    >>> [relay.add(packet) for packet in code.encode(b"data")]
    [True, True]
    >>> while sink.rank < 2:
    ...     _ = sink.add(relay.packet())
    >>> sink.data()
    b'data'
    """

    def __init__(self, code: _Code, rng: np.random.Generator) -> None:
        super().__init__(code, spare_rank(code.generation_size, code.packet_symbols))
        self._combinations = RandomCombinations(code.field, code.packet_symbols, rng)

    def packet(self) -> Symbols:
        """A uniform non-zero combination of the packets held; all zeros while there are none."""
        span = self._span
        while True:
            packet = self._combinations.combine(span.rows, span.rank)
            # The packets are independent, so only coefficients that are all zero give zero.
            if packet[0] or span.rank == 0 or packet.any():
                return packet
