"""Linear maps that any engine can apply. Each rounds the vector that enters it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from fpstab.arithmetic.engine import Engine
from fpstab.arithmetic.matrices import RoundedMatrix, SparseMatrix
from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.values import Array, shifted
from fpstab.errors import InputError


class _Stored:
    def __init__(self, csr: sparse.csr_array) -> None:
        self.matrix = SparseMatrix(csr)
        self._rounded: dict[object, RoundedMatrix] = {}

    def _for(self, engine: Engine) -> RoundedMatrix:
        if engine.family not in self._rounded:
            self._rounded[engine.family] = engine.load(self.matrix)
        return self._rounded[engine.family]


class Product(_Stored):
    """x ↦ Ax for a sparse matrix."""

    def apply(self, engine: Engine, x: Array) -> Array:
        """Compute Ax."""
        return engine.matvec(self._for(engine), engine.round(x))


class Substitution(_Stored):
    """x ↦ T⁻¹x for a sparse triangle with no zero on its diagonal."""

    def __init__(self, csr: sparse.csr_array, lower: bool) -> None:
        super().__init__(csr)
        self.lower = lower

    def apply(self, engine: Engine, x: Array) -> Array:
        """Solve with T."""
        return engine.substitute(self._for(engine), self.lower, engine.round(x))


class Permutation:
    """x ↦ x[order]."""

    def __init__(self, order: Array) -> None:
        self.order = order

    def apply(self, engine: Engine, x: Array) -> Array:
        """Reorder x, which is exact."""
        return x[self.order]


class Opaque:
    """The user's operator. It computes as it likes; only what enters and leaves is rounded."""

    def __init__(self, function: Callable[[Array], Any], name: str) -> None:
        self._function = function
        self._name = name
        self.shift = 0  # the result is scaled by 2^shift

    def __call__(self, x: Array) -> Array:
        """Apply the operator to a copy of x, which it may overwrite or hand back."""
        result = np.asarray(self._function(np.array(x, np.float64)))
        if result.dtype.kind not in "biuf" or result.size != len(x):
            raise InputError(
                f"the operator {self._name} must return {len(x)} real numbers, but returned "
                f"{result.dtype} of shape {result.shape}"
            )
        return shifted(result.astype(np.float64).ravel(), self.shift)

    def gain(self, n: int) -> float:
        """By how much it lengthens one random vector."""
        x = np.random.default_rng(0).random(n) - 0.5
        return norm(self(x)) / norm(x)

    def apply(self, engine: Engine, x: Array) -> Array:
        """Apply the operator."""
        return engine.round(self(engine.round(x)))


def is_operator(value: Any) -> bool:
    """Whether `value` is a `LinearOperator`, or has its `shape` and `matvec`."""
    return hasattr(value, "matvec") and hasattr(value, "shape")
