"""Ways to choose the next column of the Krylov basis B."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from fpstab.arithmetic.engine import Engine
from fpstab.arithmetic.values import Array, to_float
from fpstab.errors import InputError
from fpstab.krylov.least_squares import HouseholderQR


class Basis(ABC):
    """The columns of B, as rows, with [b̂, W] ≈ B·`relation`."""

    has_relation = True

    def __init__(self, engine: Engine, n: int, capacity: int, truncation: int) -> None:
        self.engine = engine
        self.truncation = truncation
        self.vectors = np.empty((capacity, n), engine.dtype)
        self.relation = engine.zeros((capacity + 1, capacity + 1))
        self.size = 0
        self.orthogonalizations = 0
        self.last_length = math.nan

    @property
    def window(self) -> int:
        """How many columns the next one is orthogonalized against."""
        return min(self.truncation, self.size)

    def extend(self, w: Array, sketched: Array | None) -> bool:
        """Make a column from b̂ or from the latest product. False if nothing is left of it."""
        self.orthogonalizations += self.window
        v, length = self._orthogonalize(self.engine.round(w), sketched)
        self.relation[self.size, self.size] = length
        self.last_length = float(length)
        if not 0 < self.last_length < math.inf:
            return False
        self.engine.div_into(v, length, self.vectors[self.size])
        self.size += 1
        return True

    @abstractmethod
    def _orthogonalize(self, w: Array, sketched: Any) -> tuple[Array, Any]:
        """Return the next column and the length to divide it by."""


class Truncated(Basis):
    """Algorithm 3: modified Gram-Schmidt against the last t columns."""

    def _orthogonalize(self, w: Array, sketched: Any) -> tuple[Array, Any]:
        e, k = self.engine, self.size
        window = slice(k - self.window, k)
        w, self.relation[window, k], length = e.project_out(self.vectors[window], w)
        return w, length


class _Sketched(Basis):
    """A basis that projects in the sketched space, and has unit columns there."""

    def __init__(self, *arguments: Any, sketch: Callable[[Array], Array], rows: int) -> None:
        super().__init__(*arguments)
        self._sketch = sketch
        self._sketches = self.engine.zeros((len(self.vectors), rows))
        self._qr = HouseholderQR(self.engine, rows, len(self.vectors))

    def _orthogonalize(self, w: Array, sketched: Any) -> tuple[Array, Any]:
        e, k = self.engine, self.size
        sketched = e.round(sketched)
        if k:
            self._qr.append(self._sketches[k - 1])
            if self._qr.triangle[k - 1, k - 1] == 0:
                return w, e.round(0.0)
            w, sketched = self._subtract(w, sketched, self._qr.solve(sketched))
        length = e.norm(sketched)
        if length != 0:
            self._sketches[k] = e.div(sketched, length)
        return w, length

    @abstractmethod
    def _subtract(self, w: Array, sketched: Array, h: Array) -> tuple[Array, Array]:
        """Update w and its sketch, given h = argmin ‖Sw − (SB)h‖."""


class Select(_Sketched):
    """Sketch-and-select Arnoldi (Güttel and Simunec), the `pinv` variant."""

    def _subtract(self, w: Array, sketched: Array, h: Array) -> tuple[Array, Array]:
        for j in np.argsort(-np.abs(to_float(h)), kind="stable")[: self.window]:
            self.relation[j, self.size] = h[j]
            w = self.engine.mul_add(self.vectors[j], -h[j], w)
            sketched = self.engine.mul_add(self._sketches[j], -h[j], sketched)
        return w, sketched


class RandomizedGramSchmidt(_Sketched):
    """Randomized Gram-Schmidt (Balabanov and Grigori): SB is orthonormal."""

    def _subtract(self, w: Array, sketched: Array, h: Array) -> tuple[Array, Array]:
        self.relation[: self.size, self.size] = h
        w = self.engine.subtract(w, self.engine.combine(self.vectors, [h])[0])
        return w, self.engine.round(self._sketch(w))


class Custom(Basis):
    """The user's function ``basis(w, B, precision)``, whose result is then normalised."""

    has_relation = False

    def __init__(self, *arguments: Any, function: Callable[..., Any], precision: Any) -> None:
        super().__init__(*arguments)
        self._function, self._precision = function, precision

    def _orthogonalize(self, w: Array, sketched: Any) -> tuple[Array, Any]:
        if self.size:
            columns = self.vectors[: self.size].T
            columns.flags.writeable = False
            v = np.asarray(self._function(w.copy(), columns, self._precision))
            if v.shape != w.shape or v.dtype.kind not in "iufO":
                raise InputError(f"basis must return {len(w)} real numbers, not shape {v.shape}")
            w = self.engine.round(v.astype(w.dtype))
        return w, self.engine.norm(w)
