"""Everything about a solve that is fixed before its first cycle."""

import warnings
from typing import Any

from fpstab.arithmetic.formats import FP64
from fpstab.arithmetic.model import ErrorModel
from fpstab.arithmetic.multiprecision import MpEngine
from fpstab.arithmetic.steps import STEPS, describe, engine_for
from fpstab.krylov import preconditioners
from fpstab.krylov.goal import MOST_OF_B, Goal
from fpstab.krylov.maps import Opaque
from fpstab.krylov.options import Options
from fpstab.krylov.scaling import Range
from fpstab.krylov.sketches import SketchSource
from fpstab.krylov.system import System
from fpstab.limits import require_memory, require_time

MP_SECONDS = 2e-6  # per operation
MP_BYTES = 250  # per number


def default_tolerance(working: ErrorModel) -> float:
    """Four roundoffs of the precision that holds x, unless a poor x or 0 would meet that."""
    return min(4 * working.unit, MOST_OF_B)


class Setup:
    """The scaled system, its preconditioners, the source of sketches, and each step's engine."""

    def __init__(self, A: Any, b: Any, options: Options) -> None:
        self.options = options
        self.engines = {
            step: engine_for(options.precision[step]).fork(options.seed).fork(number)
            for number, step in enumerate(STEPS)
        }
        has_preconditioner = options.left is not None or options.right is not None
        idle = {"precond": not has_preconditioner, "sketch": options.method == "gmres"}
        self.models = {step: engine.model for step, engine in self.engines.items()}
        self.active = [step for step in STEPS if not idle.get(step)]
        self.inner_u = max(self.models[step].u for step in self.active if step != "residual")

        self.room = Range((self.models[step] for step in self.active), options.scale != "none")
        equilibrate = options.scale == "equilibrate"
        self.system = System(A, b, options.x0, self.room, equilibrate=equilibrate)
        self.m = min(options.restart, self.system.n)
        self.sketches = None if idle["sketch"] else SketchSource(options, self.system.n, self.m)
        self._require_resources()
        self.left, self.right = preconditioners.build_pair(
            options.left, options.right, self.system, self.room
        )
        tol = default_tolerance(self.models["residual"]) if options.tol is None else options.tol
        self.goal = Goal(self.system, tol, self.engines["residual"])
        self.notes = self._notes_on_operators() + self._notes_on_idle_steps()

    @property
    def rows(self) -> int:
        """The number of rows of the least-squares problem."""
        return self.sketches.size if self.sketches else self.m + 1

    def uses_mp(self, *steps: str) -> bool:
        """Whether any of these steps holds mpmath numbers."""
        return any(isinstance(self.engines[s], MpEngine) for s in steps if s in self.active)

    def _require_resources(self) -> None:
        n, m = self.system.n, self.m
        vectors = n * (m + 8) * (1 if self.options.right is None else 2)
        size = vectors * (MP_BYTES if self.uses_mp("basis", "precond") else 8)
        size += (self.rows + 2 * m) * m * (MP_BYTES if self.uses_mp("lsq") else 8)
        require_memory(size, f"a basis of {m} vectors of length {n}", "Use a smaller restart")

        A = self.system.A
        full = self.options.method == "gmres" or self.options.basis in ("mgs", "rgs")
        per_iteration = {
            "product": 2 * (n if isinstance(A, Opaque) else A.matrix.csr.nnz),
            "basis": n * (2 * m if full else 4 * min(self.options.truncation, m) + 4),
            "sketch": 2 * n * n.bit_length(),
            "lsq": 2 * self.rows * m,
            "update": 3 * n,
        }
        operations = sum(count for step, count in per_iteration.items() if self.uses_mp(step))
        require_time(
            operations * m * self.options.maxiter * MP_SECONDS,
            f"{self.options.maxiter} cycles of {m} iterations in mpmath at n = {n}",
            "Use a smaller problem, restart or maxiter, or fewer mp steps",
        )

    def _notes_on_idle_steps(self) -> list[str]:
        names = {step: describe(precision) for step, precision in self.options.precision.items()}
        in_use = {"fp64", *(names[step] for step in self.active)}
        return [
            f"The {step} step does not run here, so its {name} has no effect."
            for step, name in names.items()
            if name not in in_use
        ]

    def _notes_on_operators(self) -> list[str]:
        notes = []
        operators = [("A", "product")] if isinstance(self.system.A, Opaque) else []
        sides = (("left", self.left), ("right", self.right))
        operators += [(side, "precond") for side, M in sides if M.is_opaque]
        for name, step in operators:
            if self.models[step].format != FP64:
                notes.append(
                    f"{name} is an operator and computes in its own precision: the {step} step "
                    "rounds only what enters and leaves it."
                )
                warnings.warn(notes[-1], stacklevel=4)
        return notes
