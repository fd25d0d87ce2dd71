"""What every kind of cycle has: its steps, what they computed, and the iterates they define."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpstab.arithmetic.engine import Engine
from fpstab.arithmetic.kernels.narrow import OVERFLOW, UNDERFLOW
from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.values import Array, all_finite, exponent_of, shifted
from fpstab.krylov.bases import Basis
from fpstab.krylov.goal import Quality
from fpstab.krylov.least_squares import LeastSquares
from fpstab.krylov.outcome import Outcome
from fpstab.krylov.setup import Setup
from fpstab.krylov.sketches import Sketch

_FINISHING = ("lsq", "update", "residual")


@dataclass(eq=False)
class Iterate:
    """What the cycle returns if it stops after k iterations."""

    y: Array
    d: Array
    x: Array
    flags: dict[str, int]
    quality: Quality | None = None


class Cycle:
    """One cycle for Ad = r. Once it has run, it is the record that the analysis measures.

    The computed residual is 2^`shift` times `r`. Vectors are stored as rows. W is kept only when
    recording, which changes nothing that is computed.
    """

    basis: Basis
    problem: LeastSquares | None = None  # None if the cycle could not start
    sketch: Sketch | None = None
    result: Iterate | None = None

    def __init__(
        self, setup: Setup, index: int, x: Array, quality: Quality, observer: "Observer"
    ) -> None:
        self.setup, self.index, self._observer = setup, index, observer
        self.x, self.quality = x, quality
        self.engines = {step: engine.fork(index) for step, engine in setup.engines.items()}
        self._is_emulated = not all(model.any_order for model in setup.models.values())
        self.failure: Outcome | None = None
        self.windows: list[int] = []
        self._trial: Iterate | None = None
        self._latest: list[Array] = []

        system, working = setup.system, self.engines["residual"]
        r = system.b  # from x = 0 nothing is computed: b is rounded where it enters a step
        if quality.vector is not None:
            r = quality.vector
        elif quality.solution:
            r = working.subtract(working.round(r), system.A.apply(working, x))
        self.residual = r
        self.shift = setup.room.excess(exponent_of(norm(r)))
        self.r = shifted(r, -self.shift)
        self.rhs = setup.left.apply(self.engines["precond"], self.r)  # b̂ = M_L⁻¹r

        precond = self.engines["precond"]
        self._Z = np.empty((setup.m, system.n), precond.dtype) if setup.right.stages else None
        last = precond if setup.left.stages else self.engines["product"]
        self._W = np.empty((setup.m, system.n), last.dtype) if observer.recording else None
        self.products: list[Array] = []  # AZ_i, when recording with a left preconditioner

    @property
    def size(self) -> int:
        """The number of iterations so far."""
        return self.problem.size if self.problem else 0

    @property
    def Z(self) -> Array:
        """Z = M_R⁻¹B."""
        return (self.basis.vectors if self._Z is None else self._Z)[: self.size]

    @property
    def W(self) -> Array:
        """W = M_L⁻¹AZ."""
        assert self._W is not None
        return self._W[: self.size]

    @property
    def flags(self) -> dict[str, int]:
        """The range faults of each step."""
        late = self.result.flags if self.result else {}
        return {step: engine.flags | late.get(step, 0) for step, engine in self.engines.items()}

    def precondition_right(self, i: int) -> Array:
        """Compute Z_i = M_R⁻¹B_i."""
        if self._Z is None:
            return self.basis.vectors[i]
        self._Z[i] = self.setup.right.apply(self.engines["precond"], self.basis.vectors[i])
        return self._Z[i]

    def product(self, i: int, z: Array) -> Array:
        """Compute W_i = M_L⁻¹AZ_i."""
        product = self.setup.system.A.apply(self.engines["product"], z)
        w = self.setup.left.apply(self.engines["precond"], product)
        if self._W is not None:
            self._W[i] = w
            if self.setup.left.stages:
                self.products.append(product)
        self._latest = [z, product, w]
        return w

    def begin(self, g: Array | None) -> bool:
        """Start the basis at b̂, and the least-squares problem at g, or else at ‖b̂‖e₁."""
        has_started = self.basis.extend(self.rhs, g)
        stages = [("residual", self.r), ("precond", self.rhs), ("sketch", g)]
        if g is None:
            g = self.basis.relation[:, 0][: self.setup.rows].copy()
        problem = LeastSquares(
            self.engines["lsq"], g, self.setup.m, recording=self._observer.recording
        )
        if has_started and 0 < problem.residuals[0] < math.inf and not self._is_flagged(OVERFLOW):
            self.problem = problem
            return True
        stages += [("basis", self.basis.last_length), ("lsq", problem.transformed)]
        vanished = self._why_nothing() if self.r.any() else Outcome.PRECISION_LIMIT
        self.failure = self._find_overflow(stages) or vanished
        return False

    def accept(self, column: Array, made_by: str, window: int) -> bool:
        """Add a column to the least-squares problem. False if the cycle must end without it."""
        assert self.problem
        fault = self.problem.append(column, self.setup.inner_u)
        if fault == "overflow" or (self._is_emulated and self._is_flagged(OVERFLOW)):
            stages = list(zip(("precond", "product", "precond"), self._latest, strict=True))
            self.failure = (
                self._find_overflow([*stages, (made_by, column)]) or Outcome.OVERFLOW_IN_LSQ
            )
        elif fault and self.size == 0:
            self.failure = self._why_nothing()
        if not fault:
            self.windows.append(window)
            self._observer.iteration(self)
        return not (fault or self.failure) and self._observer.wants_more()

    def finish(self) -> None:
        """Form the cycle's result."""
        if not self.failure and not self.basis.last_length < math.inf:
            self.failure = Outcome.OVERFLOW_IN_BASIS
        if self.size:
            self.result = result = self.trial()
            stages = zip(_FINISHING, (result.y, result.d, result.x), strict=True)
            self.failure = self.failure or self._find_overflow(list(stages))

    def trial(self) -> Iterate:
        """The latest iterate."""
        if self._trial is None or len(self._trial.y) != self.size:
            self._trial = self.iterates([self.size], self.engines)[0]
        return self._trial

    def assess(self, iterate: Iterate) -> Quality:
        """The true residual of an iterate, computed once."""
        iterate.quality = iterate.quality or self.setup.goal.assess(iterate.x)
        return iterate.quality

    def iterates(self, sizes: Sequence[int], engines: dict[str, Engine]) -> list[Iterate]:
        """Form the iterates after so many iterations. The same size gives the same bits."""
        assert self.problem
        solvers = [engines["lsq"].fork(0) for _ in sizes]
        ys = [self.problem.solve(solver, k) for solver, k in zip(solvers, sizes, strict=True)]
        update = engines["update"].fork(0)
        rounders = [engines["update"].fork(1) for _ in sizes]
        ds = update.combine(self.Z, [e.round(y) for e, y in zip(rounders, ys, strict=True)])
        iterates = []
        for solver, rounder, y, d in zip(solvers, rounders, ys, ds, strict=True):
            working = engines["residual"].fork(0)
            x = working.round(shifted(d, self.shift))
            x = working.add(self.x, x) if self.quality.solution else x
            flags = solver.flags, update.flags | rounder.flags, working.flags
            iterates.append(Iterate(y, d, x, dict(zip(_FINISHING, flags, strict=True))))
        return iterates

    def _is_flagged(self, flag: int) -> bool:
        return any(engine.flags & flag for engine in self.engines.values())

    def _why_nothing(self) -> Outcome:
        return Outcome.UNDERFLOW if self._is_flagged(UNDERFLOW) else Outcome.BREAKDOWN

    def _find_overflow(self, stages: list[tuple[str, Any]]) -> Outcome | None:
        """Blame the first step whose result is not finite, or that saturated."""
        flags = self.flags
        suspects = [step for step, made in stages if made is not None and not all_finite(made)]
        if suspects and suspects[0] not in self.setup.active:
            suspects = ["basis"]  # without a preconditioner, Z is B
        suspects += [step for step, _ in stages if flags[step] & OVERFLOW]
        suspects += [step for step in flags if flags[step] & OVERFLOW]
        return Outcome(f"overflow_in_{suspects[0]}") if suspects else None


class Observer:
    """Is told of a solve's progress. This one only passes it on, as progress(done, most)."""

    recording = False

    def __init__(self, progress: Callable[[int, int], None] | None = None) -> None:
        self._progress = progress

    def iteration(self, cycle: Cycle) -> None:
        """Called after each iteration."""
        if self._progress:
            m = cycle.setup.m
            self._progress(cycle.index * m + cycle.size, cycle.setup.options.maxiter * m)

    def cycle(self, cycle: Cycle, x: Array, quality: Quality) -> None:
        """Called after each cycle, with the iterate that the next one starts from."""

    def next_truncation(self, cycle: Cycle) -> int:
        """The t that the next cycle starts with."""
        return cycle.basis.truncation

    def patience(self, tol: float) -> float:
        """How many cycles in a row may stall before the solve gives up."""
        return 10 if tol else math.inf

    def wants_more(self) -> bool:
        """Asked before each cycle and after each iteration."""
        return True
