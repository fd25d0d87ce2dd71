"""Sketches. Each is an exact matrix, defined by what it stores, that any engine can apply."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fpstab.arithmetic.engine import Engine
from fpstab.arithmetic.values import Array
from fpstab.equality import ComparedByValue
from fpstab.errors import InputError
from fpstab.krylov.maps import Product, is_operator
from fpstab.krylov.options import Options
from fpstab.limits import require_memory
from fpstab.problems.validation import as_matrix

_ENTRIES_PER_COLUMN = 8  # of a sparse sign sketch


class Sketch(ComparedByValue, ABC):
    """An s × n matrix."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """(s, n)."""

    @abstractmethod
    def apply(self, engine: Engine, x: Array) -> Array:
        """Compute Sx in the engine's arithmetic."""

    @abstractmethod
    def toarray(self) -> Array:
        """The matrix, dense."""


@dataclass(frozen=True, eq=False)
class Identity(Sketch):
    """No sketch. The vector is still rounded to the step's format."""

    n: int

    @property
    def shape(self) -> tuple[int, int]:
        """(n, n)."""
        return self.n, self.n

    def apply(self, engine: Engine, x: Array) -> Array:
        """Round x."""
        return engine.round(x)

    def toarray(self) -> Array:
        """The identity matrix."""
        return np.eye(self.n)


@dataclass(frozen=True, eq=False)
class Hadamard(Sketch):
    """The SRHT: `scale` times some `rows` of the ±1 Hadamard matrix times a diagonal of `signs`."""

    signs: Array
    rows: Array
    scale: float

    @property
    def shape(self) -> tuple[int, int]:
        """(s, n)."""
        return len(self.rows), len(self.signs)

    @property
    def padded(self) -> int:
        """N, the order of the Hadamard matrix."""
        return _padded(len(self.signs))

    def apply(self, engine: Engine, x: Array) -> Array:
        """Compute Sx by a fast transform."""
        entries = engine.hadamard(self.signs, self.rows, self.padded, engine.round(x))
        return engine.mul(entries, engine.round(self.scale))

    def toarray(self) -> Array:
        """The matrix, dense."""
        parity = np.bitwise_count(self.rows[:, None] & np.arange(self.shape[1])) & 1
        return np.where(parity, -self.scale, self.scale) * self.signs


@dataclass(frozen=True, eq=False)
class SparseSketch(Sketch):
    """A sparse matrix, as the three arrays of CSR."""

    data: Array
    indices: Array
    indptr: Array
    n: int

    @classmethod
    def of(cls, csr: sparse.csr_array) -> "SparseSketch":
        """Wrap a matrix."""
        return cls(csr.data, csr.indices, csr.indptr, csr.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        """(s, n)."""
        return len(self.indptr) - 1, self.n

    @cached_property
    def product(self) -> Product:
        """The matrix as a map."""
        return Product(sparse.csr_array((self.data, self.indices, self.indptr), self.shape))

    def apply(self, engine: Engine, x: Array) -> Array:
        """Compute Sx."""
        return self.product.apply(engine, x)

    def toarray(self) -> Array:
        """The matrix, dense."""
        return self.product.matrix.csr.toarray()


@dataclass(frozen=True, eq=False)
class DenseSketch(Sketch):
    """A dense matrix, stored as its transpose."""

    columns: Array

    @property
    def shape(self) -> tuple[int, int]:
        """(s, n)."""
        return self.columns.shape[1], self.columns.shape[0]

    def apply(self, engine: Engine, x: Array) -> Array:
        """Compute Sx."""
        return engine.combine(self.columns, [engine.round(x)])[0]

    def toarray(self) -> Array:
        """The matrix, dense."""
        return self.columns.T.copy()


def _padded(n: int) -> int:
    return 1 << (n - 1).bit_length()


def _signs(count: int, rng: np.random.Generator) -> Array:
    bits = np.unpackbits(np.frombuffer(rng.bytes(-(-count // 8)), np.uint8), count=count)
    return 2 * bits.view(np.int8) - 1


def _srht(s: int, n: int, rng: np.random.Generator) -> Sketch:
    rows = np.sort(rng.choice(_padded(n), s, replace=False))
    return Hadamard(_signs(n, rng), rows, 1 / math.sqrt(s))


def _sparse_sign(s: int, n: int, rng: np.random.Generator, entries: int) -> Sketch:
    """Each column has one entry in each of `entries` bands of rows."""
    entries = min(entries, s)
    edges = np.arange(entries + 1) * s // entries
    rows = rng.integers(edges[:-1], edges[1:], (n, entries)).ravel()
    values = _signs(n * entries, rng) / math.sqrt(entries)
    by_columns = sparse.csc_array((values, rows, np.arange(n + 1) * entries), (s, n))
    return SparseSketch.of(by_columns.tocsr())


def _gaussian(s: int, n: int, rng: np.random.Generator) -> Sketch:
    columns = rng.standard_normal((n, s))
    columns /= math.sqrt(s)
    return DenseSketch(columns)


DRAWS: dict[str, Callable[[int, int, np.random.Generator], Sketch]] = {
    "srht": _srht,
    "sparse": lambda s, n, rng: _sparse_sign(s, n, rng, _ENTRIES_PER_COLUMN),
    "countsketch": lambda s, n, rng: _sparse_sign(s, n, rng, 1),
    "gaussian": _gaussian,
    "none": lambda s, n, rng: Identity(n),
}


def from_matrix(matrix: Any, n: int, rows: int | None = None, name: str = "sketch") -> Sketch:
    """Wrap the user's own matrix."""
    if is_operator(matrix):
        raise InputError(
            f"{name} must be a matrix, not an operator, so that its errors can be measured"
        )
    if isinstance(matrix, Sketch):
        sketch = matrix
    else:
        sketch = SparseSketch.of(as_matrix(matrix, name, square=False))
    if sketch.shape != (rows or sketch.shape[0], n):
        raise InputError(f"{name} must be {rows or 's'} x {n}, but its shape is {sketch.shape}")
    return sketch


class SketchSource:
    """Settles the kind and size of the sketch, and draws a fresh one for each cycle.

    A residual depends on the sketches before it, so the same sketch would not be oblivious to it.
    """

    def __init__(self, options: Options, n: int, m: int) -> None:
        self._n, self._seed = n, options.seed
        self.kind = options.sketch
        self.size = options.sketch_size or 2 * (m + 1)
        if not isinstance(self.kind, str) and not (
            callable(self.kind) and not is_operator(self.kind)
        ):
            self.kind = from_matrix(self.kind, n, options.sketch_size)
            self.size = self.kind.shape[0]
        elif self.kind == "none" or m == n or (self.size >= n and not options.sketch_size):
            self.kind, self.size = "none", n
        if self.size <= m and self.size < n:
            raise InputError(
                f"sketch_size must exceed restart, but the sketch has {self.size} rows for {m} "
                "iterations"
            )
        if self.kind == "srht" and self.size > _padded(n):
            raise InputError(f"sketch_size of an SRHT can be at most {_padded(n)} when n = {n}")
        if self.kind == "gaussian":
            what = f"a Gaussian sketch of {self.size} x {n}"
            require_memory(8.0 * n * self.size, what, "Use sketch 'srht' or 'sparse'")

    def draw(self, cycle: int) -> Sketch:
        """The sketch of a cycle."""
        if isinstance(self.kind, Sketch):
            return self.kind
        rng = np.random.default_rng([self._seed, 1, cycle])
        if isinstance(self.kind, str):
            return DRAWS[self.kind](self.size, self._n, rng)
        return from_matrix(self.kind(self.size, self._n, rng), self._n, self.size)
