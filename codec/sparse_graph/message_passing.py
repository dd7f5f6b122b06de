"""The paper's decoder, as written there, passes affine subspaces in flooding rounds."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from codec.errors import DecodeError
from codec.field import Symbols
from codec.field.backend import Indices
from codec.field.subspace import AffineSubspace
from codec.sparse_graph.tanner import LabelledGraph


@dataclass(frozen=True, eq=False)
class Round:
    """This is the decoder's state after a number of iterations.

    `dimensions[i, e]` belongs to the message from variable i to its check e. Row i of `estimate`
    is variable i wherever `solved[i]`, which is where its two messages meet in one point.
    """

    dimensions: Indices
    solved: NDArray[np.bool_]
    estimate: Symbols

    @property
    def solved_share(self) -> float:
        return float(self.solved.mean())


def _meet(first: AffineSubspace, second: AffineSubspace) -> AffineSubspace:
    common = first & second
    if common is None:
        raise DecodeError("a parity check fails")
    return common


def message_passing(labelled: LabelledGraph, received: Symbols, errors: Symbols) -> Iterator[Round]:
    """Decode `received`, a variable a row, whose errors lie in W = span(`errors`).

    Yields round 0, where every message is y_i + W, and then each round that changes a message:

        W_i→a = (y_i + W) ∩ -(Σ_j W_j→b · h_j,b) · h_i,b⁻¹

    where b is the other check of variable i, and j runs over b's other sockets. Raises
    `DecodeError` if an intersection is empty, as then no codeword fits.
    """
    field, graph = labelled.field, labelled.graph
    received = field.array(received, "received")
    basis = field.row_space(errors)
    origin = AffineSubspace(field, field.zeros(labelled.length), basis[:0])
    priors = [AffineSubspace(field, vector, basis) for vector in received]
    messages = [priors[socket // 2] for socket in range(2 * graph.variables)]
    solved = np.full(graph.variables, len(basis) == 0)
    estimate = received.copy()

    def replies(check: int) -> Iterator[tuple[int, AffineSubspace]]:
        """The messages that leave the check's variables on their far side."""
        sockets = graph.sockets[check]
        terms = [messages[socket] @ labelled.label(socket) for socket in sockets]
        before = list(accumulate(terms[:-1], initial=origin))
        after = list(accumulate(terms[:0:-1], initial=origin))[::-1]
        for socket, left, right in zip(sockets, before, after, strict=False):
            if messages[socket ^ 1].dimension:
                inverse = labelled.inverse_labels[labelled.label_of[socket]]
                yield socket ^ 1, _meet(priors[socket // 2], -(left + right) @ inverse)

    # Messages only shrink, so a check whose inputs kept their dimensions has nothing new to say.
    active = set(range(graph.checks))
    while True:
        dimensions = np.array([message.dimension for message in messages], np.int64)
        yield Round(dimensions.reshape(-1, 2), solved.copy(), estimate.copy())
        changed = {
            socket: message
            for check in sorted(active)
            for socket, message in replies(check)
            if message.dimension < messages[socket].dimension
        }
        if not changed:
            return
        for socket, message in changed.items():
            messages[socket] = message
        for variable in {socket // 2 for socket in changed if not solved[socket // 2]}:
            both = _meet(messages[2 * variable], messages[2 * variable + 1])
            solved[variable], estimate[variable] = both.dimension == 0, both.point
        active = {graph.check_of[socket] for socket in changed}


class MessagePassingDecoder:
    """This decoder runs `message_passing` until every variable is solved, or no message changes."""

    def __init__(self, labelled: LabelledGraph) -> None:
        self._labelled = labelled

    def decode(self, received: Symbols, errors: Symbols, wanted: Indices) -> Symbols:
        for state in message_passing(self._labelled, received, errors):
            if state.solved.all():
                return state.estimate[wanted]
        raise DecodeError(
            f"message passing stopped with {state.solved_share:.1%} of variables solved"
        )
