"""Floating-point error analysis of sketched GMRES, with a precision for every step.

The names in `__all__`, with `fpstab.gallery` and `fpstab.testing`, are the public interface. The
other modules are internal. Names are imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fpstab import gallery
    from fpstab.analysis.audit import audit
    from fpstab.analysis.external import audit_steps
    from fpstab.analysis.results import Check, Report, Verdict
    from fpstab.arithmetic.custom import Arithmetic
    from fpstab.arithmetic.precision import Precision
    from fpstab.errors import InputError
    from fpstab.experiments.sweeps import sweep
    from fpstab.experiments.tuning import tune
    from fpstab.krylov.drop_in import sgmres
    from fpstab.krylov.factorizations import ilu0
    from fpstab.krylov.outcome import Outcome, Solution
    from fpstab.krylov.restarts import solve
    from fpstab.problems.problem import Problem
    from fpstab.problems.readers import FileWarning, read_problem, read_vector
    from fpstab.reporting.export import load_report

__version__ = "0.1.0"

__all__ = [
    "Arithmetic",
    "Check",
    "FileWarning",
    "InputError",
    "Outcome",
    "Precision",
    "Problem",
    "Report",
    "Solution",
    "Verdict",
    "audit",
    "audit_steps",
    "gallery",
    "ilu0",
    "load_report",
    "read_problem",
    "read_vector",
    "sgmres",
    "solve",
    "sweep",
    "tune",
]

_HOMES = {
    "Arithmetic": "arithmetic.custom",
    "Check": "analysis.results",
    "FileWarning": "problems.readers",
    "InputError": "errors",
    "Outcome": "krylov.outcome",
    "Precision": "arithmetic.precision",
    "Problem": "problems.problem",
    "Report": "analysis.results",
    "Solution": "krylov.outcome",
    "Verdict": "analysis.results",
    "audit": "analysis.audit",
    "audit_steps": "analysis.external",
    "ilu0": "krylov.factorizations",
    "load_report": "reporting.export",
    "read_problem": "problems.readers",
    "read_vector": "problems.readers",
    "sgmres": "krylov.drop_in",
    "solve": "krylov.restarts",
    "sweep": "experiments.sweeps",
    "tune": "experiments.tuning",
}


def __getattr__(name: str) -> Any:
    if name in ("gallery", "testing"):
        return import_module(f"fpstab.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fpstab' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"fpstab.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
