"""Measure a record: the five ε, the error budget, and the norms that the checks need."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fpstab.analysis import geometry, witness
from fpstab.analysis.perturbations import Exact
from fpstab.analysis.preconditioning import LeftNorms
from fpstab.analysis.record import Record
from fpstab.arithmetic.kernels.narrow import UNDERFLOW
from fpstab.arithmetic.norms import norm, row_norms
from fpstab.arithmetic.reference import Reference
from fpstab.arithmetic.steps import STEPS
from fpstab.arithmetic.values import Array, ratio, to_float

NAN = math.nan
EPS_KEYS = ("W", "b", "S", "sls", "x")
_RESOLVED = 2.0**-1050  # a float64 of this size still has six digits
_LARGEST = 2.0**900  # beyond this and its reciprocal, R⁻¹ overflows before κ saturates


@dataclass
class Measurements:
    """Figures of one record, in its own units. NaN stands for what could not be measured."""

    record: Record
    left: LeftNorms
    eps: dict[str, float] = field(default_factory=lambda: dict.fromkeys(EPS_KEYS, NAN))
    eps_sls_lower: float = NAN
    budget: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(("convergence", *STEPS), NAN)
    )
    arrays: dict[str, Any] = field(default_factory=dict)
    Z: geometry.Triangle | None = None
    span: geometry.Span | None = None

    norm_y: float = NAN
    norm_d: float = NAN
    norm_Ad: float = NAN
    residual: float = NAN  # ‖r − Ad‖
    preconditioned_residual: float = NAN
    residual_before: float = NAN  # ‖b − Ax‖
    residual_after: float = NAN
    sketched_residual: float = NAN  # ‖r_S‖
    exact_sketch_norms: Array | None = None  # ‖Sb̂‖, then ‖SŴ_j‖
    sketch_errors: Any = NAN  # ‖Δg‖, then ‖ΔC_j‖, relative to those

    dW: float = NAN  # Frobenius norms
    db: float = NAN
    dx: float = NAN
    dC_total: float = NAN  # ‖ΔC + ΔĈ‖
    dg_total: float = NAN
    closure: float = NAN  # how far the identities are from closing, against what is allowed
    is_in_range: bool = True  # float64 could hold every perturbation and the norms that scale it


def measure(record: Record, reference: Reference, left: LeftNorms, keep: bool) -> Measurements:
    """Measure whatever the record allows."""
    measurer = _Measurer(record, reference, left, keep)
    measurer.product()
    measurer.sketch()
    measurer.least_squares()
    measurer.update()
    measurer.residuals()
    return measurer.m


class _Measurer:
    """Works through the steps, and gathers the terms of the two identities as vectors.

    M_L⁻¹(r − Ad̂) = (b̂ − Ŵŷ) + ΔWŷ − Δb − M_L⁻¹AΔx
    S(b̂ − Ŵŷ)     = r_S + (ΔCŷ − Δg) + (ΔĈŷ − Δĝ)
    """

    def __init__(self, record: Record, reference: Reference, left: LeftNorms, keep: bool) -> None:
        self.record, self.reference, self.keep = record, reference, keep
        self.exact = Exact(record, reference)
        self.m = Measurements(record, left)
        self.y = np.full(record.k, NAN) if record.y is None else to_float(record.y)
        self.m.norm_y = norm(self.y) if record.k else NAN
        self.dW_y: Any = NAN
        self.dx_image: Any = NAN  # M_L⁻¹AΔx
        self.sketch_term: Any = NAN
        self.lsq_term: Any = NAN
        self.r_S: Array | None = None
        self.dC: Any = NAN if record.is_sketched else 0.0
        self.dg: Any = self.dC

    def _keep(self, **arrays: Any) -> None:
        if self.keep:
            self.m.arrays |= {name: to_float(a).T.copy() for name, a in arrays.items()}

    def _relative(self, key: str, error: float, *sizes: float) -> float:
        """An ε; NaN if a size overflows, or if float64 cannot hold an error of u times theirs."""
        floor, u = _RESOLVED, min(self.record.models[s].u for s in self.record.steps_of(key))
        for size in sizes:  # one by one, as their product may leave the range
            error, floor = ratio(error, size), ratio(floor, size)
        if math.inf in sizes or (all(sizes) and max(error, u) < floor):
            self.m.is_in_range = False
            return NAN
        return error

    def product(self) -> None:
        record, exact, m = self.record, self.exact, self.m
        self.db = exact.minus(record.rhs, exact.left(record.r))
        m.db = norm(self.db)
        m.eps["b"] = (
            self._relative("b", m.db, m.left.inverse, norm(record.r))
            if record.left.stages
            else m.db
        )
        self._keep(rhs=record.rhs, db=self.db)
        if record.Z is None or record.W is None:
            return
        dW = exact.columns(record.W, record.Z, lambda z: exact.left(exact.A(z)), self.keep)
        m.dW, self.dW_y = norm(dW.norms), dW.weighted
        m.eps["W"] = self._relative("W", m.dW, m.left.inverse, record.norm_A, norm(record.Z))
        self._keep(dW=dW.stored)

        from_product = self.dW_y
        if record.products:
            unpreconditioned = exact.columns(record.products, record.Z, exact.A, keep=False)  # type: ignore[arg-type]
            from_product = self.reference.lower(exact.left(unpreconditioned.weighted))
        m.budget["product"] = norm(from_product)
        m.budget["precond"] = (
            norm(self.dW_y - from_product - self.db) if record.left.stages else 0.0
        )

    def sketch(self) -> None:
        record, exact, m = self.record, self.exact, self.m
        if record.S is None:
            return
        if self.keep:
            m.arrays["S"] = record.S
        Sb = exact.S(record.rhs)
        sizes, errors = [norm(self.reference.lower(Sb))], [NAN]
        if record.g is not None:
            self.dg = exact.minus(record.g, Sb)
            errors = [norm(self.dg)]
            self._keep(dg=self.dg)
        if record.C is not None and record.W is not None:
            dC = exact.columns(record.C, record.W, exact.S, keep=True)
            self.dC, self.sketch_term = dC.stored, dC.weighted - self.dg
            sizes, errors = [*sizes, *dC.exact_norms], [*errors, *dC.norms]
            self._keep(dC=self.dC)
            if record.g is None:
                errors[0] = 0.0
        m.exact_sketch_norms = np.array(sizes)
        m.sketch_errors = np.array(list(map(partial(self._relative, "S"), errors, sizes)))
        m.eps["S"] = float(m.sketch_errors.max())

    def least_squares(self) -> None:
        record, m = self.record, self.m
        C, g, y = record.C, record.g, record.y
        if C is None or g is None or y is None:
            return
        if record.factorization:
            underflowed = bool((record.flags["lsq"] or 0) & UNDERFLOW)
            found = witness.from_reflectors(
                self.reference, C, g, y, record.factorization, underflowed
            )
        else:
            found = witness.from_residual(self.reference, C, g, y)
        sizes = [*row_norms(C), norm(g)]
        if not any(math.isnan(self._relative("sls", found.eps * size, size)) for size in sizes):
            m.eps["sls"], m.eps_sls_lower = found.eps, found.eps_lower
        self.lsq_term = np.einsum("j,ji", self.y, found.dC) - found.dg
        self.r_S = found.residual
        m.sketched_residual = norm(self.reference.lower(found.residual))
        m.dC_total, m.dg_total = norm(found.dC + self.dC), norm(found.dg + self.dg)
        self.lsq_size = norm(found.dC) * m.norm_y + norm(found.dg)

    def update(self) -> None:
        record, exact, m = self.record, self.exact, self.m
        if record.Z is not None:
            m.Z = geometry.triangle_of(record.Z, self.reference)
        if record.Z is None or record.y is None or record.d is None or m.Z is None:
            return
        dx = exact.minus(record.d, exact.combination(record.Z, record.y))
        m.dx = norm(dx)
        m.eps["x"] = self._relative("x", m.dx, m.Z.sigma_max, m.norm_y)
        self.dx_image = self.reference.lower(exact.left(exact.A(dx)))
        m.budget["update"] = norm(self.dx_image)
        self._keep(dx=dx)

    def residuals(self) -> None:
        record, exact, reference, m = self.record, self.exact, self.reference, self.m
        given = {name: getattr(record, name) for name in ("Z", "W", "C", "g", "y", "d")}
        self._keep(**{name: array for name, array in given.items() if array is not None})
        true = None
        if record.d is not None:
            Ad = exact.A(record.d)
            residual = reference.subtract(record.r, Ad)
            true = exact.left(residual)
            m.norm_d, m.norm_Ad = norm(record.d), norm(reference.lower(Ad))
            m.residual = norm(reference.lower(residual))
            m.preconditioned_residual = norm(reference.lower(true))
        before, after, added = exact.refinement()
        m.residual_before, m.residual_after = norm(before), norm(after)
        m.budget["residual"] = norm(reference.lower(exact.left(added)))
        if record.W is None:
            return
        if record.y is None:  # the span of b̂ and Ŵ needs none
            self._span(to_float(record.rhs), np.zeros(record.k))
            return

        inner = reference.subtract(record.rhs, exact.combination(record.W, record.y))  # b̂ − Ŵŷ
        self._span(inner, self.y)
        m.budget["basis"] = norm(exact.relation_error())
        gaps = []
        if true is not None:
            gap = exact.minus(true, inner) - (self.dW_y - self.db - self.dx_image)
            rounding = m.dW * m.norm_y + m.db + m.left.inverse * record.norm_A * m.dx
            size = m.left.inverse * record.norm_A * norm(record.Z) * m.norm_y if m.Z else NAN
            gaps.append(self._relative_gap(gap, rounding, size * m.left.amplification))
        if self.r_S is not None and (record.S or not record.is_sketched):
            gaps.append(self._sketched_terms(inner))
        known = [gap for gap in gaps if not math.isnan(gap)]
        m.closure = max(known, default=NAN)

    def _span(self, inner: Array, y: Array) -> None:
        record, m = self.record, self.m
        assert record.W is not None
        sizes = norm(record.W), norm(record.rhs), norm(y)
        if all(size == 0 or 1 / _LARGEST < size < _LARGEST for size in sizes):
            m.span = geometry.span_of(record.W, record.rhs, inner, y, record.S, self.reference)
        else:
            m.is_in_range = False

    def _sketched_terms(self, inner: Array) -> float:
        """Enter the second identity's terms in the budget, and return how well it closes."""
        record, exact, reference, m = self.record, self.exact, self.reference, self.m
        assert record.C is not None and record.y is not None and self.r_S is not None
        if record.is_sketched:
            sketched = exact.S(inner)
            # The gain of S on this very vector turns sketched norms into true ones.
            size = norm(reference.lower(sketched))
            factor = norm(reference.lower(inner)) / size if size else 1.0
        else:
            sketched = reference.subtract(record.g, exact.combination(record.C, record.y))
            self.sketch_term, factor = np.zeros(1), 1.0
        m.budget["convergence"] = factor * m.sketched_residual
        m.budget["sketch"] = factor * norm(self.sketch_term)
        m.budget["lsq"] = factor * norm(self.lsq_term)
        gap = exact.minus(sketched, self.r_S) - self.sketch_term - self.lsq_term
        rounding = self.lsq_size + norm(self.dC) * m.norm_y + norm(self.dg)
        return self._relative_gap(gap, rounding, norm(record.C) * m.norm_y + norm(record.g))

    def _relative_gap(self, gap: Array, rounding: float, size: float) -> float:
        """A gap against the rounding errors that it should resolve, or the reference's own."""
        floor = 2.0**40 * self.reference.model.u * (size + norm(self.record.rhs))
        return ratio(norm(gap), rounding + floor + 2.0**-1000)
