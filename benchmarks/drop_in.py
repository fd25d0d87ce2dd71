"""`sgmres` with its defaults against SciPy's gmres at its best restart, to rtol = 1e-8.

Public matrices are read from the folder that FPSTAB_TEST_DATA names.
"""

import math
import os
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

import fpstab
from benchmarks.common import duration, header, row, seconds
from fpstab import gallery

RTOL = 1e-8
MOST_PRODUCTS = 20_000  # a solver that needs more has failed
MOST_SECONDS = 60


def _problems() -> Iterator[fpstab.Problem]:
    seen = set()
    folder = os.environ.get("FPSTAB_TEST_DATA")
    for path in sorted(Path(folder, "matrices").iterdir()) if folder else ():
        try:
            with warnings.catch_warnings(action="ignore"):
                problem = fpstab.read_problem(path)
        except fpstab.InputError:  # complex, or a vector
            continue
        if problem.name not in seen:
            seen.add(problem.name)
            yield problem
    yield gallery.convection_diffusion_2d(300)
    yield gallery.convection_diffusion_3d(60)
    yield gallery.reaction_diffusion(128)


def _run(solver: Callable[..., Any], A: Any, b: Any, patience: float) -> tuple[float, float]:
    """Count the products, then time the solve on the matrix itself. Infinite if it fails."""
    products, start = 0, time.perf_counter()

    def multiply(x: np.ndarray) -> np.ndarray:
        nonlocal products
        products += 1
        if products > MOST_PRODUCTS or time.perf_counter() - start > patience:
            raise TimeoutError
        return A @ x

    try:
        x, _ = solver(LinearOperator(A.shape, multiply, dtype=float), b, rtol=RTOL)
    except TimeoutError:
        return math.inf, math.inf
    if not np.linalg.norm(b - A @ x) <= RTOL * np.linalg.norm(b):
        return math.inf, math.inf
    return products, seconds(
        partial(solver, A, b, rtol=RTOL), 2 if time.perf_counter() - start > 1 else 5
    )


def _show(value: float, form: Callable[[float], str] = str) -> str:
    return "fails" if math.isinf(value) else form(value)


def main() -> None:
    """Print a row for each problem, and the geometric means over those that both solve."""
    header(
        "Matrix",
        "n",
        "Products at m = 50: SciPy",
        "sgmres",
        "Best time: SciPy",
        "sgmres",
        "Faster by",
    )
    speedups, savings = [], []
    for problem in _problems():
        A = problem.A
        b = np.random.default_rng(0).standard_normal(A.shape[0])
        theirs = {m: _run(partial(gmres, restart=m), A, b, MOST_SECONDS) for m in (20, 50, 200)}
        best = min(time for _, time in theirs.values())
        products, _ = _run(partial(fpstab.sgmres, restart=50), A, b, MOST_SECONDS)
        _, ours = _run(fpstab.sgmres, A, b, MOST_SECONDS)
        if math.isfinite(theirs[50][0]):
            savings.append(products / theirs[50][0])
        if both := math.isfinite(best + ours):
            speedups.append(best / ours)
        counts = _show(theirs[50][0]), _show(products)
        times = _show(best, duration), _show(ours, duration)
        row(problem.name, len(b), *counts, *times, f"{best / ours:.2g}×" if both else "")
    means = [statistics.geometric_mean(values) for values in (savings, speedups)]
    row("Geometric mean", "", "1", f"{means[0]:.2f}", "", "", f"{means[1]:.2g}× (target ≥ 3×)")
