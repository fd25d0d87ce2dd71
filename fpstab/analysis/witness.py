"""How far the least-squares problem must move for the computed y to solve it exactly."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fpstab.analysis.record import Factorization
from fpstab.arithmetic.norms import norm, row_norms
from fpstab.arithmetic.reference import Reference, difference
from fpstab.arithmetic.values import Array, ratio, to_float


@dataclass(frozen=True)
class Witness:
    """y solves min ‖(g + dg) − (C + dC)y‖, whose residual is `residual`."""

    dC: Array
    dg: Array
    residual: Array  # r_S, in the reference's precision
    eps: float
    eps_lower: float  # less than `eps` if ε_sls is only bracketed


def from_reflectors(
    reference: Reference, C: Array, g: Array, y: Array, qr: Factorization, underflowed: bool
) -> Witness:
    """Take C + ΔĈ = Q[T + ΔT; 0] and g + Δĝ = Qĉ, for the exact Q of the computed vectors."""
    k, rows = C.shape
    taus = reference.zeros(k)
    for j, v in enumerate(qr.reflectors):
        if v[j] != 0:
            taus[j] = reference.div(2.0, reference.dot(v[j:], v[j:]))

    def times_Q(head: Array, change: Array) -> Array:
        column = reference.zeros(rows)
        column[: len(head)] = reference.add(np.ascontiguousarray(head), change)
        which = range(min(len(head), k) - 1, -1, -1)  # later reflectors see only zeros
        return reference.reflect(qr.reflectors, taus, which, column)

    # ρ = ĉ₁ − Tŷ goes into the triangle: ΔT_ij = ρ_i |T_ij| sign(ŷ_j) / (|T||ŷ|)_i.
    column_norms, size_of_g = row_norms(C), norm(g)
    rho = difference(reference, qr.transformed[:k], reference.combine(qr.triangle.T, [y])[0])
    magnitudes = np.abs(to_float(qr.triangle))
    weights = np.einsum("ij,j", magnitudes, np.abs(to_float(y)))
    share = np.divide(rho, weights, out=np.zeros(k), where=weights > 0)
    into_g = weights == 0
    if underflowed:  # ρ_i need not be small beside (|T||ŷ|)_i then; g may take it more cheaply
        into_g |= np.abs(rho) < np.abs(share) * (magnitudes / column_norms).max(axis=1) * size_of_g
    dT = np.where(into_g, 0.0, share)[:, None] * magnitudes * np.sign(to_float(y))

    columns = (times_Q(qr.triangle[: j + 1, j], dT[: j + 1, j]) for j in range(k))
    dC = np.array([difference(reference, column, c) for column, c in zip(columns, C, strict=True)])
    change = np.zeros(rows)
    change[:k] = np.where(into_g, -rho, 0.0)
    dg = difference(reference, times_Q(qr.transformed, change), g)
    tail = qr.transformed.copy()
    tail[:k] = 0
    eps = np.max([*map(ratio, row_norms(dC), column_norms), ratio(norm(dg), size_of_g)])
    return Witness(dC, dg, times_Q(tail, np.zeros(rows)), float(eps), float(eps))


def from_residual(reference: Reference, C: Array, g: Array, y: Array) -> Witness:
    """Bracket ε_sls when only C, g and y are known.

    The Karlson-Waldén estimate ν of the problem with unit columns has ν ≤ ‖[Δg, ΔC]‖_F ≤ √2ν for
    the least perturbation (Gratton, Jiránek and Titley-Peloquin, 2012), so that the largest of
    its k + 1 columns lies between ν/√(k + 1) and √2ν. The perturbation returned is another one,
    for the budget: it takes the part of the residual in the range of C out of g.
    """
    k = len(y)
    residual = reference.subtract(g, reference.combine(C, [y])[0])
    column_norms, size_of_g = row_norms(C), norm(g) or 1.0
    column_norms[column_norms == 0] = 1.0
    unit_columns = (to_float(C) / column_norms[:, None]).T
    r = reference.lower(residual)
    Q = linalg.qr(unit_columns, mode="economic")[0]
    dg = -(Q @ (Q.T @ r))

    weight = 1 / math.hypot(1, norm(to_float(y) * column_norms / size_of_g))
    damping = weight * norm(r) / size_of_g  # the estimate's own upper limit
    estimate = 0.0
    if damping:
        gradient = reference.lower(np.array([reference.dot(c, residual) for c in C]))
        R = linalg.qr(np.vstack([unit_columns, damping * np.eye(k)]), mode="r")[0][:k]
        whitened = linalg.solve_triangular(R, gradient / column_norms / size_of_g, trans="T")
        estimate = min(weight * norm(whitened), damping)
    upper, lower = min(math.sqrt(2) * estimate, damping), estimate / math.sqrt(k + 1)
    return Witness(np.zeros(C.shape), dg, reference.add(residual, dg), upper, lower)
