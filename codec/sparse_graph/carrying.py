"""The default decoder solves one check after another, and carries on the unknowns left free.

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
from codec.field.program import Program
from codec.sparse_graph.elimination import Elimination, Shape
from codec.sparse_graph.outline import Outline
from codec.sparse_graph.tanner import LabelledGraph


class _Sweep(NamedTuple):
    """A sweep is the program that solves all checks, for one error space."""

    errors: bytes
    outline: Outline
    program: Program


class CarryingDecoder:
    """This decoder solves the checks in order, and carries free unknowns to later ones."""

    def __init__(self, labelled: LabelledGraph) -> None:
        self._labelled = labelled
        graph = labelled.graph
        self._order = np.array([check for check, _ in graph.peeling], np.int64)
        place = np.argsort(self._order).tolist()
        label_of = labelled.label_of.tolist()
        # For each variable: which check in the order solves it, and its index among that check's.
        slots = np.zeros((graph.variables, 2), np.int64)
        shapes: dict[tuple[tuple[int, int], ...], int] = {}
        shape_at = []
        for position, (_, sockets) in enumerate(graph.peeling):
            socket_of = {socket // 2: socket for socket in sockets}  # a loop has two
            shape = []
            for index, (variable, near) in enumerate(socket_of.items()):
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
        work = field.zeros(graph.checks, sweep.outline.stride, length)
        work[:, 0] = self._labelled.syndromes(received).take(self._order, axis=0)
        sweep.program.run(work.reshape(-1, length))

        fresh = work[:, sweep.outline.fresh_start :].reshape(graph.checks, -1)
        solved = fresh[:, : self._most_fresh * width]
        slots = self._slots.take(wanted)
        coefficients = solved.reshape(-1, width).take(slots, axis=0)
        return field.subtract(received.take(wanted, axis=0), field.matmul(coefficients, errors))

    def _sweep(self, errors: Symbols) -> _Sweep:
        latest, length = self._latest, self._labelled.length
        if latest is not None and latest.errors == errors.tobytes():
            return latest
        elimination, field = Elimination(self._labelled, errors), self._labelled.field
        runs = elimination.walk(self._shapes, self._shape_runs)
        key = runs, tuple(step.form for step in elimination.steps), self._most_fresh * len(errors)
        # Nearly all error spaces give the same steps, with other matrices.
        outline = latest.outline if latest and latest.outline.key == key else Outline(*key, length)
        program = Program(field, outline.steps, outline.matrices(field, elimination.steps))
        return _Sweep(errors.tobytes(), outline, program)
