"""`audit_steps`: audit a solver that fpstab did not run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fpstab.analysis import provenance
from fpstab.analysis.audit import REFERENCES
from fpstab.analysis.constants import as_constants
from fpstab.analysis.geometry import FP64_SATURATION
from fpstab.analysis.judge import judge_cycle
from fpstab.analysis.measure import Measurements, measure
from fpstab.analysis.preconditioning import LeftNorms
from fpstab.analysis.record import Record
from fpstab.analysis.results import History, Report
from fpstab.analysis.threads import measuring
from fpstab.arithmetic.reference import reference_for
from fpstab.arithmetic.steps import as_assignment, describe, engine_for
from fpstab.arithmetic.values import Array, ratio
from fpstab.errors import InputError, choice, switch
from fpstab.krylov.goal import Goal
from fpstab.krylov.outcome import Outcome, Solution
from fpstab.krylov.scaling import Range
from fpstab.krylov.setup import default_tolerance
from fpstab.krylov.sketches import Identity, from_matrix
from fpstab.krylov.system import System
from fpstab.problems.validation import as_dense, as_vector

_NOTES = (
    "The arrays come from another solver. Its sums may be in any order, and its overflows and "
    "underflows are not recorded.",
    "ε_sls is the upper end of a bracket from the Karlson-Waldén estimate.",
)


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
        If no array is given, or an array is not finite or does not fit the others.
    """
    assignment, constants = as_assignment(precision), as_constants(constants)
    engines = {step: engine_for(p) for step, p in assignment.items()}
    models = {
        step: replace(engine.model, order="recursive", any_order=True, fma=False)
        for step, engine in engines.items()
    }
    system = System(A, b, None, Range(models.values(), enabled=False))
    models["basis"] = replace(models["basis"], format=None)  # Z may hold any float64
    record = Record(
        A=system.A,
        norm_A=system.norm_scaled_A,
        r=system.b,
        rhs=system.b,
        models=models,
        flags=dict.fromkeys(models),
        **_checked_arrays(system.n, Z, W, S, C, g, y, x),
    )
    use_mpmath = choice("reference", reference, REFERENCES) == "mpmath"
    measurer = reference_for(engines.values(), use_mpmath=use_mpmath)
    goal = Goal(system, default_tolerance(models[_working_step(assignment)]), engines["residual"])
    with measuring():
        m = measure(record, measurer, LeftNorms(), switch("keep", keep))
        cycle = judge_cycle(m, constants)
        solution = _solution(record, goal)
        history = _history(m, solution)
    settings = {
        "method": "external",
        "tol": goal.tol,
        "precision": {step: describe(p) for step, p in assignment.items()},
        "u": {step: model.u for step, model in models.items()},
        "reference": measurer.name,
        "constants": constants,
    }
    problem = provenance.describe_problem(system)
    notes = _NOTES[: 1 + (not math.isnan(m.eps["sls"]))]
    return Report(solution, history, (cycle,), problem, settings, provenance.versions(), notes)


def _working_step(assignment: dict[str, Any]) -> str:
    return max(("update", "residual"), key=lambda step: assignment[step].u)


def _checked_arrays(
    n: int, Z: Any, W: Any, S: Any, C: Any, g: Any, y: Any, x: Any
) -> dict[str, Any]:
    if all(array is None for array in (Z, W, C, g, y, x)):
        raise InputError("audit_steps needs at least one of Z, W, C, g, y and x")
    sizes = {"n": (n, "A")}

    def fit(name: str, array: Array, *dimensions: str) -> Array:
        for dimension, size in zip(dimensions, array.shape, strict=True):
            expected, source = sizes.setdefault(dimension, (size, name))
            if size != expected:
                raise InputError(
                    f"{name} must be {' x '.join(dimensions)}, but its shape is {array.shape} and "
                    f"{source} has {dimension} = {expected}"
                )
        return np.ascontiguousarray(array.T)

    arrays: dict[str, Any] = {}
    if S is not None:
        is_identity = isinstance(S, str) and choice("S", S, ["none"])
        arrays["S"] = Identity(n) if is_identity else from_matrix(S, n, name="S")
        sizes["s"] = arrays["S"].shape[0], "S"
    for name, given, rows in (("Z", Z, "n"), ("W", W, "n"), ("C", C, "s")):
        if given is not None:
            arrays[name] = fit(name, as_dense(given, name), rows, "k")
    for name, field, given, length in (("g", "g", g, "s"), ("y", "y", y, "k"), ("x", "d", x, "n")):
        if given is not None:
            flat = _flattened(given)
            arrays[field] = fit(name, as_vector(flat, name, max(len(flat), 1)), length)
    if sizes.get("k", (0,))[0] > min(n, sizes.get("s", (n,))[0]):
        raise InputError(f"k = {sizes['k'][0]} columns need at least as many rows in Z, W and C")
    return arrays


def _flattened(vector: Any) -> Array:
    array = np.atleast_1d(vector.toarray() if sparse.issparse(vector) else vector)
    return array.ravel() if array.size == max(array.shape) else array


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
