"""Algorithm 2: cycles, one after another, as iterative refinement."""

import math
from typing import Any

import numpy as np

from fpstab.arithmetic.values import Array, all_finite, ratio
from fpstab.krylov.cycle import Cycle, Observer
from fpstab.krylov.flexible import Directions
from fpstab.krylov.gmres import run_gmres
from fpstab.krylov.goal import Quality
from fpstab.krylov.options import Options
from fpstab.krylov.outcome import Outcome, Solution
from fpstab.krylov.setup import Setup
from fpstab.krylov.sketched import run_sketched

_PROGRESS = 0.999  # a cycle that gains less than this on the best residual has stalled


def solve(A: Any, b: Any, **options: Any) -> Solution:
    """Solve Ax = b by sketched GMRES, each step in a precision of its own.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        A real square matrix.
    b : array_like
        The right-hand side, of shape (n,) or (n, 1).
    precision : str, Precision or mapping, default "fp64"
        One precision, or one for each of the steps ``residual``, ``basis``, ``precond``,
        ``product``, ``sketch``, ``lsq`` and ``update``, with ``"default"`` for the rest.
    method : {"sgmres", "gmres", "fgmres"}, default "sgmres"
        Restarted sketched GMRES; MGS-GMRES, which ignores the options of basis and sketch; or
        a flexible outer iteration around sketched cycles.
    restart : int, default 50
        Iterations per cycle, m. At most n are run.
    maxiter : int, default 20
        The number of cycles.
    tol : float, optional
        Stop at this true normwise backward error. The default is four roundoffs of the
        ``residual`` step, and at most 0.1; 0 runs every iteration.
    basis : {"truncated", "select", "mgs", "rgs"} or callable, default "truncated"
        How the basis grows. A callable ``basis(w, B, precision)`` returns the next column.
    truncation : int, default 2
        How many columns ``truncated`` and ``select`` orthogonalize against, t.
    adaptive : bool, default False
        Double t while τ̃ grows beyond 1/`tol_tau` (Algorithm 4).
    tol_tau : float, optional
        The default is twice the largest unit roundoff of the inner steps.
    sketch : {"srht", "sparse", "countsketch", "gaussian", "none"}, matrix or callable
        The default is "srht". A callable ``sketch(s, n, rng)`` returns each cycle's matrix.
    sketch_size : int, optional
        Rows of the sketch, s. The default is 2(m + 1), or no sketch if that reaches n.
    left, right : {"jacobi", "ilu0", "ilut"}, list, SuperLU, matrix or operator, optional
        A preconditioner built from A; a list of triangular factors whose product is M; the
        result of ``spilu`` or ``splu``; or a matrix, operator or function that applies M⁻¹.
    scale : {"auto", "none", "equilibrate"}, default "auto"
        Exact scaling by powers of two: of A and each residual where a format needs it; none; or
        of each row and column too.
    x0 : array_like, optional
        The first iterate.
    seed : int or None, default 0
        Fixes the sketches and stochastic rounding. None draws a seed.

    Returns
    -------
    Solution
        Failing to converge is a finding, not an exception: see its ``outcome``.

    Raises
    ------
    InputError
        If an argument cannot be used.
    """
    return run(Setup(A, b, Options.from_keywords(options)), Observer())


def run(setup: Setup, observer: Observer) -> Solution:
    """Run cycles until the goal is met, they are used up, or they can do no more."""
    options, goal = setup.options, setup.goal
    run_cycle = run_gmres if options.method == "gmres" else run_sketched
    directions = Directions(setup.system.n) if options.method == "fgmres" else None

    x = setup.engines["residual"].fork(-1).round(setup.system.x0)
    if not all_finite(x):
        return _solution(setup, np.zeros(len(x)), None, Outcome.OVERFLOW_IN_RESIDUAL, 0, 0)
    quality = goal.assess(x)
    best_x, best = x, quality
    iterations = orthogonalizations = stalled = index = 0
    truncation, failure = options.truncation, None

    while not goal.is_met(quality) and not failure and index < options.maxiter:
        if stalled >= observer.patience(goal.tol) or not observer.wants_more():
            break
        cycle = Cycle(setup, index, x, quality, observer)
        run_cycle(cycle, truncation)
        cycle.finish()
        x, quality = _next_iterate(cycle, directions)
        observer.cycle(cycle, x, quality)

        iterations += cycle.size
        orthogonalizations += cycle.basis.orthogonalizations
        truncation, failure = observer.next_truncation(cycle), cycle.failure
        stalled = 0 if quality.residual < _PROGRESS * best.residual else stalled + 1
        # The zero vector is no answer: the first cycle's iterate replaces it, however poor.
        if quality.residual < best.residual or goal.is_met(quality) or best.solution == 0:
            best_x, best = x, quality
        index += 1
        del cycle  # free its basis before the next one is allocated

    outcome = failure or (Outcome.STAGNATED if stalled >= min(index, 3) else Outcome.MAX_ITERATIONS)
    if not (failure or goal.is_met(best)) and goal.is_at_floor(best_x, best):
        outcome = Outcome.PRECISION_LIMIT
    orthogonalizations += directions.orthogonalizations if directions else 0
    return _solution(setup, best_x, best, outcome, iterations, orthogonalizations)


def _next_iterate(cycle: Cycle, directions: Directions | None) -> tuple[Array, Quality]:
    goal, result = cycle.setup.goal, cycle.result
    if result is None or not all_finite(result.x):
        return cycle.x, cycle.quality
    if directions and not (result.quality and goal.is_met(result.quality)):
        x = directions.improve(cycle)
        quality = goal.assess(x)
        if quality.residual < cycle.quality.residual:
            return x, quality
        directions.forget()
    quality = cycle.assess(result)
    if quality.residual < (cycle.quality.residual if directions else math.inf) or goal.is_met(
        quality
    ):
        return result.x, quality
    return cycle.x, cycle.quality


def _solution(
    setup: Setup,
    x: Array,
    quality: Quality | None,
    outcome: Outcome,
    iterations: int,
    orthogonalizations: int,
) -> Solution:
    """Undo the scaling, and judge the vector that the caller really gets."""
    system, goal = setup.system, setup.goal
    returned = np.array(system.to_caller(x))
    if not all_finite(returned):
        returned, outcome = np.zeros(len(x)), Outcome.OVERFLOW_IN_RESIDUAL
    if quality is None or (system.from_caller(returned) != x).any():
        quality = goal.assess(system.from_caller(returned))
        outcome = outcome if outcome.step else Outcome.UNDERFLOW
    error = goal.error(quality)
    if goal.is_met(quality):
        outcome = Outcome.CONVERGED
    elif error <= goal.tol and not outcome.step:
        outcome = Outcome.SINGULAR
    relative = ratio(quality.residual, system.norm_b)
    return Solution(returned, outcome, iterations, error, relative, orthogonalizations)
