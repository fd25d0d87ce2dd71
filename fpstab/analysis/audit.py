"""`audit`: solve, measure and check."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fpstab.analysis import provenance
from fpstab.analysis.auditor import Auditor
from fpstab.analysis.constants import as_constants
from fpstab.analysis.results import Report
from fpstab.arithmetic.multiprecision import MpEngine
from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.reference import MpReference, Reference, reference_for
from fpstab.arithmetic.steps import describe
from fpstab.arithmetic.values import exponent_of
from fpstab.errors import InputError, choice, switch
from fpstab.krylov.maps import Opaque
from fpstab.krylov.options import Options
from fpstab.krylov.restarts import run
from fpstab.krylov.setup import MP_BYTES, MP_SECONDS, Setup
from fpstab.limits import require_memory, require_time

REFERENCES = ("auto", "mpmath")
_OWN_OPTIONS = ("reference", "keep", "constants", "forward_error", "progress")
_MOST_BITS = 768  # perturbations are reported as float64, and must stay within its range
_SAFE_EXPONENT = 400  # for double-double, whose low parts underflow first


def audit(
    A: Any,
    b: Any,
    *,
    reference: str = "auto",
    keep: bool = False,
    constants: Mapping[str, float] | None = None,
    forward_error: Any = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Report:
    """Solve Ax = b as `solve` does, measure each step's rounding, and check the theory.

    Parameters
    ----------
    A, b
        As for `solve`.
    reference : {"auto", "mpmath"}, default "auto"
        What measures: compiled double-double, or mpmath. "auto" also takes mpmath if a step is
        ``mp<bits>``, or if the unscaled problem lies near the ends of the range of fp64.
    keep : bool, default False
        Keep each cycle's arrays and perturbations.
    constants : mapping, optional
        ``{"W": 2}`` tests ε_W ≤ 2u, and likewise ``b``, ``S``, ``sls`` and ``x``. ``embedding``
        limits the sketch's ε. ``c1``, ``c2``, ``c`` and ``c_tilde`` replace the derived constants.
    forward_error : bool or array_like, default False
        Also report the forward error: against this solution, or, if true, against one that is
        found by a sparse LU and refined in the reference precision.
    progress : callable, optional
        Called as ``progress(done, most)`` after each iteration.
    **options
        Those of `solve`. Measuring changes no bit of the solution.

    Returns
    -------
    Report
        The solution, its history, and each cycle's measurements and checks.

    Raises
    ------
    InputError
        If an argument cannot be used.
    """
    reference, keep = choice("reference", reference, REFERENCES), switch("keep", keep)
    constants = as_constants(constants)
    setup = Setup(A, b, Options.from_keywords(options, also=_OWN_OPTIONS))
    measurer = _choose_reference(setup, reference == "mpmath")
    _require_resources(setup, measurer, keep)
    auditor = Auditor(
        setup, measurer, constants, keep=keep, forward_error=forward_error, progress=progress
    )
    solution = run(setup, auditor)
    error = auditor.forward_error(setup.system.from_caller(solution.x))
    notes = [*setup.notes, *_notes(setup, auditor)]
    if np.isnan(error) and forward_error is True:
        notes.append("The forward error is not measured: no reference solution is accurate enough.")
    return Report(
        solution=solution,
        history=auditor.history,
        cycles=tuple(auditor.cycles),
        problem=provenance.describe_problem(setup.system),
        settings=_settings(setup) | {"reference": measurer.name, "constants": constants},
        versions=provenance.versions(),
        notes=tuple(notes),
        forward_error=error,
    )


def _choose_reference(setup: Setup, use_mpmath: bool) -> Reference:
    engines = [setup.engines[step] for step in setup.active]
    for engine in engines:
        if isinstance(engine, MpEngine) and engine.bits > _MOST_BITS:
            raise InputError(f"audit measures steps of up to {_MOST_BITS} bits, not {engine.bits}")
    is_extreme = is_near_the_ends([setup.system.norm_scaled_A, norm(setup.system.b)])
    return reference_for(engines, use_mpmath=use_mpmath or is_extreme)


def is_near_the_ends(sizes: Iterable[float]) -> bool:
    """Whether data with these norms needs the range of mpmath to be measured."""
    return any(size == math.inf or abs(exponent_of(size)) > _SAFE_EXPONENT for size in sizes)


def _require_resources(setup: Setup, reference: Reference, keep: bool) -> None:
    n, m, cycles = setup.system.n, setup.m, setup.options.maxiter
    copies = 3 + bool(setup.left.stages) + bool(setup.right.stages)
    small = 6 * setup.rows * m
    size = (copies * n * m + small) * (MP_BYTES if setup.uses_mp("basis", "product") else 8)
    size += keep * 8 * (3 * n * m + small) * cycles
    advice = "Use a smaller restart" + " or maxiter, or keep=False" * keep
    require_memory(size, f"an audit of {m} vectors of length {n}", advice)
    if isinstance(reference, MpReference):
        A = setup.system.A
        nonzeros = n if isinstance(A, Opaque) else A.matrix.csr.nnz
        operations = 4 * nonzeros + 2 * n * n.bit_length() + 2 * setup.rows * m
        operations += 8 * n * m * setup.uses_mp("basis", "product", "update")
        require_time(
            operations * m * cycles * MP_SECONDS,
            f"measuring {cycles} cycles of {m} iterations in mpmath at n = {n}",
            "Use reference 'auto' and no mp step, or a smaller problem, restart or maxiter",
        )


def _name(option: Any) -> Any:
    return option if isinstance(option, str | None) else f"own ({type(option).__name__})"


def _settings(setup: Setup) -> dict[str, Any]:
    options, sketches = setup.options, setup.sketches
    return {
        "method": options.method,
        "restart": setup.m,
        "maxiter": options.maxiter,
        "tol": setup.goal.tol,
        "basis": _name(options.basis) if sketches else "mgs",
        "truncation": options.truncation,
        "adaptive": options.adaptive,
        "tol_tau": options.tol_tau,
        "sketch": _name(sketches.kind) if sketches else "none",
        "sketch_size": sketches.size if sketches else None,
        "left": _name(options.left),
        "right": _name(options.right),
        "scale": options.scale,
        "x0": "zero" if options.x0 is None else "given",
        "seed": options.seed,
        "precision": {step: describe(p) for step, p in options.precision.items()},
        "u": {step: model.u for step, model in setup.models.items()},
    }


def _notes(setup: Setup, auditor: Auditor) -> list[str]:
    system, options, sketches = setup.system, setup.options, setup.sketches
    was_dropped = sketches and sketches.kind == "none" and options.sketch != "none"
    notes = {
        f"The restart length was clipped to n = {system.n}.": setup.m < options.restart,
        "The sketch was dropped, as it would not be smaller than n.": was_dropped,
        "‖A‖_F is estimated, and so is every backward error.": isinstance(system.A, Opaque),
        "‖M_L‖ and ‖M_L⁻¹‖ are Lanczos estimates.": auditor.left.is_estimate,
        "Steps and checks refer to the equilibrated system; backward errors to A and b.": (
            options.scale == "equilibrate"
        ),
    }
    return [note for note, applies in notes.items() if applies]
