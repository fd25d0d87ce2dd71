"""Watch a solve, and audit each cycle as it ends."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from fpstab.analysis.forward import ForwardError
from fpstab.analysis.geometry import FP64_SATURATION
from fpstab.analysis.judge import judge_cycle, without_result
from fpstab.analysis.measure import Measurements, measure
from fpstab.analysis.preconditioning import left_norms
from fpstab.analysis.record import Factorization, Record, Refinement, Relation
from fpstab.analysis.results import CycleReport, History
from fpstab.analysis.threads import measuring
from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.reference import Reference
from fpstab.arithmetic.values import Array, all_finite
from fpstab.krylov.cycle import Cycle, Iterate, Observer
from fpstab.krylov.goal import Quality
from fpstab.krylov.outcome import Outcome
from fpstab.krylov.setup import Setup

_ITERATES_AT_ONCE = 16
_SERIES = [field.name for field in fields(History) if field.name != "saturation"]


class Auditor(Observer):
    """Collects the history and the cycles' reports. It only reads what the solver made."""

    recording = True

    def __init__(
        self,
        setup: Setup,
        reference: Reference,
        constants: dict[str, float],
        *,
        keep: bool,
        forward_error: Any,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        super().__init__(progress)
        self._setup, self._reference, self._constants = setup, reference, constants
        self._keep = keep
        with measuring():
            self.left = left_norms(setup.left)
            self.forward_error = ForwardError(setup.system, reference, forward_error)
        self.cycles: list[CycleReport] = []
        self._series: dict[str, list[float]] = {name: [] for name in _SERIES}
        self._saturation = math.inf

    @property
    def history(self) -> History:
        """The figures of all iterations so far."""
        arrays = {name: np.array(values, float) for name, values in self._series.items()}
        arrays["truncation"] = arrays["truncation"].astype(np.int64)
        return History(**arrays, saturation=self._saturation if self.cycles else FP64_SATURATION)

    def cycle(self, cycle: Cycle, x: Array, quality: Quality) -> None:
        """Measure and judge a cycle."""
        if cycle.failure is Outcome.PRECISION_LIMIT:  # its residual is zero: nothing was run
            return
        with measuring():
            m = self._measure(cycle, cycle.result, self._keep)
            norms_of_y = self._extend_history(cycle, m, x, quality)
            report = judge_cycle(
                m,
                self._constants,
                index=cycle.index,
                norms_of_y=norms_of_y,
                measure_at=lambda k: self._measure(cycle, self._replay(cycle, [k])[0], keep=False),
            )
        if cycle.failure:
            cause = cycle.failure.message.split(". ")[0]
            report = without_result(report, cause[0].lower() + cause[1:], cycle.failure.step)
        self.cycles.append(report)

    def _replay(self, cycle: Cycle, sizes: list[int]) -> list[Iterate]:
        engines = {step: engine.detached() for step, engine in cycle.engines.items()}
        return cycle.iterates(sizes, engines)

    def _measure(self, cycle: Cycle, iterate: Iterate | None, keep: bool) -> Measurements:
        return measure(_record_of(cycle, iterate), self._reference, self.left, keep)

    def _extend_history(
        self, cycle: Cycle, m: Measurements, x: Array, quality: Quality
    ) -> list[float]:
        """Replay every iterate of the cycle. Return the norms of their y."""
        goal, series, k = self._setup.goal, self._series, cycle.size
        norms_of_y, norms_of_d = [], []
        batch = max(min(_ITERATES_AT_ONCE, k // 4), 1)
        for first in range(1, k, batch):
            for iterate in self._replay(cycle, list(range(first, min(first + batch, k)))):
                series["backward_error"].append(goal.error(cycle.assess(iterate)))
                series["forward_error"].append(self.forward_error(iterate.x))
                norms_of_y.append(norm(iterate.y))
                norms_of_d.append(norm(iterate.d))
        if cycle.result is None or m.Z is None:
            return []
        if self._setup.options.method != "fgmres":  # whose outer step has the last word
            x, quality = cycle.result.x, cycle.assess(cycle.result)
        series["backward_error"].append(goal.error(quality))
        series["forward_error"].append(self.forward_error(x))
        norms_of_y.append(norm(cycle.result.y))
        norms_of_d.append(norm(cycle.result.d))

        sizes, conds = m.Z.growth
        products = m.span.W if m.span else None
        series["tau"].extend(sizes * np.array(norms_of_y) / np.array(norms_of_d))
        series["cond_basis"].extend(conds)
        series["cond_product"].extend(products.growth[1] if products else [math.nan] * k)
        series["truncation"].extend(cycle.windows)
        self._saturation = min(self._saturation, m.Z.saturation, (products or m.Z).saturation)
        return norms_of_y


def _record_of(cycle: Cycle, iterate: Iterate | None) -> Record:
    """What the cycle had computed when it formed an iterate, as far as that is finite."""
    setup, system, problem = cycle.setup, cycle.setup.system, cycle.problem
    late = iterate.flags if iterate else {}
    flags = {
        step: engine.flags | late.get(step, 0) if engine.records_flags else None
        for step, engine in cycle.engines.items()
    }
    row_shift = 0 if np.ndim(system.row_shift) else system.row_shift
    record = Record(
        A=system.A,
        norm_A=system.norm_scaled_A,
        r=cycle.r,
        rhs=cycle.rhs,
        models=setup.models,
        flags=flags,
        left=setup.left,
        has_right=bool(setup.right.stages),
        is_r_computed=cycle.quality.solution > 0,
        is_sketched=cycle.sketch is not None,
        unit_shift=cycle.shift + system.b_shift + row_shift,
    )
    if iterate is None or problem is None:
        return record
    k, basis, qr = len(iterate.y), cycle.basis, problem.qr
    is_finite = all_finite(iterate.y)
    has_result = is_finite and all_finite(iterate.d)
    step = Refinement(system.b, cycle.x, iterate.x, cycle.shift)
    return replace(
        record,
        Z=cycle.Z[:k],
        products=cycle.products[:k],
        W=cycle.W[:k],
        S=cycle.sketch,
        C=np.array(problem.columns[:k]),
        g=problem.g,
        y=iterate.y if is_finite else None,
        d=iterate.d if has_result else None,
        factorization=Factorization(
            qr.reflectors[:k], qr.triangle[:k, :k], problem.transformed_after[k]
        ),
        relation=Relation(basis.vectors[: basis.size], basis.relation)
        if basis.has_relation
        else None,
        refinement=step if has_result and all_finite(iterate.x) else None,
    )
