"""The fast decoder: one check after another, carrying the unknowns that a check leaves free.

Each variable's error is w coefficients on a basis of W. In peeling order, a check's d equations
are solved for its fresh variables and for the unknowns carried to it. What stays free is carried
on, described by its effect on later checks; a backward pass then substitutes. This is exact
elimination, so it succeeds whenever the codeword is determined at all.

A check's elimination depends only on its labels and on the carry. Both repeat along a chain, so a
few eliminations serve all checks, and the rest is a `Program`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from codec.errors import DecodeError
from codec.field import Symbols
from codec.field.backend import Indices
from codec.field.program import Program
from codec.sparse_graph.tanner import LabelledGraph

# The vectors that the program keeps for each check: its syndrome, then the unknowns that were
# carried to it, then those of its fresh variables. The last two take as many as they need.
SYNDROME, CARRIED, FRESH = range(3)


class _Shape(NamedTuple):
    """A check's fresh sockets, without the check's place in the graph."""

    variables: int
    terms: tuple[tuple[int, int, int], ...]  # fresh variable, checks ahead (0: this one), label


class _Carry(NamedTuple):
    """Free unknowns, a row each, as their effect on the checks that lie `ahead` of the next."""

    ahead: tuple[int, ...]
    effect: Symbols


class _Block(NamedTuple):
    """target += source @ matrix, for vectors given as (checks ahead, role)."""

    target: tuple[int, int]
    source: tuple[int, int]
    matrix: Symbols


@dataclass(frozen=True)
class _Step:
    forward: list[_Block]
    backward: list[_Block]
    carry: int


class CarryingDecoder:
    def __init__(self, labelled: LabelledGraph) -> None:
        self._labelled = labelled
        graph = labelled.graph
        self._order = np.array([check for check, _ in graph.peeling], np.int64)
        place = np.argsort(self._order).tolist()
        label_of = labelled.label_of.tolist()
        slots = np.zeros((graph.variables, 2), np.int64)
        shapes: dict[_Shape, int] = {}
        self._shape_at = []
        for position, (_, sockets) in enumerate(graph.peeling):
            fresh = list(dict.fromkeys(socket // 2 for socket in sockets))
            terms = []
            for index, variable in enumerate(fresh):
                slots[variable] = position, index
                for socket in (2 * variable, 2 * variable + 1):
                    terms.append(
                        (index, place[graph.check_of[socket]] - position, label_of[socket])
                    )
            shape = _Shape(len(fresh), tuple(terms))
            self._shape_at.append(shapes.setdefault(shape, len(shapes)))
        self._shapes = list(shapes)
        self._most_fresh = max((shape.variables for shape in shapes), default=0)
        self._slots = slots @ (self._most_fresh, 1)

    def decode(self, received: Symbols, errors: Symbols, wanted: Indices) -> Symbols:
        """The `wanted` variables of the one codeword within span(`errors`) of `received`."""
        field, graph, length = self._labelled.field, self._labelled.graph, self._labelled.length
        width = len(errors)
        if graph.variables * width > graph.checks * length:
            raise DecodeError("the errors have more unknowns than the checks have equations")
        elimination = _Elimination(self._labelled, errors)
        sequence = elimination.walk(self._shapes, self._shape_at)

        fresh_start = 1 + -(-elimination.most_carried // length)
        stride = fresh_start + -(-self._most_fresh * width // length)
        work = field.zeros(graph.checks, stride, length)
        work[:, 0] = self._labelled.syndromes(received)[self._order]
        program = elimination.program(sequence, stride, starts=(0, 1, fresh_start))
        program.run(work.reshape(-1, length))

        solved = work[:, fresh_start:].reshape(graph.checks, -1)[:, : self._most_fresh * width]
        slots = self._slots.take(wanted)
        coefficients = solved.reshape(-1, width).take(slots, axis=0)
        return field.subtract(received.take(wanted, axis=0), field.matmul(coefficients, errors))


class _Elimination:
    """The distinct steps of the sweep, for one error space."""

    def __init__(self, labelled: LabelledGraph, errors: Symbols) -> None:
        self._field, self._length = labelled.field, labelled.length
        self._width = len(errors)
        self._images = labelled.images(errors)
        self._carries = [_Carry((), self._field.zeros(0, 0))]
        self._carry_ids: dict[tuple[tuple[int, ...], bytes], int] = {((), b""): 0}
        self._steps: list[_Step] = []

    @property
    def most_carried(self) -> int:
        return max(len(carry.effect) for carry in self._carries)

    def walk(self, shapes: list[_Shape], shape_at: list[int]) -> Indices:
        """The step that each check takes."""
        known: list[dict[int, int]] = [{} for _ in shapes]
        steps, sequence, carry = self._steps, [], 0
        for shape in shape_at:
            step = known[shape].get(carry)
            if step is None:
                step = known[shape][carry] = len(steps)
                steps.append(self._eliminate(shapes[shape], self._carries[carry]))
            sequence.append(step)
            carry = steps[step].carry
        return np.array(sequence, np.int64)

    def _eliminate(self, shape: _Shape, carry: _Carry) -> _Step:
        field, length, width = self._field, self._length, self._width
        carried = len(carry.effect)
        unknowns = carried + shape.variables * width
        ahead = sorted({0, *carry.ahead, *(distance for _, distance, _ in shape.terms)})
        column = {distance: index * length for index, distance in enumerate(ahead)}
        end = len(ahead) * length

        # A row an unknown: its effect on this check, on later checks, and the unknown itself.
        system = field.zeros(unknowns, end + unknowns)
        np.fill_diagonal(system[:, end:], 1)
        for index, distance in enumerate(carry.ahead):
            start = column[distance]
            system[:carried, start : start + length] = carry.effect[
                :, index * length : (index + 1) * length
            ]
        previous = None
        for variable, distance, label in shape.terms:
            row, start = carried + variable * width, column[distance]
            place = system[row : row + width, start : start + length]
            is_loop = previous == (variable, distance)
            place[:] = field.add(place, self._images[label]) if is_loop else self._images[label]
            previous = variable, distance

        reduced, pivots = field.echelon(system)
        if unknowns and pivots[-1] >= end:
            raise DecodeError("the checks leave an error undetermined")
        rank = int(np.searchsorted(pivots, length))
        solver = field.zeros(length, system.shape[1])
        solver[pivots[:rank]] = reduced[:rank]
        free = reduced[rank:]

        here, split = (0, SYNDROME), end + carried
        forward = [
            _Block((distance, SYNDROME), here, field.negative(solver[:, start : start + length]))
            for distance, start in column.items()
            if distance
        ]
        backward = [
            _Block((0, role), source, matrix[:, part])
            for source, matrix in ((here, solver), ((1, CARRIED), free))
            for role, part in ((CARRIED, slice(end, split)), (FRESH, slice(split, None)))
            if matrix[:, part].size
        ]
        return _Step(forward, backward, self._carry_on(free[:, length:end], ahead[1:]))

    def _carry_on(self, effect: Symbols, ahead: list[int]) -> int:
        """Number a carry. It is in echelon form, so equal carries have equal bytes."""
        if len(effect) == 0:
            return 0
        by_check = effect.reshape(len(effect), len(ahead), self._length)
        touched = np.flatnonzero(by_check.any(axis=(0, 2)))
        carry = _Carry(
            tuple(ahead[index] - 1 for index in touched),
            by_check[:, touched].reshape(len(effect), -1),
        )
        key = carry.ahead, carry.effect.tobytes()
        if key not in self._carry_ids:
            self._carry_ids[key] = len(self._carries)
            self._carries.append(carry)
        return self._carry_ids[key]

    def program(self, sequence: Indices, stride: int, starts: tuple[int, int, int]) -> Program:
        """All forward steps in order, then all backward steps in reverse."""
        length = self._length
        template: list[tuple[int, int, int]] = []
        squares: list[Symbols] = []
        bounds = [0]
        for blocks in [s.forward for s in self._steps] + [s.backward for s in self._steps]:
            for target, source, matrix in blocks:
                to, origin = (ahead * stride + starts[role] for ahead, role in (target, source))
                for row in range(0, matrix.shape[0], length):
                    for column in range(0, matrix.shape[1], length):
                        template.append(
                            (to + column // length, origin + row // length, len(squares))
                        )
                        squares.append(matrix[row : row + length, column : column + length])
            bounds.append(len(template))
        matrices = self._field.zeros(len(squares), length, length)
        for matrix, square in zip(matrices, squares, strict=True):
            matrix[: square.shape[0], : square.shape[1]] = square

        positions = np.arange(len(sequence))
        passes = np.concatenate([sequence, len(self._steps) + sequence[::-1]])
        sizes = np.diff(bounds)[passes]
        first = np.array(bounds)[passes] - (np.cumsum(sizes) - sizes)
        rows = np.repeat(first, sizes) + np.arange(sizes.sum())
        steps = np.array(template, np.int64).take(rows, axis=0)
        bases = np.repeat(np.concatenate([positions, positions[::-1]]) * stride, sizes)
        steps[:, 0] += bases
        steps[:, 1] += bases
        return Program(self._field, steps, matrices)
