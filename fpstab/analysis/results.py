"""What an audit returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from fpstab.arithmetic.values import Array
from fpstab.equality import ComparedByValue
from fpstab.krylov.outcome import Solution
from fpstab.outputs import PathLike

KEPT = ("Z", "W", "rhs", "C", "g", "y", "d", "dW", "db", "dC", "dg", "dx", "S")


class Verdict(StrEnum):
    """The result of a check."""

    HOLDS = "holds"
    VIOLATED = "violated"
    NOT_APPLICABLE = "not_applicable"
    VACUOUS = "vacuous"


@dataclass(frozen=True, eq=False)
class Hypothesis(ComparedByValue):
    """A condition of a result, written as `value` ≤ `limit`.

    Attributes
    ----------
    name : str
        The condition in words.
    value, limit : float
        Its figure, and what that may not exceed.
    met : bool
        False also if the figure is NaN or could not be resolved.
    """

    name: str
    value: float
    limit: float
    met: bool

    def __str__(self) -> str:
        return f"{self.name}: {self.value:.2g} {'≤' if self.met else 'is not ≤'} {self.limit:.2g}"


@dataclass(frozen=True, eq=False)
class Check(ComparedByValue):
    """One inequality, `measured` ≤ `bound`, tested on one cycle. A missing figure is NaN.

    Attributes
    ----------
    name : str
        Which inequality.
    measured, bound : float
        Its two sides.
    verdict : Verdict
        Whether it holds, is violated, does not apply or says nothing.
    reason : str
        Why.
    hypotheses : tuple of Hypothesis
        The conditions under which it is claimed.
    constant, observed : float
        The constant in the bound, and the smallest one for which the inequality would hold. For
        an ε these are the bound and the measurement in units of its step's u.
    probable : float
        For an ε, the bound with √n for n, in units of u. It enters no verdict.
    cycle, iteration : int
        The cycle, from 0, and the k at which it was evaluated.
    """

    name: str
    measured: float
    bound: float
    verdict: Verdict
    reason: str
    hypotheses: tuple[Hypothesis, ...] = ()
    constant: float = math.nan
    observed: float = math.nan
    probable: float = math.nan
    cycle: int = 0
    iteration: int = 0


@dataclass(frozen=True, eq=False)
class History(ComparedByValue):
    """Arrays with an entry for each iteration, over all cycles.

    Attributes
    ----------
    backward_error : numpy.ndarray
        That of the iterate which the cycle would have returned, in its own precisions.
    tau : numpy.ndarray
        ‖Z‖‖y‖/‖d‖. Without a right preconditioner Z is B, and in a first cycle from 0, d is x.
    cond_basis, cond_product : numpy.ndarray
        κ₂(Z) and κ₂(W).
    truncation : numpy.ndarray
        How many columns the iteration's product is orthogonalized against, min(t, i).
    forward_error : numpy.ndarray
        ‖x̂ − x‖/‖x‖; NaN unless it was asked for.
    saturation : float
        A condition number above this is not resolved: the true one may be far larger.
    """

    backward_error: Array
    tau: Array
    cond_basis: Array
    cond_product: Array
    truncation: Array
    forward_error: Array
    saturation: float


@dataclass(frozen=True, eq=False)
class CycleReport(ComparedByValue):
    """The audit of one cycle. What could not be measured is NaN.

    With ``keep=True`` it also has the float64 arrays `Z`, `W`, `rhs`, `C`, `g`, `y`, `d`, `dW`,
    `db`, `dC`, `dg` and `dx`, and the sketch `S`, whose ``toarray()`` gives its matrix.

    Attributes
    ----------
    iterations : int
        Its length, k.
    eps : dict
        The measured ε, under the keys ``W``, ``b``, ``S``, ``sls`` and ``x``.
    budget : dict
        The norm of what each step, and ``convergence``, adds to M_L⁻¹(b − Ax̂).
    limited_by : str
        The step that limits the accuracy, ``"convergence"``, or ``"unknown"``.
    checks : tuple of Check
        Its checks.
    figures : dict
        The other quantities that the checks use, such as ``sigma_min`` and ``lambda_1``.
    overflow, underflow : tuple of str
        The steps in which each occurred.
    """

    iterations: int
    eps: dict[str, float]
    budget: dict[str, float]
    limited_by: str
    checks: tuple[Check, ...]
    figures: dict[str, float]
    overflow: tuple[str, ...]
    underflow: tuple[str, ...]
    _arrays: dict[str, Any] = field(default_factory=dict, repr=False)

    def __getattr__(self, name: str) -> Any:
        if name not in KEPT:
            raise AttributeError(f"a cycle has no attribute {name!r}")
        if name not in self._arrays:
            raise AttributeError(f"{name} was not kept: audit with keep=True")
        return self._arrays[name]


@dataclass(frozen=True, eq=False, repr=False)
class Report(ComparedByValue):
    """The result of an audit. It prints as a table, and shows as a page in a notebook.

    Attributes
    ----------
    solution : Solution
        What `solve` returns with the same options.
    history : History
        Figures for each iteration.
    cycles : tuple of CycleReport
        Measurements and checks for each cycle.
    problem : dict
        Its ``name``, ``n``, ``nonzeros``, ``sha256``, and where b came from (``rhs``).
    settings : dict
        The options as they were used, with each step's precision and ``u``.
    versions : dict
        Those of fpstab and the libraries that computed the figures.
    notes : tuple of str
        What was estimated, scaled or left out.
    forward_error : float
        ‖x̂ − x‖/‖x‖ of the solution; NaN unless it was asked for.
    """

    solution: Solution
    history: History
    cycles: tuple[CycleReport, ...]
    problem: dict[str, Any]
    settings: dict[str, Any]
    versions: dict[str, str]
    notes: tuple[str, ...]
    forward_error: float = math.nan

    @property
    def checks(self) -> tuple[Check, ...]:
        """The checks of all cycles."""
        return tuple(check for cycle in self.cycles for check in cycle.checks)

    @property
    def ok(self) -> bool:
        """Whether nothing is violated. It does not say that the solve converged."""
        return all(check.verdict is not Verdict.VIOLATED for check in self.checks)

    # These reach forward into `reporting`, which is imported only when they are called.

    def plot(self) -> Any:
        """Draw the history and the error budget.

        Returns
        -------
        matplotlib.figure.Figure
            Not shown or saved yet.
        """
        from fpstab.reporting.plots import plot_report

        return plot_report(self)

    def save(self, path: PathLike) -> None:
        """Write the whole report, so that `load_report` gives an equal one.

        Parameters
        ----------
        path : str or path-like
            Such as ``"run.fpstab"``. A name that ends in ``.html``, ``.tex``, ``.csv``, ``.pdf``,
            ``.svg`` or ``.png`` gets that rendering instead, which cannot be loaded.
        """
        from fpstab.reporting.export import save

        save(self, path)

    def _repr_html_(self) -> str:
        from fpstab.reporting.page import as_fragment
        from fpstab.reporting.views import view_of

        return as_fragment(view_of(self))

    def __str__(self) -> str:
        from fpstab.reporting.terminal import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return (
            f"<Report of {self.problem['name']!r}: {self.solution.outcome}, backward error "
            f"{self.solution.backward_error:.1e}, {'ok' if self.ok else 'violated'}>"
        )
