"""Lays out `CarryingDecoder`'s sweep as a `Program`'s steps, which many error spaces share."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from codec.field import Field, Symbols
from codec.field.program import Steps
from codec.sparse_graph.elimination import Form, Runs, Step

#: A target and a source, counted from a check's first vector, and their part of its matrix.
_Block = tuple[int, int, range, range]


class Outline:
    """An outline cuts each step's matrix into d × d squares, and says which vectors they join.

    A check has `stride` vectors. The first is its syndrome, the next hold the unknowns that were
    carried to it, and from `fresh_start` on come the unknowns of its fresh variables.
    """

    def __init__(self, runs: Runs, forms: tuple[Form, ...], most_fresh: int, length: int) -> None:
        self.key, self._length = (runs, forms, most_fresh), length
        self.fresh_start = 1 + -(-max((form.free for form in forms), default=0) // length)
        self.stride = self.fresh_start + -(-most_fresh // length)
        #: Where each square matrix lies in the matrix of which step.
        self._cuts: list[tuple[int, slice, slice]] = []
        templates = [
            [part for block in blocks(form) for part in self._squares(step, block)]
            for blocks in (self._forward, self._backward)
            for step, form in enumerate(forms)
        ]
        self.steps = _unrolled(runs, templates, self.stride)

    def matrices(self, field: Field, steps: Sequence[Step]) -> Symbols:
        matrices = field.zeros(len(self._cuts), self._length, self._length)
        for index, (step, rows, columns) in enumerate(self._cuts):
            square = steps[step].matrix[rows, columns]
            matrices[index, : len(square), : square.shape[1]] = square
        return matrices

    def _forward(self, form: Form) -> Iterator[_Block]:
        length = self._length
        for index, distance in enumerate(form.ahead[1:], 1):
            columns = range(index * length, (index + 1) * length)
            yield distance * self.stride, 0, range(length), columns

    def _backward(self, form: Form) -> Iterator[_Block]:
        length, end = self._length, len(form.ahead) * self._length
        split = end + form.carried
        sources = (0, range(length)), (self.stride + 1, range(length, length + form.free))
        targets = (1, range(end, split)), (self.fresh_start, range(split, split + form.fresh))
        for (source, rows), (target, columns) in product(sources, targets):
            yield target, source, rows, columns

    def _squares(self, step: int, block: _Block) -> Iterator[tuple[int, int, int]]:
        (target, source, rows, columns), length = block, self._length
        for down, across in product(range(0, len(rows), length), range(0, len(columns), length)):
            yield target + across // length, source + down // length, len(self._cuts)
            high, wide = rows[down : down + length], columns[across : across + length]
            self._cuts.append((step, slice(high.start, high.stop), slice(wide.start, wide.stop)))


def _unrolled(runs: Runs, templates: Sequence[list[tuple[int, int, int]]], stride: int) -> Steps:
    """All checks' forward passes in order, then their backward passes in reverse."""
    sequence = np.repeat(*np.array(runs).T)
    passes = np.concatenate([sequence, len(templates) // 2 + sequence[::-1]])
    bounds = np.cumsum([0, *map(len, templates)])
    sizes = np.diff(bounds)[passes]
    rows = np.repeat(bounds[passes] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    every = [step for part in templates for step in part]
    steps = np.array(every, np.int64).reshape(-1, 3).take(rows, axis=0)
    positions = np.arange(len(sequence))
    steps[:, :2] += np.repeat(np.concatenate([positions, positions[::-1]]) * stride, sizes)[:, None]
    return Steps(steps)
