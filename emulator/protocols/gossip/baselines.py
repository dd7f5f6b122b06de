"""The baselines do not recode. They send plain chunks, Reed-Solomon chunks, or the whole message.

Every chunk is checked against the source's hashes on arrival, so pollution never spreads.
"""

from collections import defaultdict
from functools import cache

import numpy as np

from codec import Field
from codec.field import Symbols
from codec.field.binary import multiplication_table
from emulator.protocols.gossip.holding import Holding, Verdict
from emulator.protocols.gossip.messages import MessageKind, MessageSigner, body_of

_INDEX_BYTES = 4


class Chunks(Holding):
    """Any `needed` different chunks give the data. A node sends the one that it has sent least.

    A set of chunks is a number, in which bit i stands for chunk i.
    """

    #: How many chunks there are for each one that is needed.
    expansion = 1

    def __init__(
        self, signer: MessageSigner, generation: int, needed: int, rng: np.random.Generator
    ) -> None:
        self._signer, self._generation, self._needed = signer, generation, needed
        self._count = self.expansion * needed
        self._chunks: dict[int, bytes] = {}
        self._held = 0
        self._known: defaultdict[str, int] = defaultdict(int)
        # The random fractions break ties, so that not all nodes send the same chunk first.
        self._times_sent: list[float] = rng.random(self._count).tolist()

    def fill(self, data: bytes) -> None:
        size = -(-len(data) // self._needed)
        for index in range(self._needed):
            self._chunks[index] = self._signed(index, data[index * size : (index + 1) * size])
        self._complete()

    def add(self, peer: str, packet: bytes, is_from_done: bool) -> Verdict:
        index = int.from_bytes(packet[1 : 1 + _INDEX_BYTES])
        if not isinstance(packet, bytes) or index >= self._count:
            return "polluted"
        self._known[peer] |= 1 << index
        if self._held >> index & 1:
            return "duplicate"
        self._chunks[index] = packet
        self._held |= 1 << index
        if len(self._chunks) == self._needed:
            self.data = self._decoded()
            self._complete()
        return "innovative"

    def can_help(self, peer: str) -> bool:
        known = self._known[peer]
        return bool(self._held & ~known) and known.bit_count() < self._needed

    def packet_for(self, peer: str) -> bytes:
        index = self._choose(self._held & ~self._known[peer])
        self._known[peer] |= 1 << index
        self._times_sent[index] += 1
        return self._chunk(index)

    def lacking(self) -> int:
        return (1 << self._count) - 1 & ~self._held

    def note_lacking(self, peer: str, lacking: int) -> None:
        self._known[peer] = (1 << self._count) - 1 & ~lacking

    def _choose(self, candidates: int) -> int:
        indices = (index for index in range(self._count) if candidates >> index & 1)
        return min(indices, key=self._times_sent.__getitem__)

    def _chunk(self, index: int) -> bytes:
        return self._chunks[index]

    def _decoded(self) -> bytes:
        return b"".join(self._content(index) for index in range(self._needed))

    def _content(self, index: int) -> bytes:
        return body_of(self._chunks[index])[_INDEX_BYTES:]

    def _signed(self, index: int, content: bytes) -> bytes:
        body = index.to_bytes(_INDEX_BYTES) + content
        return self._signer.sign(MessageKind.CHUNK, self._generation, body)

    def _complete(self) -> None:
        self._held, self.is_done, self.is_full = (1 << self._count) - 1, True, True


class Whole(Chunks):
    """The message goes on only once it is complete, in order. A "done" stops it in the middle."""

    # Each neighbour can then pass the message on as early as possible.
    serves_one_at_a_time = True

    def can_help(self, peer: str) -> bool:
        return self.is_full and super().can_help(peer)

    def _choose(self, candidates: int) -> int:
        return (candidates & -candidates).bit_length() - 1


class ReedSolomon(Chunks):
    """The chunks form a code of rate 1/2 over GF(256). Once decoded, any of them can be made."""

    expansion = 2
    _message: Symbols

    def fill(self, data: bytes) -> None:
        padded = data + bytes(-len(data) % self._needed)
        self._message = np.frombuffer(padded, np.uint8).reshape(self._needed, -1)
        self._complete()

    def _chunk(self, index: int) -> bytes:
        if index in self._chunks:
            return self._chunks[index]
        content = Field(256).matmul(_vandermonde(self._needed)[index, None], self._message)
        return self._signed(index, content.tobytes())

    def _decoded(self) -> bytes:
        field, contents = Field(256), b"".join(map(self._content, self._chunks))
        inverse = field.inverse(_vandermonde(self._needed)[list(self._chunks)])
        received = np.frombuffer(contents, np.uint8).reshape(self._needed, -1)
        self.fill(data := field.matmul(inverse, received).tobytes())
        return data


@cache
def _vandermonde(columns: int) -> Symbols:
    """The generator matrix, whose row i holds the powers of the field's element i."""
    products, matrix = multiplication_table(256), np.ones((2 * columns, columns), np.uint8)
    for power in range(1, columns):
        matrix[:, power] = products[matrix[:, power - 1], np.arange(2 * columns)]
    return matrix
