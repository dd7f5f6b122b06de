"""Encodes in O(N³) on any labelled graph, along a spanning tree."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from codec.field import Symbols
from codec.field.program import Program
from codec.keystream import KeyStream
from codec.sparse_graph.tanner import LabelledGraph, TannerGraph


@dataclass(frozen=True)
class _Component:
    """A component has a spanning tree, and a further variable that closes a cycle at the root."""

    root: int
    towards_root: dict[int, int]  # for each other check, its own socket of its tree variable
    closing: int | None  # the socket at the root; None if the component is a tree


def _components(graph: TannerGraph) -> list[_Component]:
    leader = list(range(graph.checks))

    def find(check: int) -> int:
        while leader[check] != check:
            leader[check] = leader[leader[check]]
            check = leader[check]
        return check

    # The last cycle in peeling order: a label redrawn there disturbs no later check's decoding.
    cyclic = []
    for socket in (socket for _, fresh in graph.peeling for socket in fresh):
        first, second = find(graph.check_of[socket]), find(graph.check_of[socket ^ 1])
        if first == second:
            cyclic.append(socket)
        leader[first] = second
    closing = {find(graph.check_of[socket]): socket for socket in cyclic}

    components = []
    for group in sorted({find(check) for check in range(graph.checks)}):
        extra = closing.get(group)
        root = group if extra is None else graph.check_of[extra]
        skipped = () if extra is None else (extra, extra ^ 1)
        towards_root: dict[int, int] = {}
        queue = [root]
        for check in queue:
            for near in graph.sockets[check]:
                child = graph.check_of[near ^ 1]
                if near not in skipped and child != root and child not in towards_root:
                    towards_root[child] = near ^ 1
                    queue.append(child)
        components.append(_Component(root, towards_root, extra))
    return components


class Encoder:
    """The encoder solves for one parity variable per check, from a tree's leaves inward.

    That satisfies all checks but each component's root. One more variable, which closes a cycle,
    is solved for that check, and its effect added along the cycle. Where that system is singular,
    one label is redrawn: decoders must use `self.labelled`.
    """

    def __init__(self, labelled: LabelledGraph, key: bytes) -> None:
        self.labelled = labelled
        self._keys = KeyStream().child(key, "redraw")
        self._field, graph = labelled.field, labelled.graph
        # Vectors 0 to n - 1 of the steps are the variables, and the rest the checks' sums.
        self._sum_of = [graph.variables + check for check in graph.check_of]
        self._solvers: dict[int, Symbols] = {}
        components = _components(graph)
        cycles = [self._close_cycle(component) for component in components]

        is_data = np.ones(graph.variables, bool)
        for component in components:
            is_data[[socket // 2 for socket in component.towards_root.values()]] = False
            if component.closing is not None:
                is_data[component.closing // 2] = False
        self.data_variables = np.flatnonzero(is_data)
        self.parity_variables = np.flatnonzero(~is_data)

        label_of = self.labelled.label_of.tolist()
        matrices = list(self.labelled.labels)
        solver_at: dict[int, int] = {}
        data_sockets = [2 * v + end for v in self.data_variables.tolist() for end in (0, 1)]
        data_sockets.sort(key=label_of.__getitem__)
        steps = [(self._sum_of[s], s // 2, label_of[s]) for s in data_sockets]
        for component, cycle in zip(components, cycles, strict=True):
            for socket in reversed(component.towards_root.values()):
                if label_of[socket] not in solver_at:
                    solver_at[label_of[socket]] = len(matrices)
                    matrices.append(self._solver(socket))
                steps.append((socket // 2, self._sum_of[socket], solver_at[label_of[socket]]))
                steps.append((self._sum_of[socket ^ 1], socket // 2, label_of[socket ^ 1]))
            for target, source, matrix in cycle:
                steps.append((target, source, len(matrices)))
                matrices.append(matrix)
        stack = np.array(matrices, self._field.dtype).reshape(-1, labelled.length, labelled.length)
        # The program keeps the data first, so that one copy puts it in.
        order = np.concatenate([self.data_variables, self.parity_variables])
        self._places = np.argsort(order)
        places = np.concatenate([self._places, graph.variables + np.arange(graph.checks)])
        placed = np.array(steps, np.int64).reshape(-1, 3)
        placed[:, :2] = places[placed[:, :2]]
        self._program = Program(self._field, placed, stack)

    def encode(self, data: Symbols) -> Symbols:
        """The codeword, a variable a row, whose `data_variables` are the rows of `data`."""
        graph = self.labelled.graph
        work = self._field.zeros(graph.variables + graph.checks, self.labelled.length)
        work[: len(self.data_variables)] = data
        self._program.run(work)
        return work.take(self._places, axis=0)

    def _solver(self, socket: int) -> Symbols:
        """The matrix that maps the sum of a check's other terms to the variable that cancels it."""
        label = int(self.labelled.label_of[socket])
        if label not in self._solvers:
            inverse = self._field.inverse(self.labelled.label(socket))
            self._solvers[label] = self._field.negative(inverse)
        return self._solvers[label]

    def _close_cycle(self, component: _Component) -> list[tuple[int, int, Symbols]]:
        """Steps that solve the closing variable, and correct the tree variables on its cycle."""
        closing, field = component.closing, self._field
        if closing is None:
            return []
        check_of = self.labelled.graph.check_of
        corrections = []
        check, effect = check_of[closing ^ 1], self.labelled.label(closing ^ 1)
        while check != component.root:
            socket = component.towards_root[check]
            change = field.matmul(effect, self._solver(socket))
            corrections.append((socket // 2, closing // 2, change))
            check = check_of[socket ^ 1]
            effect = field.matmul(change, self.labelled.label(socket ^ 1))

        label, length = self.labelled.label(closing), self.labelled.length
        draws = count()
        while field.rank(field.add(effect, label)) < length:
            label = self._keys.child(closing, next(draws)).invertible(field, length)
        if next(draws):
            self._relabel(closing, label)
        solver = field.negative(field.inverse(field.add(effect, label)))
        return [(closing // 2, self._sum_of[closing], solver), *corrections]

    def _relabel(self, socket: int, label: Symbols) -> None:
        old = self.labelled
        label_of = old.label_of.copy()
        label_of[socket] = len(old.labels)
        labels = np.concatenate([old.labels, label[None]])
        self.labelled = LabelledGraph(old.field, old.graph, labels, label_of)
