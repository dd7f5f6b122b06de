"""Defines Tanner graphs in which every variable joins two checks, with and without labels."""

import heapq
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from codec.field import Field, Symbols
from codec.field.backend import Indices
from codec.field.program import Program, Steps
from codec.keystream import KeyStream
from codec.sparse_graph.degrees import DegreeDistribution


@dataclass(frozen=True, eq=False)
class TannerGraph:
    """The graph is a multigraph on the checks: variable i is the edge between checks `ends[i]`.

    Loops, parallel edges and several components are all allowed. Socket 2·i + e stands for end e
    of variable i, so `socket ^ 1` is the variable's other end.
    """

    checks: int
    ends: Indices

    def __post_init__(self) -> None:
        ends = np.array(self.ends, np.int64).reshape(-1, 2)
        if ends.size and not 0 <= ends.min() <= ends.max() < self.checks:
            raise ValueError(f"ends must name checks from 0 to {self.checks - 1}")
        object.__setattr__(self, "ends", ends)

    @classmethod
    def chain(cls, variables: int, length: int, error_rank: int) -> "TannerGraph":
        """Checks in a line, with length/error_rank variables between neighbours on average."""
        left = np.arange(variables, dtype=np.int64) * error_rank // length
        return cls(int(left.max(initial=-2)) + 2, np.stack([left, left + 1], axis=1))

    @classmethod
    def draw(cls, variables: int, degrees: DegreeDistribution, key: bytes) -> "TannerGraph":
        """One draw of the configuration model, taken as it comes."""
        sequence = degrees.degree_sequence(2 * variables)
        sockets = np.repeat(np.arange(len(sequence), dtype=np.int64), sequence)
        order = KeyStream().child(key, "sockets").permutation(2 * variables)
        return cls(len(sequence), sockets[order])

    @property
    def variables(self) -> int:
        return len(self.ends)

    @cached_property
    def check_of(self) -> list[int]:
        """The check at each socket."""
        return list(self.ends.ravel().tolist())

    @cached_property
    def sockets(self) -> list[list[int]]:
        """The sockets at each check."""
        sockets: list[list[int]] = [[] for _ in range(self.checks)]
        for socket, check in enumerate(self.check_of):
            sockets[check].append(socket)
        return sockets

    @cached_property
    def peeling(self) -> list[tuple[int, list[int]]]:
        """The checks, each taken when it has the fewest sockets left, with those sockets."""
        left = [len(sockets) for sockets in self.sockets]
        heap = [(degree, check) for check, degree in enumerate(left)]
        heapq.heapify(heap)
        taken = [False] * self.checks
        order = []
        while heap:
            _, check = heapq.heappop(heap)
            if taken[check]:
                continue
            fresh = [s for s in self.sockets[check] if not taken[self.check_of[s ^ 1]]]
            taken[check] = True
            order.append((check, fresh))
            for socket in fresh:
                other = self.check_of[socket ^ 1]
                left[other] -= 1
                heapq.heappush(heap, (left[other], other))
        return order

    def core(self, degree: int) -> NDArray[np.bool_]:
        """Which variables lie in the largest subgraph whose checks all have at least `degree`."""
        inside = np.ones(self.variables, bool)
        for _, fresh in self.peeling:
            if len(fresh) >= degree:
                break
            inside[[socket // 2 for socket in fresh]] = False
        return inside


@lru_cache(maxsize=16)
def _image_steps(labels: int, width: int) -> Steps:
    places = np.arange(labels * width)
    return Steps(np.stack([width + places, places % width, places // width], axis=1))


@dataclass(frozen=True, eq=False)
class LabelledGraph:
    """Each socket of this Tanner graph has the invertible d × d matrix `labels[label_of[socket]]`.

    Its codewords are the vectors x_i for which Σ x_i · label = 0 over the sockets of every check.
    """

    field: Field
    graph: TannerGraph
    labels: Symbols
    label_of: Indices

    @classmethod
    def draw(
        cls, field: Field, graph: TannerGraph, length: int, key: bytes, period: int | None = None
    ) -> "LabelledGraph":
        """Uniform labels, all independent unless they are to repeat every `period` variables."""
        sockets = 2 * graph.variables
        count = sockets if period is None else min(sockets, 2 * period)
        keys = KeyStream().child(key, "labels")
        labels = field.zeros(count, length, length)
        for index in range(count):
            labels[index] = keys.child(index).invertible(field, length)
        return cls(field, graph, labels, np.arange(sockets, dtype=np.int64) % max(count, 1))

    @property
    def length(self) -> int:
        """d, the length of a variable."""
        return int(self.labels.shape[1])

    def label(self, socket: int) -> Symbols:
        label: Symbols = self.labels[self.label_of[socket]]
        return label

    def syndromes(self, vectors: Symbols) -> Symbols:
        """Σ x_i · label at each check, which is zero for a codeword."""
        variables = self.graph.variables
        work = self.field.zeros(variables + self.graph.checks, self.length)
        work[:variables] = vectors
        self._syndrome_program.run(work)
        return work[variables:]

    def images(self, basis: Symbols) -> Symbols:
        """basis @ label for every label."""
        count, width = len(self.labels), len(basis)
        work = self.field.zeros(1 + count, width, self.length)
        work[0] = basis
        self._syndrome_program.run(work.reshape(-1, self.length), _image_steps(count, width))
        return work[1:]

    @cached_property
    def inverse_labels(self) -> list[Symbols]:
        return [self.field.inverse(label) for label in self.labels]

    @cached_property
    def _syndrome_program(self) -> Program:
        variables = self.graph.variables
        # Grouped by label, so that one which repeats is used up while it is in the CPU's cache.
        sockets = np.argsort(self.label_of, kind="stable")
        steps = [variables + self.graph.ends.ravel()[sockets], sockets // 2, self.label_of[sockets]]
        return Program(self.field, np.stack(steps, axis=1), self.labels)
