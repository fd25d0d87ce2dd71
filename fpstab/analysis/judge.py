"""Put a cycle's measurements and checks together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fpstab.analysis import assumptions
from fpstab.analysis.budget import limiting_step
from fpstab.analysis.measure import Measurements
from fpstab.analysis.results import Check, CycleReport, Verdict
from fpstab.analysis.theorems import Theory
from fpstab.analysis.verdicts import NOT_MEASURED
from fpstab.arithmetic.kernels.narrow import OVERFLOW, UNDERFLOW
from fpstab.arithmetic.values import shifted

_ATTEMPTS = 3  # at measuring an earlier iteration, which costs as much as measuring a cycle


def judge_cycle(
    m: Measurements,
    constants: dict[str, float],
    *,
    index: int = 0,
    norms_of_y: Sequence[float] = (),
    measure_at: Callable[[int], Measurements] | None = None,
) -> CycleReport:
    """Check a cycle. `norms_of_y` and `measure_at` give access to its earlier iterations.

    Lemma 1, Theorem 1 and Lemma 2 are claimed at a key dimension. They are evaluated at the end of
    the cycle, unless their hypotheses fail there and are met at an earlier iteration.
    """
    record = m.record
    theory = Theory(m, constants)
    norms_of_y = norms_of_y or [math.nan]
    key, candidate = theory.search(norms_of_y)
    key_check = theory.key_dimension(key, norms_of_y[(key or 0) - 1])
    at_key = theory
    if measure_at and not _applies(theory):
        at_key = _earlier_theory(m, constants, norms_of_y, candidate, measure_at) or theory

    checks = [
        *assumptions.eps_checks(m, constants),
        assumptions.embedding_check(m, constants),
        assumptions.identity_check(m),
        theory.residual_bound(),
        key_check,
        at_key.lemma_1(),
        at_key.theorem_1(),
        at_key.lemma_2(),
        theory.theorem_2(),
    ]
    in_callers_units = shifted(np.array(list(m.budget.values())), theory.preconditioned_shift)
    return CycleReport(
        iterations=record.k,
        eps=m.eps,
        budget=dict(zip(m.budget, in_callers_units.tolist(), strict=True)),
        limited_by=limiting_step(m.budget, m.preconditioned_residual),
        checks=tuple(replace(c, cycle=index, iteration=c.iteration or record.k) for c in checks),
        figures=_figures(theory, key if key_check.verdict is Verdict.HOLDS else None),
        overflow=_steps_with(OVERFLOW, record.flags),
        underflow=_steps_with(UNDERFLOW, record.flags),
        _arrays=m.arrays,
    )


def without_result(report: CycleReport, cause: str, step: str | None) -> CycleReport:
    """Say of a cycle that broke down why its figures are missing."""

    def explained(check: Check) -> Check:
        if check.verdict is Verdict.NOT_APPLICABLE and check.reason.startswith(NOT_MEASURED):
            return replace(check, reason=f"{NOT_MEASURED}: {cause}")
        return check

    overflow = tuple(dict.fromkeys([*filter(None, [step]), *report.overflow]))
    checks = tuple(map(explained, report.checks))
    return replace(report, checks=checks, limited_by=step or report.limited_by, overflow=overflow)


def _earlier_theory(
    m: Measurements,
    constants: dict[str, float],
    norms_of_y: Sequence[float],
    k: int | None,
    measure_at: Callable[[int], Measurements],
) -> Theory | None:
    """Look from iteration k on for one whose own measurements meet the hypotheses."""
    for _ in range(_ATTEMPTS):
        if not k or k == m.record.k:
            break
        earlier = Theory(measure_at(k), constants)
        if _applies(earlier):
            return earlier
        # The η of the whole cycle was too large for this iteration: search on with its own.
        k = Theory(m, constants, earlier.eta).search([*[math.nan] * k, *norms_of_y[k:]])[1]
    return None


def _applies(theory: Theory) -> bool:
    return bool(theory.hypotheses) and all(condition.met for condition in theory.hypotheses)


def _steps_with(fault: int, flags: dict[str, int | None]) -> tuple[str, ...]:
    return tuple(step for step, raised in flags.items() if (raised or 0) & fault)


def _figures(theory: Theory, key: int | None) -> dict[str, float]:
    m, span = theory.m, theory.m.span
    has_gains = span is not None and m.record.S is not None
    figures = {
        "sigma_min": span.sigma_min if span and has_gains else math.nan,
        "sigma_max": span.sigma_max if span and has_gains else math.nan,
        "embedding": assumptions.embedding_epsilon(m),
        "eta": theory.eta,
        "cond_basis": m.Z.cond if m.Z else math.nan,
        "cond_product": span.W.cond if span else math.nan,
        "cond_left": m.left.cond,
        "key_dimension": key or math.nan,
        "tau_bar": theory.tau_bar,
        "lambda_1": theory.lambda_1,
        "reduction": theory.reduction,
    }
    return {name: float(value) for name, value in figures.items()}
