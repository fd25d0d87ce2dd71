"""The norms of a left preconditioner that the bounds need."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, splu, svds

from fpstab.analysis.geometry import spectral_norm
from fpstab.arithmetic.values import Array
from fpstab.krylov.maps import Permutation, Product, Substitution
from fpstab.krylov.preconditioners import Preconditioner

_LARGEST_DENSE = 500


@dataclass(frozen=True)
class LeftNorms:
    """‖M_L‖ and ‖M_L⁻¹‖, and by how much the stages can amplify their own rounding errors."""

    forward: float = 1.0
    inverse: float = 1.0
    amplification: float = 1.0
    is_solved: bool = False  # by substitution, not by multiplying with a stored inverse
    is_estimate: bool = False

    @property
    def cond(self) -> float:
        """κ₂(M_L)."""
        return self.forward * self.inverse


def left_norms(M: Preconditioner) -> LeftNorms:
    """Compute the norms, or estimate them by Lanczos's method if M is large."""
    if not M.stages:
        return LeftNorms()
    if M.is_opaque:
        return LeftNorms(math.nan, math.nan, math.nan)
    factors = [_matrix_of(stage) for stage in M.stages]
    n = factors[0].shape[0]
    stored_inverses = [isinstance(stage, Product) for stage in M.stages]
    if all(stored or _is_diagonal(f) for stored, f in zip(stored_inverses, factors, strict=True)):
        inverses = [
            factor if stored else sparse.diags_array(1 / factor.diagonal(), format="csr")
            for stored, factor in zip(stored_inverses, factors, strict=True)
        ]
        N = reduce(lambda product, stage: stage @ product, inverses)
        if _is_diagonal(N):
            entries = np.abs(N.diagonal())
            return LeftNorms(1 / entries.min(), entries.max())
        size = _norm([N])
        spread = norm_bound(abs(N)) / size
        return LeftNorms(_inverse_norm([N]), size, spread, is_estimate=n > _LARGEST_DENSE)
    inverse = _inverse_norm(factors)
    spread = inverse * norm_bound(reduce(lambda a, b: a @ b, map(abs, factors)))
    return LeftNorms(_norm(factors), inverse, spread, True, n > _LARGEST_DENSE)


def _matrix_of(stage: Any) -> sparse.csr_array:
    """The factor of M that a stage inverts, or the inverse that it multiplies by."""
    if isinstance(stage, Permutation):
        n = len(stage.order)
        return sparse.csr_array((np.ones(n), (stage.order, np.arange(n))))
    assert isinstance(stage, Substitution | Product)
    return stage.matrix.csr


def _is_diagonal(matrix: sparse.csr_array) -> bool:
    return bool(matrix.nnz == np.count_nonzero(matrix.diagonal()))


def norm_bound(magnitudes: sparse.csr_array) -> float:
    """√(‖M‖₁‖M‖∞) ≥ ‖M‖₂."""
    return math.sqrt(magnitudes.sum(axis=0).max()) * math.sqrt(magnitudes.sum(axis=1).max())


def _norm(factors: list[sparse.csr_array]) -> float:
    product = reduce(lambda a, b: a @ b, factors)
    return _operator_norm(product.shape[0], product.dot, product.T.dot)


def _inverse_norm(factors: list[sparse.csr_array]) -> float:
    try:  # in natural order and without pivoting, the LU of a triangle is itself
        solvers = [
            splu(f.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0 if len(factors) > 1 else 1)
            for f in factors
        ]
    except RuntimeError:
        return math.inf

    def solve(x: Array) -> Array:
        return reduce(lambda v, solver: solver.solve(v), solvers, x)

    def solve_transposed(x: Array) -> Array:
        return reduce(lambda v, solver: solver.solve(v, "T"), reversed(solvers), x)

    return _operator_norm(factors[0].shape[0], solve, solve_transposed)


def _operator_norm(n: int, apply: Any, apply_transposed: Any) -> float:
    if n <= _LARGEST_DENSE:
        return spectral_norm(apply(np.eye(n)))
    operator = LinearOperator((n, n), apply, apply_transposed, dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(n)
    try:
        return float(svds(operator, k=1, tol=0.03, v0=start, return_singular_vectors=False)[0])
    except (ArpackError, ValueError):
        return math.nan
