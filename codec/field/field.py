"""Defines `Field`, which does linear algebra over a finite field."""

from functools import cache
from math import isqrt, log2, prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from codec.errors import SettingError, whole_number
from codec.field.backend import Backend, Indices, Symbols

MAX_ORDER = 1 << 20
TOWER_ORDER = 1 << 16
# A random matrix almost surely has full rank within so many more columns than it has rows.
SPARE_COLUMNS = 8
# The kernels take up to so many columns in one instruction, so leaving out fewer saves no time.
VECTOR_COLUMNS = 64
_MANY_SYMBOLS = 2048  # beyond which it is faster to draw random bytes as whole words


def check_order(order: object) -> int:
    """Return `order` if a field of that size exists and is within the limit."""
    size = rest = whole_number("field", order, 2, MAX_ORDER)
    prime = next((p for p in range(2, isqrt(size) + 1) if size % p == 0), size)
    while rest % prime == 0:
        rest //= prime
    if rest != 1:
        raise SettingError("field", f"must be a prime or a power of one, such as 256, not {size}")
    return size


@cache
def _backend(order: int, dtype: np.dtype[Any], tier: str | None) -> Backend:
    # Each backend takes a noticeable time to import, so only the one in use is.
    if tier is None:
        from codec.field.general import GaloisBackend

        return GaloisBackend(order, dtype)
    if order == TOWER_ORDER:
        from codec.field.tower import TowerBackend

        return TowerBackend(_backend(256, np.dtype(np.uint8), tier))
    from codec.field.binary import BinaryBackend

    return BinaryBackend(order, tier)


class Field:
    """The field GF(order) numbers its elements as galois does.

    Methods take NumPy arrays, galois arrays or lists, and return new NumPy arrays.

    >>> Field(256).matmul([[2, 1]], [[128], [1]])
    array([[28]], dtype=uint8)
    """

    def __init__(self, order: int = 256) -> None:
        self.order = check_order(order)
        self.dtype: np.dtype[Any] = np.min_scalar_type(self.order - 1)
        self.bits = log2(self.order)
        self._fills_dtype = self.order == 1 << 8 * self.dtype.itemsize
        from codec.compiling import require_compiler  # numba takes a while to import

        require_compiler()
        tier = None
        if 256 % self.order == 0 or self.order == TOWER_ORDER:
            from codec.field.tiers import choose_tier

            tier = choose_tier()
        self._backend = _backend(self.order, self.dtype, tier)

    def __repr__(self) -> str:
        return f"Field({self.order})"

    def __reduce__(self) -> tuple[type["Field"], tuple[int]]:
        # The process that unpickles may run on another CPU, and picks its own kernels.
        return Field, (self.order,)

    @property
    def tier(self) -> str:
        """The name of the kernel tier that does the arithmetic, or "galois"."""
        return self._backend.name

    def array(self, values: ArrayLike, name: str = "values") -> Symbols:
        """`values` as an array of this field's elements, not copied if it is one already."""
        if (
            type(values) is np.ndarray
            and values.dtype == self.dtype
            and (self._fills_dtype or values.max(initial=0) < self.order)
        ):
            return values
        other = getattr(type(values), "order", self.order)
        if other != self.order:
            raise ValueError(f"{name} is over GF({other}), not GF({self.order})")
        array = np.asarray(values)
        if array.size:
            if array.dtype.kind not in "uib":
                raise ValueError(f"{name} must hold whole numbers, not {array.dtype}")
            for extreme in (array.min() if array.dtype.kind == "i" else 0, array.max()):
                if not 0 <= int(extreme) < self.order:
                    raise ValueError(f"{name} holds {extreme}, which is not in GF({self.order})")
        return array.astype(self.dtype, copy=False)

    def zeros(self, *shape: int) -> Symbols:
        return np.zeros(shape, self.dtype)

    def identity(self, size: int) -> Symbols:
        matrix = np.zeros(size * size, self.dtype)
        matrix[:: size + 1] = 1
        return matrix.reshape(size, size)

    def random(self, rng: np.random.Generator, *shape: int) -> Symbols:
        """Independent uniform elements."""
        if self.order == 256 and (count := prod(shape)) > _MANY_SYMBOLS:
            # NumPy would cut the same elements from these words.
            words = rng.integers(1 << 32, size=-(-count // 4), dtype=np.uint32)
            return words.astype("<u4", copy=False).view(np.uint8)[:count].reshape(shape)
        symbols: Symbols = rng.integers(self.order, size=shape, dtype=self.dtype)
        return symbols

    def random_full_rank(self, rng: np.random.Generator, rows: int, columns: int) -> Symbols:
        """A uniform matrix of rank min(rows, columns)."""
        while True:
            matrix = self.random(rng, rows, columns)
            if self.rank(matrix) == min(rows, columns):
                return matrix

    def add(self, a: ArrayLike, b: ArrayLike) -> Symbols:
        return self._backend.add(self.array(a, "a"), self.array(b, "b"))

    def subtract(self, a: ArrayLike, b: ArrayLike) -> Symbols:
        return self.add(a, b if self.order % 2 == 0 else self.negative(b))

    def negative(self, a: ArrayLike) -> Symbols:
        return self._backend.negative(self.array(a, "a"))

    def matmul(self, a: ArrayLike, b: ArrayLike) -> Symbols:
        left, right = self._matrix(a, "a"), self._matrix(b, "b")
        if left.shape[1] != right.shape[0]:
            raise ValueError(f"cannot multiply a of shape {left.shape} by b of shape {right.shape}")
        return self._backend.matmul(left, right)

    def echelon(self, a: ArrayLike) -> tuple[Symbols, Indices]:
        """The reduced row echelon form, and the pivot column of each non-zero row."""
        return self._backend.echelon(self._matrix(a, "a"))

    def row_reduce(self, a: ArrayLike) -> Symbols:
        """The reduced row echelon form, with its zero rows."""
        return np.ascontiguousarray(self.echelon(a)[0])

    def row_space(self, a: ArrayLike) -> Symbols:
        """The reduced row echelon form without its zero rows: a basis of the rows' span."""
        reduced, pivots = self.echelon(a)
        return reduced[: len(pivots)]

    def rank(self, a: ArrayLike) -> int:
        return len(self.echelon(a)[1])

    def prefix_ranks(self, a: ArrayLike) -> Indices:
        """The ranks of a[:0], a[:1], ..., a[:rows].

        >>> Field(2).prefix_ranks([[1, 1], [1, 1], [0, 1]])
        array([0, 1, 1, 2])
        """
        matrix = self._matrix(a, "a")
        return self._dependencies(matrix)[1].searchsorted(np.arange(len(matrix) + 1))

    def null_space(self, a: ArrayLike) -> Symbols:
        """A basis, in rows and in reduced echelon form, of all x with a @ x = 0."""
        return self.row_reduce(self._null_space(*self.echelon(a)))

    def inverse(self, a: ArrayLike) -> Symbols:
        """Raises `numpy.linalg.LinAlgError` if `a` is singular."""
        matrix = self._matrix(a, "a")
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"a must be square, not of shape {matrix.shape}")
        try:
            return self.solve(matrix, self.identity(len(matrix)))
        except np.linalg.LinAlgError:
            raise np.linalg.LinAlgError("a is singular") from None

    def solve(self, a: ArrayLike, b: ArrayLike) -> Symbols:
        """An x with a @ x = b, for `a` of any shape; unknowns that are free are zero.

        Raises `numpy.linalg.LinAlgError` if there is none.
        """
        left, right = self._matrix(a, "a"), self.array(b, "b")
        if right.ndim == 1:
            return self.solve(left, right[:, None])[:, 0]
        if right.ndim != 2 or len(left) != len(right):
            raise ValueError(f"a of shape {left.shape} does not fit b of shape {right.shape}")
        unknowns = left.shape[1]
        reduced, pivots = self.echelon(np.hstack([left, right]))
        if len(pivots) and pivots[-1] >= unknowns:
            raise np.linalg.LinAlgError("a @ x = b has no solution")
        solution = self.zeros(unknowns, right.shape[1])
        solution[pivots] = reduced[: len(pivots), unknowns:]
        return solution

    def _widened(self, a: Symbols) -> Symbols:
        """A copy with zero columns added, if `a` is too narrow to be a fast right factor."""
        wide = self.zeros(len(a), max(self._backend.width, a.shape[1]))
        wide[:, : a.shape[1]] = self._by_rows(a)
        return wide

    def _by_rows(self, a: Symbols) -> Symbols:
        return self._backend.by_rows(a)

    def _dependencies(self, a: Symbols) -> tuple[Symbols, Indices]:
        """`echelon(a.T)` without its zero rows: how each row of `a` follows from earlier ones."""
        backend, (rows, columns) = self._backend, a.shape
        # Rows depend on each other as they do in any columns that span all the columns.
        panel = a if columns <= 2 * rows + VECTOR_COLUMNS else a[:, : rows + SPARE_COLUMNS]
        reduced, independent = backend.echelon(panel.T)
        if panel is not a and len(independent) < rows:
            others = np.ones(rows, bool)
            others[independent] = False
            implied = backend.matmul(reduced[: len(independent), others].T, a[independent])
            if (implied != a[others]).any():
                missed = backend.echelon(self.subtract(implied, a[others]))[1]
                reduced, independent = backend.echelon(np.concatenate([panel.T, a.T[missed]]))
        return reduced[: len(independent)], independent

    def _null_space(self, reduced: Symbols, pivots: Indices) -> Symbols:
        """A basis of the null space of a matrix that is in reduced echelon form already."""
        basis = self.identity(reduced.shape[1])
        basis[pivots] = self._backend.negative(reduced[: len(pivots)])
        free = np.ones(len(basis), bool)
        free[pivots] = False
        return basis.T.compress(free, axis=0)

    def _matrix(self, values: ArrayLike, name: str) -> Symbols:
        matrix = self.array(values, name)
        if matrix.ndim != 2:
            raise ValueError(f"{name} must have two dimensions, not shape {matrix.shape}")
        return matrix
