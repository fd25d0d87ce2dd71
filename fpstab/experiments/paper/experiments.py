"""The solves behind each of the paper's figures."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from fpstab.experiments.paper.runs import Progress, Run, measure_run
from fpstab.problems.problem import Problem

TRUNCATED, SELECT, GMRES = "sGMRES-trunc", "sGMRES-ssa", "GMRES"
FIXED, ADAPTIVE, SHORT = "sGMRES, t = 1", "sGMRES, adaptive t", "GMRES, m = t_max"
TOLERANCE = 1e-15

Runs = dict[str, Run]

_METHODS: dict[str, dict[str, Any]] = {
    TRUNCATED: {},
    SELECT: {"basis": "select"},
    GMRES: {"method": "gmres"},
    FIXED: {"truncation": 1},
    ADAPTIVE: {"truncation": 1, "adaptive": True},
    SHORT: {"method": "gmres"},
}


def restarted(label: str) -> str:
    """The label of a method's restarted run, beside its single cycle."""
    return f"restarted {label}"


@dataclass(frozen=True)
class Example:
    """Figures 1 to 3: one cycle of `iterations`, and as many iterations in `cycles` cycles."""

    iterations: int
    truncation: int
    sketch: str = "srht"
    cycles: int = 1

    def run(self, problem: Problem, seed: int, progress: Progress) -> dict[int, Runs]:
        """Return the curves, under their number of iterations."""
        measure = partial(measure_run, problem, progress, tau_over_x=True, tol=0, seed=seed)

        def curve(label: str, cycles: int) -> Run:
            return measure(
                restart=self.iterations // cycles,
                maxiter=cycles,
                truncation=self.truncation,
                sketch=self.sketch,
                **_METHODS[label],
            )

        runs = {label: curve(label, 1) for label in (TRUNCATED, SELECT)}
        if self.cycles == 1:
            runs[GMRES] = curve(GMRES, 1)
        else:
            runs |= {restarted(label): curve(label, self.cycles) for label in (*runs, GMRES)}
        return {self.iterations: runs}


@dataclass(frozen=True)
class Adaptation:
    """Figures 4 to 6: for each m, restarted GMRES and sGMRES with a fixed and an adaptive t."""

    lengths: tuple[int, ...]
    tol: float = TOLERANCE
    left: str | None = None
    has_short: bool = True
    iterations: int = 1500

    def run(self, problem: Problem, seed: int, progress: Progress) -> dict[int, Runs]:
        """Return the curves for each m."""
        measure = partial(measure_run, problem, progress, seed=seed)

        def curve(label: str, m: int) -> Run:
            cycles = math.ceil(self.iterations / m)
            options: dict[str, Any] = _METHODS[label] | {
                "restart": m,
                "maxiter": cycles,
                "left": self.left,
            }
            run = measure(tol=self.tol, **options)
            if run.error > self.tol > 0 and len(run.ends) < cycles:
                # The solver gave up on stalled restarts, which the paper does not.
                run = measure(tol=0, **options).until(self.tol)
            return run

        panels = {}
        for m in self.lengths:
            panels[m] = runs = {label: curve(label, m) for label in (GMRES, FIXED, ADAPTIVE)}
            if self.has_short:
                runs[SHORT] = curve(SHORT, runs[ADAPTIVE].t_max)
        return panels
