"""Finds, by Gaussian elimination, the linear maps with which `CarryingDecoder` solves checks."""

from typing import NamedTuple

import numpy as np

from codec.errors import DecodeError
from codec.field import Symbols
from codec.field.backend import Indices
from codec.sparse_graph.tanner import LabelledGraph

#: A run-length code: the number of a shape or a step, and how many checks in a row have it.
Runs = tuple[tuple[int, int], ...]


class Shape:
    """A shape describes a check's fresh variables: those that no earlier check has solved.

    `sockets` has two pairs a variable: how many checks ahead each end lies, and its label. The
    first end is at this check.
    """

    def __init__(self, sockets: tuple[tuple[int, int], ...]) -> None:
        self.variables = len(sockets) // 2
        (_, distances), (self.near, far) = np.array(sockets, np.int64).reshape(-1, 2, 2).T
        #: The second ends, as distance, variables and labels.
        self.far: list[tuple[int, Indices | slice, Indices]] = []
        for distance in set(distances.tolist()):
            at_distance = np.flatnonzero(distances == distance)
            variables = slice(None) if len(at_distance) == len(far) else at_distance
            self.far.append((distance, variables, far[at_distance]))
        self.ahead = {0, *(distance for distance, _ in sockets)}


class _Carry(NamedTuple):
    """A carry has a row for each free unknown: its effect on the checks at distances `ahead`."""

    ahead: tuple[int, ...]
    effect: Symbols


class Form(NamedTuple):
    """A form is the layout of a step's matrix.

    Its rows are a check's d equations, then the `free` unknowns that it carries on. Its columns
    are d for each check `ahead`, then the unknowns that were `carried` to it, then the `fresh`.
    """

    ahead: tuple[int, ...]
    carried: int
    fresh: int
    free: int


class Step(NamedTuple):
    """A step is the linear map that solves one check, and the carry that it leaves."""

    form: Form
    matrix: Symbols
    carry: int


class Elimination:
    """An elimination computes each distinct step once, for one error space."""

    def __init__(self, labelled: LabelledGraph, errors: Symbols) -> None:
        self._field, self._length = labelled.field, labelled.length
        self._width = len(errors)
        self._images = labelled.images(errors)
        self._carries = [_Carry((), self._field.zeros(0, 0))]
        self._carry_ids: dict[tuple[tuple[int, ...], bytes], int] = {((), b""): 0}
        self.steps: list[Step] = []

    def walk(self, shapes: list[Shape], shape_runs: Runs) -> Runs:
        """The step that each check takes."""
        known: list[dict[int, int]] = [{} for _ in shapes]
        steps, runs, carry = self.steps, [], 0
        for shape, left in shape_runs:
            while left:
                step = known[shape].get(carry)
                if step is None:
                    step = known[shape][carry] = len(steps)
                    steps.append(self._eliminate(shapes[shape], self._carries[carry]))
                count = left if steps[step].carry == carry else 1
                runs.append((step, count))
                carry, left = steps[step].carry, left - count
        return tuple(runs)

    def _eliminate(self, shape: Shape, carry: _Carry) -> Step:
        field, length, width = self._field, self._length, self._width
        carried = len(carry.effect)
        unknowns = carried + shape.variables * width
        if unknowns == 0:
            return Step(Form((), 0, 0, 0), carry.effect, 0)
        ahead = tuple(sorted(shape.ahead.union(carry.ahead)))
        end = len(ahead) * length

        # Each unknown has a row: its effect on this check, on later checks, and on itself.
        system = field.zeros(unknowns, end + unknowns)
        system.reshape(-1)[end :: end + unknowns + 1] = 1
        for index, distance in enumerate(carry.ahead):
            start = ahead.index(distance) * length
            effect = carry.effect[:, index * length : (index + 1) * length]
            system[:carried, start : start + length] = effect
        fresh = system[carried:, :end].reshape(shape.variables, width, len(ahead), length)
        fresh[:, :, 0] = self._images.take(shape.near, axis=0)
        for distance, at_distance, labels in shape.far:
            images = self._images.take(labels, axis=0)
            if distance == 0:  # a loop
                images = field.add(images, fresh[at_distance, :, 0])
            fresh[at_distance, :, ahead.index(distance)] = images

        reduced, pivots = field.echelon(system)
        if pivots[-1] >= end:
            raise DecodeError("the checks leave an error undetermined")
        rank = int(pivots.searchsorted(length))
        matrix = field.zeros(length + unknowns - rank, end + unknowns)
        matrix[pivots[:rank]] = reduced[:rank]
        if field.order % 2:
            matrix[:, :end] = field.negative(matrix[:, :end])
        matrix[length:] = free = reduced[rank:]
        form = Form(ahead, carried, unknowns - carried, len(free))
        return Step(form, matrix, self._carry_on(free[:, length:end], ahead[1:]))

    def _carry_on(self, effect: Symbols, ahead: tuple[int, ...]) -> int:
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
