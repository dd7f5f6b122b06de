"""These checks keep polluted packets out of what a gossiping node recodes.

Each takes a packet, and returns an uncorrupted packet or None.
"""

import numpy as np

from codec import Code
from codec.code import trap_margin
from codec.field import Symbols
from codec.field.basis import Basis
from emulator.coding.filter import NullKeyCheck
from emulator.planning.gossip import SPARE_CHECK_SYMBOLS


class TrapCheck:
    """A node with the key checks that a packet's syndrome is zero, as it is without pollution.

    Relays without the key mix pollution into everything that they send. So the node keeps polluted
    packets aside, as many as the trap can tell apart. When a later packet's syndrome is a
    combination of theirs, subtracting that combination leaves an uncorrupted packet.
    """

    def __init__(self, code: Code, generation: int) -> None:
        self._code, self._generation = code, generation
        self._room = (code.trap_size or 0) - (1 + trap_margin(code.field) + SPARE_CHECK_SYMBOLS)
        self._aside: Basis | None = None

    def __call__(self, packet: Symbols) -> Symbols | None:
        syndromes = self._code.syndromes(packet[None], self._generation)
        if syndromes is None or not np.count_nonzero(syndromes):
            return packet
        if self._room <= 0:
            return None
        width = syndromes.shape[1]
        aside = self._aside = self._aside or Basis(self._code.field, width + len(packet))
        stop = width if aside.rank < self._room else 0
        column = aside.add(np.concatenate([syndromes[0], packet]), stop)
        return aside.remainder[width:] if width <= column < width + len(packet) else None


class Commitments:
    """Null keys stand in for public commitments to a generation's packets.

    All filters share one secret matrix, so the same commitments serve them all, and travel from
    node to node. No attack knows that matrix.
    """

    def __init__(self, code: Code, matrix: Symbols) -> None:
        self._field, self._matrix, self._size = code.field, matrix, code.generation_size
        self._check = NullKeyCheck(code, matrix)

    def commit(self, codeword: Symbols) -> bytes:
        keys = self._field.matmul(codeword[:, self._size :], self._matrix)
        return keys.astype(self._field.dtype.newbyteorder(">")).tobytes()

    def read(self, body: bytes) -> Symbols:
        keys = np.frombuffer(body, self._field.dtype.newbyteorder(">"))
        return keys.astype(self._field.dtype).reshape(self._size, -1)

    def check(self, keys: Symbols, packet: Symbols) -> Symbols | None:
        return None if self._check.are_polluted(keys, packet[None])[0] else packet
