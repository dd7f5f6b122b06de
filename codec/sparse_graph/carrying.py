"""The fast decoder: one check after another, carrying the unknowns that a check leaves free.

Each variable's error is w coefficients on a basis of W. In peeling order, a check's d equations
are solved for its fresh variables and for the unknowns carried to it. What stays free is carried
on, described by its effect on later checks; a backward pass then substitutes. This is exact
elimination, so it succeeds whenever the codeword is determined at all.

A check's elimination depends only on its labels and on the carry. Both repeat along a chain, so a
few eliminations serve all checks, and the rest is a `Program`.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from codec.errors import DecodeError
from codec.field import Symbols
from codec.field.backend import Indices
from codec.field.program import Program, Steps
from codec.sparse_graph.elimination import Elimination, Runs, Shape, Templates
from codec.sparse_graph.tanner import LabelledGraph


def _unrolled(runs: Runs, templates: Templates, stride: int) -> Steps:
    """All checks' forward passes in order, then their backward passes in reverse."""
    sequence = np.repeat(*np.array(runs).T)
    passes = np.concatenate([sequence, len(templates) // 2 + sequence[::-1]])
    bounds = np.cumsum([0, *map(len, templates)])
    sizes = np.diff(bounds)[passes]
    rows = np.repeat(bounds[passes] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    every = [step for own in templates for step in own]
    steps = np.array(every, np.int64).reshape(-1, 3).take(rows, axis=0)
    positions = np.arange(len(sequence))
    steps[:, :2] += np.repeat(np.concatenate([positions, positions[::-1]]) * stride, sizes)[:, None]
    return Steps(steps)


class _Sweep(NamedTuple):
    """The program for one error space. A check has `stride` vectors, its fresh unknowns last."""

    errors: bytes
    outline: tuple[Runs, Templates, int]
    steps: Steps
    program: Program
    stride: int
    fresh_start: int


class CarryingDecoder:
    def __init__(self, labelled: LabelledGraph) -> None:
        self._labelled = labelled
        graph = labelled.graph
        self._order = np.array([check for check, _ in graph.peeling], np.int64)
        place = np.argsort(self._order).tolist()
        label_of = labelled.label_of.tolist()
        slots = np.zeros((graph.variables, 2), np.int64)
        shapes: dict[tuple[tuple[int, int], ...], int] = {}
        shape_at = []
        for position, (_, sockets) in enumerate(graph.peeling):
            own = {socket // 2: socket for socket in sockets}  # a loop has two
            shape = []
            for index, (variable, near) in enumerate(own.items()):
                slots[variable] = position, index
                for socket in (near, near ^ 1):
                    shape.append((place[graph.check_of[socket]] - position, label_of[socket]))
            shape_at.append(shapes.setdefault(tuple(shape), len(shapes)))
        self._shapes = [Shape(sockets) for sockets in shapes]
        self._shape_runs = tuple((shape, len(list(run))) for shape, run in groupby(shape_at))
        self._most_fresh = max((shape.variables for shape in self._shapes), default=0)
        self._slots = slots @ (self._most_fresh, 1)
        self._latest: _Sweep | None = None

    def decode(self, received: Symbols, errors: Symbols, wanted: Indices) -> Symbols:
        """The `wanted` variables of the one codeword within span(`errors`) of `received`."""
        field, graph, length = self._labelled.field, self._labelled.graph, self._labelled.length
        width = len(errors)
        if graph.variables * width > graph.checks * length:
            raise DecodeError("the errors have more unknowns than the checks have equations")
        sweep = self._latest = self._sweep(errors)
        work = field.zeros(graph.checks, sweep.stride, length)
        work[:, 0] = self._labelled.syndromes(received).take(self._order, axis=0)
        sweep.program.run(work.reshape(-1, length))

        solved = work[:, sweep.fresh_start :].reshape(graph.checks, -1)[
            :, : self._most_fresh * width
        ]
        slots = self._slots.take(wanted)
        coefficients = solved.reshape(-1, width).take(slots, axis=0)
        return field.subtract(received.take(wanted, axis=0), field.matmul(coefficients, errors))

    def _sweep(self, errors: Symbols) -> _Sweep:
        latest, length = self._latest, self._labelled.length
        if latest is not None and latest.errors == errors.tobytes():
            return latest
        elimination = Elimination(self._labelled, errors)
        runs = elimination.walk(self._shapes, self._shape_runs)
        fresh_start = 1 + -(-elimination.most_carried // length)
        stride = fresh_start + -(-self._most_fresh * len(errors) // length)
        templates, matrices = elimination.templates(stride, starts=(0, 1, fresh_start))
        # Nearly all error spaces give the same steps, with other matrices.
        outline = runs, templates, stride
        steps = latest.steps if latest and latest.outline == outline else _unrolled(*outline)
        program = Program(self._labelled.field, steps, matrices)
        return _Sweep(errors.tobytes(), outline, steps, program, stride, fresh_start)
