"""Matrix channels stand in for a whole network, and `error_ranks` measures what they did."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from codec.errors import one_of, whole_number
from codec.field import Field, Symbols
from codec.field.field import SPARE_COLUMNS, VECTOR_COLUMNS

ErrorKind = Literal["random", "header", "symbol"]


@dataclass(frozen=True)
class SymmetricChannel:
    """The paper's SNC(λ, ω): [I | x] becomes [I | x + z], z uniform among matrices of this rank."""

    field: Field
    rank: int

    def transmit(self, packets: Symbols, rng: np.random.Generator) -> Symbols:
        field = self.field
        size, symbols = len(packets), packets.shape[1] - len(packets)
        whole_number("rank", self.rank, 0, min(size, symbols))
        # Every matrix of the rank has equally many such factorisations, so the product is uniform.
        error = field.matmul(
            field.random_full_rank(rng, size, self.rank),
            field.random_full_rank(rng, self.rank, symbols),
        )
        return np.concatenate([packets[:, :size], field.add(packets[:, size:], error)], axis=1)


@dataclass(frozen=True)
class MultiplicativeChannel:
    """A sink gets Y = A·X + D·Z from a network that recodes at random.

    Y has ℓ + `surplus` rows, fewer than ℓ if that is negative. Z has the given rank, and its rows
    are `random` packets, errors in the `header` alone, or errors in one payload `symbol` each. D is
    uniform of full rank. A is uniform of full rank, or just uniform if `full_rank` is false.
    """

    field: Field
    rank: int
    surplus: int = 0
    errors: ErrorKind = "random"
    full_rank: bool = True

    def transmit(self, packets: Symbols, rng: np.random.Generator) -> Symbols:
        field = self.field
        size, length = packets.shape
        rows = size + whole_number("surplus", self.surplus, -size, 4 * size + 64)
        one_of("errors", self.errors, get_args(ErrorKind))
        room = {"random": length, "header": size, "symbol": length - size}[self.errors]
        rank = whole_number("rank", self.rank, 0, min(rows, room))

        injection = field.zeros(rank, length)
        if self.errors == "symbol":
            places = size + rng.choice(room, rank, replace=False)
            injection[np.arange(rank), places] = rng.integers(1, field.order, rank)
        else:
            injection[:, :room] = field.random_full_rank(rng, rank, room)
        mixing = (field.random_full_rank if self.full_rank else field.random)(rng, rows, size)
        spread = field.random_full_rank(rng, rows, rank)
        return field.matmul(
            np.concatenate([mixing, spread], axis=1), np.concatenate([packets, injection])
        )


def errors_in(field: Field, packets: Symbols, codeword: Symbols) -> Symbols:
    """How far each packet is from the combination of the codeword that its header claims."""
    size = len(codeword)
    return field.subtract(packets[:, size:], field.matmul(packets[:, :size], codeword[:, size:]))


def error_ranks(field: Field, sent: Symbols, received: Symbols) -> tuple[int, int]:
    """The true (error rank, injected rank) of the packets that a sink has received.

    The first counts erasures: dimensions of the sent space that the received space lacks. It is
    dim W in the column orientation. The second counts received dimensions that were never sent.
    """
    size, rows = len(sent), len(received)
    headers, few = received[:, :size], max(VECTOR_COLUMNS, rows + SPARE_COLUMNS)
    is_wide = received.shape[1] > size + 2 * few and rows <= 4 * size
    front = np.s_[:, : size + few]
    if is_wide and np.count_nonzero(panel := errors_in(field, received[front], sent[front])):
        # A few columns nearly always span the errors. They do if cancelling them cancels all.
        blocks = panel, headers, field.identity(rows)
        reduced, pivots = field.echelon(np.concatenate(blocks, axis=1))
        injected, rank = pivots.searchsorted((few, few + size)).tolist()
        cancelled = field.matmul(reduced[injected:, -rows:], received)
        if not np.count_nonzero(errors_in(field, cancelled, sent)):
            return size + injected - rank, injected
    if not np.count_nonzero(errors := errors_in(field, received, sent)):
        return size - field.rank(headers), 0
    # A basis of the errors' columns gives the same ranks, and is much narrower.
    spanning = field._dependencies(errors)[0].T
    injected = spanning.shape[1]
    return size + injected - field.rank(np.concatenate([spanning, headers], axis=1)), injected
