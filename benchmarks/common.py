"""The shared problem, timing and tables."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import fpstab


def system(points: int = 500, *, varying: bool = False) -> tuple[Any, Any]:
    """2-D convection-diffusion with n = points², and a random b.

    Constant coefficients are stored only once, so `varying` shows what other matrices get.
    """
    A = fpstab.gallery.convection_diffusion_2d(points).A
    if varying:
        A.data *= np.random.default_rng(1).uniform(0.99, 1.01, A.nnz)
    return A, np.random.default_rng(0).standard_normal(A.shape[0])


def seconds(work: Callable[[], Any], repeats: int = 30) -> float:
    """The least wall time of several runs, which leaves out compiling and other load."""
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


def duration(time: float) -> str:
    """A time to three digits."""
    return f"{time * 1e3:.3g} ms" if time < 1 else f"{time:.3g} s"


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    """Start a Markdown table."""
    row(*cells)
    row(*["---"] * len(cells))


def comparison_header() -> None:
    """Start a table of `faster` and `at_most` rows."""
    header("Work", "Time", "Against", "Ratio", "Target")


def faster(work: str, ours: float, peer: str, theirs: float, target: float) -> None:
    """Print how many times faster we are."""
    goal = f"≥ {target:g}×" + " **missed**" * (theirs / ours < target)
    row(work, duration(ours), peer, f"{theirs / ours:.3g}× faster", goal)


def at_most(work: str, ours: float, peer: str, theirs: float, target: float) -> None:
    """Print our time as a multiple of the peer's."""
    goal = f"≤ {target:g}×" + " **missed**" * (ours / theirs > target)
    row(work, duration(ours), peer, f"{ours / theirs:.2f}× the time", goal)
