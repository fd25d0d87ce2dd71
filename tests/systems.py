"""Small systems that many tests share."""

import numpy as np

from fpstab import gallery

T = np.array([[4.0, 1, 0], [2, 5, 1], [0, 1, 3]])
T_B = np.array([2.0, -5, 7])
T_X = np.array([1.0, -2, 3])
U64 = 2.0**-53


def with_rhs(A, seed=0):
    return A, np.random.default_rng(seed).standard_normal(A.shape[0])


def easy(points=12, seed=0):
    """κ ≈ 5: one cycle of 50 iterations converges to the roundoff of fp64."""
    return with_rhs(gallery.convection_diffusion_2d(points, shift=2).A, seed)


def uneven(points=6, seed=0):
    """The same with entries that no narrow format holds, and a diagonal that varies."""
    A, b = easy(points, seed)
    A.data *= np.random.default_rng(seed).uniform(0.8, 1.2, A.nnz)
    return A, b


def check(report, name, cycle=0):
    return next(entry for entry in report.cycles[cycle].checks if entry.name == name)


def relative_residual(A, b, x):
    return np.linalg.norm(b - A @ x) / np.linalg.norm(b)
