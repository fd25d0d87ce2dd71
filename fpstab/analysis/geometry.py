"""Singular values of the basis, of the products, and of the sketch on their span.

Each matrix is reduced to a small triangle R. The least singular value is taken as 1/‖R⁻¹‖, which
stays accurate when R is graded or was computed in mpmath.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from fpstab.analysis import tall_qr
from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.reference import MpReference, Reference
from fpstab.arithmetic.values import Array, exponent_of, is_mp, ratio, shifted
from fpstab.krylov.sketches import Identity, Sketch

FP64_SATURATION = 1e15
_LANCZOS_FROM = 160


def spectral_norm(matrix: Array) -> float:
    """‖M‖₂ of a small matrix; infinity if an entry is not finite."""
    largest = float(np.abs(matrix).max(initial=0))
    if not 0 < largest < math.inf:
        return 0.0 if largest == 0 else math.inf
    exponent = exponent_of(largest)
    return float(shifted(math.sqrt(_largest_eigenvalue(shifted(matrix, -exponent))), exponent))


def _largest_eigenvalue(M: Array) -> float:
    """That of MᵀM. A history needs it for every leading block, which Lanczos makes affordable."""
    size = M.shape[1]
    if size > _LANCZOS_FROM:
        gram = LinearOperator((size, size), lambda v: (M @ v) @ M, dtype=np.float64)
        start = np.random.default_rng(0).standard_normal(size)
        with contextlib.suppress(ArpackError):
            options = {"tol": 1e-10, "maxiter": size // 40, "return_eigenvectors": False}
            return float(eigsh(gram, k=1, v0=start, **options)[0])
    return float(np.linalg.eigvalsh(M.T @ M)[-1])


@dataclass(frozen=True, eq=False)
class Triangle:
    """The R of a matrix with k columns, and its inverse."""

    R: Array
    inverse: Array
    saturation: float

    def leading(self, k: int) -> "Triangle":
        """The same for the first k columns."""
        return Triangle(self.R[:k, :k], self.inverse[:k, :k], self.saturation)

    @cached_property
    def sigma_max(self) -> float:
        """The 2-norm."""
        return spectral_norm(self.R)

    @cached_property
    def sigma_min(self) -> float:
        """The least singular value."""
        return ratio(1.0, spectral_norm(self.inverse))

    @property
    def cond(self) -> float:
        """κ₂."""
        return self.sigma_max / self.sigma_min if self.sigma_min else math.inf

    @property
    def is_saturated(self) -> bool:
        """Whether κ₂ is too large to be resolved."""
        return self.cond > self.saturation

    @cached_property
    def growth(self) -> tuple[Array, Array]:
        """The 2-norm and κ₂ of the first 1, 2, …, k columns."""
        blocks = [self.leading(k) for k in range(1, len(self.R))] + [self]
        return np.array([b.sigma_max for b in blocks]), np.array([b.cond for b in blocks])

    def with_column(self, coefficients: Array, distance: float, phi: float) -> "Triangle":
        """Append φ times a vector with these coefficients, and this distance from the columns."""
        k = len(self.R)
        R, inverse = np.zeros((2, k + 1, k + 1))
        R[:k, :k], inverse[:k, :k] = self.R, self.inverse
        R[:, k] = phi * np.append(self.R @ coefficients, distance)
        inverse[:, k] = np.append(-coefficients, 1 / phi) / np.float64(distance)
        return Triangle(R, inverse, self.saturation)


def _factor(
    vectors: Sequence[Array], reference: Reference, S: Sketch | None = None, rank: int = 0
) -> tuple[Triangle, Array]:
    """Reduce some vectors to their R, and apply S to the first `rank` columns of their Q."""
    if isinstance(reference, MpReference) and is_mp(vectors[0]):
        R, inverse, SQ = tall_qr.in_mpmath(vectors, reference, S, rank)
        return Triangle(R, inverse, 0.1 / reference.model.u), SQ
    R, SQ = tall_qr.in_fp64(vectors, S, rank)
    return Triangle(R, tall_qr.invert(R), FP64_SATURATION), SQ


def triangle_of(vectors: Array, reference: Reference) -> Triangle:
    """Reduce a matrix whose columns are given as rows."""
    return _factor(list(vectors), reference)[0]


@dataclass(frozen=True)
class Span:
    """Ŵ, [Ŵ, φb̂] with φ = 1/‖ŷ‖, their sketches, and the gains of S on their span."""

    W: Triangle
    augmented: Triangle
    SW: Triangle
    sketched_augmented: Triangle
    sigma_min: float
    sigma_max: float
    coordinates: Array  # of b̂, in an orthonormal basis that starts with that of Ŵ

    @property
    def distortion(self) -> float:
        """σ_max/σ_min, which is √((1 + ε)/(1 − ε))."""
        return self.sigma_max / self.sigma_min if self.sigma_min else math.inf

    def augmented_at(self, k: int, phi: float) -> Triangle:
        """[Ŵ, φb̂] for fewer columns. Its least singular value is blurred at 1/saturation."""
        head = self.W.leading(k)
        return head.with_column(
            head.inverse @ self.coordinates[:k], norm(self.coordinates[k:]), phi
        )


def span_of(
    W: Array, rhs: Array, residual: Array, y: Array, S: Sketch | None, reference: Reference
) -> Span:
    """Measure the span of Ŵ and of `residual`, the reference's b̂ − Ŵŷ.

    Factoring the residual, not b̂, keeps it in the span when Ŵ is numerically rank deficient, and
    resolves distances of b̂ from the range of Ŵ far below the roundoff of fp64.
    """
    k, n = W.shape
    lowered = reference.lower(residual)
    rank = min(k + bool(lowered.any()), n)
    S = None if isinstance(S, Identity) else S
    full, SQ = _factor([*W, lowered, rhs], reference, S, rank)
    plain = sketched = full.leading(k + 1)
    gains = [1.0]
    if S:
        gains = [*linalg.svdvals(SQ), *[0.0] * (len(SQ) < rank)]
        # The residual bound rests on the second of these gains, which fp64 would blur by κ_S u.
        for v, size in ((rhs, norm(rhs)), (residual, norm(lowered))):
            gains += [norm(reference.lower(S.apply(reference, v))) / size] if size else []
        R = np.eye(k + 1)
        R[:rank, :rank] = 0
        R[: min(len(SQ), rank), :rank] = linalg.qr(SQ, mode="r")[0][:rank]
        inverse = plain.inverse[:k, :k] @ tall_qr.invert(R[:k, :k])
        sketched = Triangle(R @ plain.R, inverse, plain.saturation)

    def split(triangle: Triangle) -> tuple[Triangle, Triangle]:
        head = triangle.leading(k)
        coefficients = y + head.inverse @ triangle.R[:k, k]
        return head, head.with_column(
            coefficients, abs(float(triangle.R[k, k])), 1 / (norm(y) or 1.0)
        )

    return Span(*split(plain), *split(sketched), min(gains), max(gains), full.R[:, k + 1])
