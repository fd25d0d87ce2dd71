"""Algorithm 4: double the truncation while τ̃ is large and still growing."""

import math

import numpy as np

from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.values import Array, ratio, to_float
from fpstab.krylov.cycle import Cycle

_GROWTH = 1.1
_POWER_STEPS = 3


class AdaptiveTruncation:
    """Follows τ̃ = ‖SZ‖‖A‖_F‖y‖/‖Cy‖ through one cycle, in fp64."""

    def __init__(self, cycle: Cycle) -> None:
        setup = cycle.setup
        self._cycle = cycle
        # The default is the machine epsilon, as in the authors' scripts.
        self._tol = 2 * setup.inner_u if setup.options.tol_tau is None else setup.options.tol_tau
        # τ̃ stands for τ̄, which divides by ‖Ad‖, but Cy is SM_L⁻¹Ad: take the gain of M_L⁻¹ out.
        self._norm_A = setup.system.norm_scaled_A * ratio(norm(cycle.rhs), norm(cycle.r))
        self._sketches = np.zeros((setup.m, setup.rows))
        self._direction = np.zeros(setup.rows)
        self._tau = math.inf

    def update(self, sketched_z: Array, y: Array) -> None:
        """Take in SZ_i and the current y, and widen the basis if that is due."""
        problem, basis, i = self._cycle.problem, self._cycle.basis, len(y)
        assert problem
        self._sketches[i - 1] = to_float(sketched_z)
        tau = ratio(
            self._norm_of_sketches(i) * self._norm_A * norm(y), norm(problem.transformed[:i])
        )
        if self._tol * tau >= 1 and tau > _GROWTH * self._tau:
            basis.truncation = min(i + 1, max(2 * basis.truncation, 1))
        self._tau = tau

    def _norm_of_sketches(self, count: int) -> float:
        """Estimate ‖SZ‖ by power steps from the previous singular vector and the new column."""
        rows = self._sketches[:count]
        with np.errstate(all="ignore"):  # einsum, unlike BLAS, sums alike on any thread count
            newest = rows[-1] / (norm(rows[-1]) or 1.0)
            v = (
                self._direction
                + math.copysign(0.1, np.einsum("i,i", newest, self._direction)) * newest
            )
            gain = 0.0
            for _ in range(_POWER_STEPS):
                weights = np.einsum("ij,j", rows, v / norm(v))
                gain = norm(weights)
                v = np.einsum("i,ij", weights / gain, rows)
            self._direction = v / norm(v)
        return gain
