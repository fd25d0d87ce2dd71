"""The caller's system, and the scaled copy of it that the solver works on."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.values import Array, exponent_of, ratio, shifted
from fpstab.errors import InputError
from fpstab.krylov import scaling
from fpstab.krylov.maps import Opaque, Product, is_operator
from fpstab.problems.validation import as_borrowed_matrix, as_vector

_PROBES = 16


class System:
    """A'x' = b', with A' = 2⁻ʳ A 2⁻ᶜ, b' = 2⁻ʳ⁻ᵉ b and x = 2ᵉ⁻ᶜ x'.

    r and c are `row_shift` and `column_shift`, vectors after equilibration; e is `b_shift`.
    """

    A: Product | Opaque

    def __init__(
        self, A: Any, b: Any, x0: Any, room: scaling.Range, *, equilibrate: bool = False
    ) -> None:
        self.row_shift: Any = 0
        self.column_shift: Any = 0
        self._row_weight: Any = 0  # undoes the unevenness of `row_shift`
        matrix = None if is_operator(A) else as_borrowed_matrix(A)
        if matrix is None:
            if equilibrate:
                raise InputError("scale 'equilibrate' needs the entries of A, not an operator")
            self._take_operator(A, room)
        else:
            self._take_matrix(matrix, room, equilibrate)

        b = as_vector(b, "b", self.n)
        self.given: tuple[Any, Array] = matrix, b
        top = exponent_of(float(np.abs(b).max())) - int(np.min(self.row_shift))
        self.b_shift = room.excess(top + exponent_of(norm(shifted(b, -self.row_shift - top))))
        self.b = shifted(b, -self.row_shift - self.b_shift)
        self.norm_b = self.residual_norm(self.b)
        self.x0 = np.zeros(self.n)
        if x0 is not None:
            given = as_vector(x0, "x0", self.n)
            if b.any():
                self.x0 = self.from_caller(given)

    def _take_matrix(self, matrix: Any, room: scaling.Range, equilibrate: bool) -> None:
        self.n = matrix.shape[0]
        balanced = matrix
        if equilibrate:
            self.row_shift, self.column_shift = scaling.equilibrate(matrix)
            balanced = scaling.scaled(matrix, -self.row_shift, -self.column_shift)
        excess = room.excess_of(balanced)
        self.row_shift = self.row_shift + excess
        self.A = Product(scaling.scaled(balanced, -excess, 0))
        if equilibrate:
            overall = scaling.norm_exponent(matrix)
            self._row_weight = self.row_shift - overall
            self._norm_A = norm(shifted(matrix.data, -overall))

    def _take_operator(self, operator: Any, room: scaling.Range) -> None:
        shape = tuple(operator.shape)
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 1:
            raise InputError(f"A must be square and not empty, but its shape is {shape}")
        self.n = int(shape[0])
        self.A = Opaque(operator.matvec, "A")
        gain = self.A.gain(self.n)
        if not math.isfinite(gain):
            raise InputError("A must be finite, but the operator returned NaN or infinity")
        self.row_shift = room.excess(exponent_of(gain) + 1)
        self.A.shift = -self.row_shift

    @cached_property
    def norm_scaled_A(self) -> float:
        """‖A'‖_F. For all but a tiny operator it is estimated: E‖Az‖² = ‖A‖_F² for random signs."""
        if isinstance(self.A, Product):
            return norm(self.A.matrix.csr.data)
        if self.n <= _PROBES:
            return norm([norm(self.A(column)) for column in np.eye(self.n)])
        rng = np.random.default_rng(0)
        gains = [norm(self.A(rng.choice([-1.0, 1.0], self.n))) for _ in range(_PROBES)]
        return norm(gains) / math.sqrt(_PROBES)

    @cached_property
    def _norm_A(self) -> float:
        return self.norm_scaled_A

    def to_caller(self, x: Array) -> Array:
        """Undo the scaling of a solution."""
        return shifted(x, self.b_shift - self.column_shift)

    def from_caller(self, x: Array) -> Array:
        """Scale one of the caller's vectors as a solution."""
        return shifted(x, self.column_shift - self.b_shift)

    # The caller's norms, but for common powers of two that cancel in the backward error.

    def residual_norm(self, r: Array) -> float:
        """The size of a residual."""
        return norm(shifted(r, self._row_weight))

    def solution_norm(self, x: Array) -> float:
        """The size of a solution."""
        return norm(shifted(x, -self.column_shift))

    def error_scale(self, solution_norm: float) -> float:
        """‖A‖_F‖x‖ + ‖b‖; NaN if that overflows, as dividing by infinity would claim success."""
        scale = (self._norm_A * solution_norm if solution_norm else 0.0) + self.norm_b
        return scale if math.isfinite(scale) else math.nan

    def backward_error(self, residual_norm: float, solution_norm: float) -> float:
        """‖b − Ax‖ / (‖A‖_F‖x‖ + ‖b‖)."""
        return ratio(residual_norm, self.error_scale(solution_norm))
