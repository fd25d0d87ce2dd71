"""Checks of the paper's results, with the measured ε and explicit constants."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fpstab.analysis.a_priori import STORED
from fpstab.analysis.assumptions import embeds, why_missing
from fpstab.analysis.constants import constants_for
from fpstab.analysis.geometry import Triangle, spectral_norm
from fpstab.analysis.measure import Measurements
from fpstab.analysis.range_faults import restart_excuse
from fpstab.analysis.results import Check, Hypothesis, Verdict
from fpstab.analysis.verdicts import exceeds, hypothesis, judge
from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.values import ratio, shifted, to_float
from fpstab.krylov.maps import Product

NAN = math.nan


class Theory:
    """The paper's inequalities at one iteration.

    An ε that bounds a perturbation may be replaced by any larger one. η is never below the
    roundoff, so that exact steps do not void the hypotheses. `eta` stands in for the measured η
    when searching earlier iterations.
    """

    def __init__(self, m: Measurements, given: dict[str, float], eta: float | None = None) -> None:
        self.m = m
        record, eps = m.record, m.eps
        eta = eta or eps["sls"] + (1 + eps["sls"]) * eps["S"]
        self.eta = float(np.max([eta, record.models["lsq"].u]))
        self.constants = constants_for(record.n, record.k, eps["W"], given)
        self.distortion = m.span.distortion if m.span and record.S else NAN
        self.norm_Z = m.Z.sigma_max if m.Z else NAN
        self.error_scale = record.norm_A * m.norm_d + norm(record.r)
        self.tau_bar = ratio(self.norm_Z * record.norm_A * m.norm_y, m.norm_Ad)

        # Lemma 2 reads ‖r − Ad‖ ≤ c̃·slope·‖Z‖‖A‖_F‖y‖ + offset·‖r‖.
        amplified = self.distortion * self.distortion * self.eta
        self.slope = (amplified + eps["W"] + eps["x"]) * m.left.cond
        self.offset = (amplified * (1 + eps["b"]) + eps["b"]) * m.left.cond

    def _judge(self, name: str, measured: float, bound: float, shift: int, **more: Any) -> Check:
        """Judge norms of residuals, and report them in the caller's units."""
        sides = np.array([measured if self.m.is_in_range else NAN, bound, more.pop("trivial")])
        converted = shifted(sides, shift)
        fits = np.array_equal(shifted(converted, -shift)[:2], sides[:2], equal_nan=True)
        measured, bound, trivial = (converted if fits else sides).tolist()
        check = judge(name, measured, bound, missing=why_missing(self.m), trivial=trivial, **more)
        unit = "" if fits else f" (figures in units of 2^{shift}, to fit float64)"
        return replace(check, reason=check.reason + unit, iteration=self.m.record.k)

    @property
    def preconditioned_shift(self) -> int:
        """The caller's M_L⁻¹r is this power of two times the record's."""
        return self.m.record.unit_shift - self.m.record.left.shift

    def residual_bound(self) -> Check:
        """The bound in the proof of Theorem 1 that has no unknown constant."""
        m, record = self.m, self.m.record
        sketched = m.sketched_residual + m.dg_total + m.dC_total * m.norm_y
        hypotheses: tuple[Hypothesis, ...] = ()
        if record.is_sketched:
            inner = ratio(sketched, m.span.sigma_min) if m.span and record.S else NAN
            hypotheses = (embeds(m),)
        elif record.relation is None:  # the cycle could not start
            inner = NAN
        else:  # b̂ − Ŵŷ = B(g − Cŷ) + what lies outside the basis
            B = to_float(record.relation.B[: record.k + 1])
            inner = math.sqrt(spectral_norm(B @ B.T)) * sketched + m.budget["basis"]
        bound = inner + m.dW * m.norm_y + m.db + m.left.inverse * record.norm_A * m.dx
        return self._judge(
            "residual_bound",
            m.preconditioned_residual,
            bound,
            self.preconditioned_shift,
            statement="‖M_L⁻¹(b − Ax)‖ ≤ the sum of the measured perturbations and ‖r_S‖/σ_min",
            trivial=m.left.inverse * self.error_scale,
            hypotheses=hypotheses,
        )

    def _reaches(self, augmented: Triangle) -> Hypothesis:
        value = ratio(self.distortion, self.constants.c1 * self.eta * augmented.cond)
        return hypothesis("key dimension reached, κ_S/(c₁ηκ([φb, W]))", value, 1.0)

    def _has_full_rank(self, W: Triangle) -> Hypothesis:
        value = math.sqrt(len(W.R)) * self.constants.c2 * self.eta * self.distortion * W.cond
        name = "W has full rank, √k c₂ηκ_Sκ(W)"
        return hypothesis(name, value, 0.5, is_resolved=not W.is_saturated)

    def _is_balanced(self, k: int, norm_y: float) -> Hypothesis:
        sizes = self.m.exact_sketch_norms
        value = NAN if sizes is None else ratio(sizes[0], norm(sizes[1 : k + 1]) * norm_y)
        return hypothesis("y is not tiny, φ‖Sb‖/‖SW‖_F", value, 2.0)

    @property
    def hypotheses(self) -> tuple[Hypothesis, ...]:
        """Those of Theorem 1 and Lemma 2."""
        m, span = self.m, self.m.span
        if span is None or m.Z is None or math.isnan(self.eta):
            return ()
        value = m.eps["x"] * m.Z.cond
        basis = hypothesis("Z has full rank, ε_xκ(Z)", value, 0.5, is_resolved=not m.Z.is_saturated)
        conditions = self._reaches(span.augmented), self._has_full_rank(span.W), basis
        return embeds(m), *conditions, self._is_balanced(m.record.k, m.norm_y)

    def search(self, norms_of_y: Sequence[float]) -> tuple[int | None, int | None]:
        """Find the key dimension, and the first k that seems to meet Theorem 1's hypotheses."""
        span, key = self.m.span, None
        if span is None or not embeds(self.m).met or math.isnan(self.eta):
            return None, None
        last = self.m.record.k
        threshold = self.constants.c1 * self.eta / self.distortion
        for k, size in enumerate(norms_of_y, 1):
            if not (size < math.inf and self._is_balanced(k, size).met):
                continue
            augmented = span.augmented if k == last else span.augmented_at(k, 1 / size)
            if norm(augmented.R) * norm(augmented.inverse) * threshold < 1:  # κ_F ≥ κ₂, and cheap
                continue
            if not self._reaches(augmented).met:
                continue
            key = key or k
            if not self._has_full_rank(span.W.leading(k)).met:
                break
            if k == last or self._reaches(augmented).value <= 0.5:  # a margin for the blur
                return key, k
        return key, None

    def key_dimension(self, found: int | None, norm_y: float) -> Check:
        """Whether b̂ falls into the numerical range of Ŵ within the cycle, while Ŵ has full rank."""
        span, k = self.m.span, self.m.record.k
        hypotheses: tuple[Hypothesis, ...] = ()
        statement = f"b is in the numerical range of W from k = {found}"
        if span and not math.isnan(self.eta):
            if k > 1 and self.distortion > self.constants.c1 * self.eta * span.W.saturation:
                statement += " (estimated: it takes a κ([φb, W]) that is saturated)"
            last = (
                self._has_full_rank(span.W.leading(found))
                if found
                else self._reaches(span.augmented)
            )
            hypotheses = embeds(self.m), last, self._is_balanced(found or k, norm_y)
        check = judge(
            "key_dimension",
            found or (math.inf if hypotheses else NAN),
            k,
            statement=statement,
            missing=why_missing(self.m),
            trivial=math.inf,
            hypotheses=hypotheses,
            excuse="the key dimension is not reached",
        )
        return replace(check, iteration=found or k)

    def lemma_1(self) -> Check:
        """‖r_S‖ ≤ cη‖SŴ‖_F‖ŷ‖."""
        m, span, c = self.m, self.m.span, self.constants
        hypotheses: tuple[Hypothesis, ...] = ()
        unit = NAN
        if span and not math.isnan(self.eta):
            both, SW = span.sketched_augmented, span.SW
            reach = ratio(both.sigma_min, c.c1 * self.eta * norm(both.R))
            rank = ratio(c.c2 * self.eta * norm(SW.R), SW.sigma_min)
            is_resolved = not SW.is_saturated
            hypotheses = (
                embeds(m),
                hypothesis("key dimension reached, σ_min/(c₁η‖[φSb, SW]‖_F)", reach, 1.0),
                hypothesis("SW has full rank, c₂η‖SW‖_F/σ_min", rank, 1.0, is_resolved=is_resolved),
                self._is_balanced(m.record.k, m.norm_y),
            )
            unit = self.eta * norm(SW.R) * m.norm_y
        return self._judge(
            "lemma_1",
            m.sketched_residual if hypotheses else NAN,
            c.c * unit,
            self.preconditioned_shift,
            statement="‖r_S‖ ≤ cη‖SW‖_F‖y‖",
            trivial=unit / self.eta + norm(m.record.g) if hypotheses else math.inf,
            hypotheses=hypotheses,
            constant=c.c,
            observed=ratio(m.sketched_residual, unit),
        )

    def _backward_stability(self, name: str, constant: float, growth: float, form: str) -> Check:
        m = self.m
        unit, offset = self.slope * m.record.norm_A * growth, self.offset * norm(m.record.r)
        return self._judge(
            name,
            m.residual if self.hypotheses else NAN,
            constant * unit + offset,
            m.record.unit_shift,
            statement=f"‖b − Ax‖ ≤ c̃(κ_S²η + ε_W + ε_x)κ(M_L)‖A‖_F {form} + O(η)‖b‖",
            trivial=self.error_scale,
            hypotheses=self.hypotheses,
            constant=constant,
            observed=ratio(float(np.maximum(m.residual - offset, 0.0)), unit),
        )

    def theorem_1(self) -> Check:
        """The backward error is bounded through κ(Z)."""
        growth = self.m.Z.cond * self.m.norm_d if self.m.Z else NAN
        return self._backward_stability("theorem_1", self.constants.theorem_1, growth, "κ(Z)‖x‖")

    def lemma_2(self) -> Check:
        """The backward error is bounded through ‖Z‖‖y‖."""
        growth = self.norm_Z * self.m.norm_y
        return self._backward_stability("lemma_2", self.constants.lemma_2, growth, "‖Z‖‖y‖")

    @property
    def lambda_1(self) -> float:
        """Λ₁ as the paper writes it, with O(u) read as the largest roundoff of the inner steps."""
        record = self.m.record
        steps = ["product", "sketch", "lsq", "update", *["precond"] * bool(record.left.stages)]
        u = max(record.models[step].unit for step in steps)
        return self.distortion * self.distortion * u * self.m.left.cond * (1 + self.tau_bar)

    @property
    def reduction(self) -> float:
        """The factor by which the cycle reduced the true residual."""
        return ratio(self.m.residual_after, self.m.residual_before)

    def theorem_2(self) -> Check:
        """A cycle reduces the residual by Λ₁, down to the floor of the residual step."""
        m, record = self.m, self.m.record
        growth = self.constants.lemma_2 * self.slope * self.tau_bar
        explicit = math.inf if growth >= 1 else (growth + self.offset) / (1 - growth)
        bound = ratio(explicit * norm(record.r) + self._refinement_floor(), m.residual_before)
        is_excess = exceeds(self.reduction, bound)
        contracts = hypothesis("restarts contract, Λ₁ with explicit constants", explicit, 1.0)
        check = judge(
            "theorem_2",
            self.reduction if self.hypotheses and m.is_in_range else NAN,
            bound,
            statement="the cycle reduces ‖b − Ax‖ by Λ₁, down to the residual step's floor",
            missing=why_missing(m) if record.refinement else "no restart to measure",
            trivial=1.0,
            hypotheses=(*self.hypotheses, contracts) if self.hypotheses else (),
            excuse=restart_excuse(m, self.reduction, bound) if is_excess else "",
            constant=explicit,
            observed=ratio(m.residual, norm(record.r)),
        )
        reason = check.reason
        if not math.isnan(check.measured):
            seen = (
                f"Λ₁ = {self.lambda_1:.2g} (τ̄ = {self.tau_bar:.2g}), reduction {self.reduction:.2g}"
            )
            if self.lambda_1 >= 1:
                seen += ": Λ₁ ≥ 1, so no contraction is promised at this inner precision"
            elif m.span and not self._reaches(m.span.augmented).met:
                seen += ": the cycle ends before its key dimension"
            elif check.verdict is Verdict.NOT_APPLICABLE:
                seen += ": a hypothesis fails with the explicit constants"
            reason = f"{seen}; {reason}"
        return replace(check, reason=reason, iteration=record.k)

    def _refinement_floor(self) -> float:
        """Bound the errors of r = b − Ax and of x + d."""
        record, model = self.m.record, self.m.record.models["residual"]
        step = record.refinement
        if step is None or not isinstance(record.A, Product):
            return NAN
        count = model.entry(STORED) + model.dot(record.A.matrix.longest_row) + 1
        residual = model.gamma(count) * (norm(step.b) + record.norm_A * norm(step.before))
        sizes = norm(step.before) + 2 * float(shifted(np.float64(self.m.norm_d), step.shift))
        update = model.gamma(2) * record.norm_A * sizes
        return float(shifted(np.float64(residual + update), -step.shift))
