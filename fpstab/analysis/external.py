"""`audit_steps`: audit a solver that fpstab did not run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fpstab.analysis import provenance, tall_qr
from fpstab.analysis.audit import REFERENCES, is_near_the_ends
from fpstab.analysis.constants import as_constants
from fpstab.analysis.geometry import FP64_SATURATION
from fpstab.analysis.judge import judge_cycle
from fpstab.analysis.measure import EPS_KEYS, Measurements, measure
from fpstab.analysis.preconditioning import LeftNorms
from fpstab.analysis.record import Record
from fpstab.analysis.results import CycleReport, History, Report, Verdict
from fpstab.analysis.threads import measuring
from fpstab.arithmetic.formats import FP64
from fpstab.arithmetic.norms import norm, row_norms
from fpstab.arithmetic.reference import MpReference, Reference, reference_for
from fpstab.arithmetic.steps import as_assignment, describe, engine_for
from fpstab.arithmetic.values import Array, ratio
from fpstab.errors import InputError, choice, switch
from fpstab.krylov.goal import Goal
from fpstab.krylov.maps import Product
from fpstab.krylov.outcome import Outcome, Solution
from fpstab.krylov.scaling import Range
from fpstab.krylov.setup import MP_SECONDS, default_tolerance
from fpstab.krylov.sketches import Identity, from_matrix
from fpstab.krylov.system import System
from fpstab.limits import require_time
from fpstab.problems.validation import as_dense


def audit_steps(
    A: Any,
    b: Any,
    *,
    precision: Any,
    Z: Any = None,
    W: Any = None,
    S: Any = None,
    C: Any = None,
    g: Any = None,
    y: Any = None,
    x: Any = None,
    constants: Mapping[str, float] | None = None,
    reference: str = "auto",
    keep: bool = False,
) -> Report:
    """Audit one cycle of another solver, from the arrays that it computed.

    The cycle starts from x = 0 and has no left preconditioner. For a later cycle, pass its
    residual as b and its correction as x. Whatever needs a missing array is not measured.

    Parameters
    ----------
    A, b
        The system.
    precision : str, Precision or mapping
        What the solver claims for each step, as for `solve`.
    Z, W : array_like, optional
        The n × k basis, and the computed AZ.
    S : array_like, sparse matrix or "none", optional
        The s × n sketch, exactly as the solver stored it.
    C, g : array_like, optional
        The computed SW and Sb.
    y, x : array_like, optional
        The computed solution of min ‖g − Cy‖, and the computed Zy.
    constants, reference, keep
        As for `audit`.

    Returns
    -------
    Report
        With one cycle. Its history has a backward error for the last iteration only.

    Raises
    ------
    InputError
        If no array is given, an array is not finite or does not fit the others, or a precision
        is finer than the float64 in which the arrays are read.
    """
    assignment, constants = as_assignment(precision), as_constants(constants)
    engines = {step: engine_for(p) for step, p in assignment.items()}
    models = {
        step: replace(engine.model, order="recursive", any_order=True, fma=False)
        for step, engine in engines.items()
    }
    for step, model in models.items():
        if model.u < FP64.u:
            raise InputError(
                f"audit_steps reads the arrays as float64, so the {step} step cannot claim "
                f"{describe(assignment[step])}"
            )
    system = System(A, b, None, Range(models.values(), enabled=False))
    models["basis"] = replace(models["basis"], format=FP64, subnormals=True)  # Z may be any float64
    given = {"Z": Z, "W": W, "S": S, "C": C, "g": g, "y": y, "x": x}
    given = {name: array for name, array in given.items() if array is not None}
    record = Record(
        A=system.A,
        norm_A=system.norm_scaled_A,
        r=system.b,
        rhs=system.b,
        models=models,
        flags=dict.fromkeys(models),
        **_checked_arrays(system.n, given),
    )
    measurer = _choose_reference(record, choice("reference", reference, REFERENCES) == "mpmath")
    tol = default_tolerance(max(models["update"], models["residual"], key=lambda model: model.unit))
    goal = Goal(system, tol, engines["residual"])
    with measuring():
        m = measure(record, measurer, LeftNorms(), switch("keep", keep))
        cycle = judge_cycle(m, constants, norms_of_y=_norms_of_y(m))
        solution = _solution(record, goal)
        history = _history(m, solution)
    settings = {
        "method": "external",
        "arrays": "".join(given),
        "tol": goal.tol,
        "precision": {step: describe(p) for step, p in assignment.items()},
        "u": {step: model.u for step, model in models.items()},
        "reference": measurer.name,
        "constants": constants,
    }
    problem = provenance.describe_problem(system)
    notes = _notes(m, cycle)
    return Report(solution, history, (cycle,), problem, settings, provenance.versions(), notes)


def _choose_reference(record: Record, use_mpmath: bool) -> Reference:
    arrays = record.r, record.Z, record.W, record.C, record.g, record.y, record.d
    sizes = [record.norm_A, *(norm(array) for array in arrays if array is not None)]
    reference = reference_for([], use_mpmath=use_mpmath or is_near_the_ends(sizes))
    if isinstance(reference, MpReference):
        maps = record.A, getattr(record.S, "product", None)
        entries = sum(entry.matrix.csr.nnz for entry in maps if isinstance(entry, Product))
        require_time(
            2 * (entries + 4 * record.n) * (record.k + 3) * MP_SECONDS,
            f"measuring {record.k} iterations in mpmath at n = {record.n}",
            "Use reference 'auto' and data of moderate size, or a smaller problem",
        )
    return reference


def _checked_arrays(n: int, given: dict[str, Any]) -> dict[str, Any]:
    if not given.keys() - {"S"}:
        raise InputError("audit_steps needs at least one of Z, W, C, g, y and x")
    sizes = {"n": (n, "A")}

    def fit(name: str, array: Array, *dimensions: str) -> Array:
        for dimension, size in zip(dimensions, array.shape, strict=True):
            expected, source = sizes.setdefault(dimension, (size, name))
            if size != expected:
                raise InputError(
                    f"{name} must be {' x '.join([*dimensions, '1'][:2])}, but its shape is "
                    f"{array.shape} and {source} has {dimension} = {expected}"
                )
        return np.ascontiguousarray(array.T)

    arrays: dict[str, Any] = {}
    if (S := given.get("S")) is not None:
        is_identity = isinstance(S, str) and choice("S", S, ["none"])
        arrays["S"] = Identity(n) if is_identity else from_matrix(S, n, name="S")
        sizes["s"] = arrays["S"].shape[0], "S"
    for name, rows in (("Z", "n"), ("W", "n"), ("C", "s")):
        if name in given:
            arrays[name] = fit(name, as_dense(given[name], name), rows, "k")
    for name, field, length in (("g", "g", "s"), ("y", "y", "k"), ("x", "d", "n")):
        if name in given:
            value = given[name]
            is_scalar = np.isscalar(value) or getattr(value, "shape", None) == ()
            vector = as_dense([value] if is_scalar else value, name)
            if min(vector.shape) > 1:
                raise InputError(f"{name} must be a vector, but its shape is {vector.shape}")
            arrays[field] = fit(name, vector.ravel(), length)
    if sizes.get("k", (0,))[0] > min(n, sizes.get("s", (n,))[0]):
        raise InputError(f"k = {sizes['k'][0]} columns need at least as many rows in Z, W and C")
    return arrays


def _norms_of_y(m: Measurements) -> list[float]:
    """‖y‖ after each iteration. Only the last was handed over; C and g give the others."""
    C, g, k = m.record.C, m.record.g, m.record.k
    if C is None or g is None:
        return [math.nan] * (k - 1) + [m.norm_y]
    R = tall_qr.in_fp64([*C, g], None, 0)[0]
    solutions = np.cumsum(tall_qr.invert(R[:k, :k]) * R[:k, k], axis=1)  # column j: T_j⁻¹(Qᵀg)_j
    return [*row_norms(solutions.T[:-1]).tolist(), m.norm_y]


def _notes(m: Measurements, cycle: CycleReport) -> tuple[str, ...]:
    notes = [
        "The arrays come from another solver. Its sums may be in any order, and its overflows and "
        "underflows are not recorded."
    ]
    if not math.isnan(m.eps["sls"]):
        notes.append("ε_sls is the upper end of a bracket, from the Karlson-Waldén estimate.")
    by_name = {check.name: check for check in cycle.checks}
    for key in EPS_KEYS:
        check = by_name.get(f"eps_{key}_a_priori", by_name[f"eps_{key}"])
        if check.verdict is not Verdict.VIOLATED and check.observed > check.probable:
            notes.append(
                f"ε_{key} = {check.observed:.3g}u is above the {check.probable:.3g}u that random "
                f"rounding errors would reach: look at the {m.record.steps_of(key)[0]} step."
            )
    return tuple(notes)


def _solution(record: Record, goal: Goal) -> Solution:
    if record.d is None:
        return Solution(
            np.full(record.n, math.nan), Outcome.UNKNOWN, record.k, math.nan, math.nan, 0
        )
    quality = goal.assess(record.d)
    outcome = Outcome.CONVERGED if goal.is_met(quality) else Outcome.MAX_ITERATIONS
    errors = goal.error(quality), ratio(quality.residual, goal.system.norm_b)
    return Solution(record.d, outcome, record.k, *errors, 0)


def _history(m: Measurements, solution: Solution) -> History:
    k = m.record.k
    backward, tau, basis, product, forward = np.full((5, k), math.nan)
    backward[-1:] = solution.backward_error
    if m.Z:
        basis = m.Z.growth[1]
        tau[-1] = ratio(m.Z.sigma_max * m.norm_y, m.norm_d)
    if m.span:
        product = m.span.W.growth[1]
    return History(backward, tau, basis, product, np.zeros(k, np.int64), forward, FP64_SATURATION)
