"""Norms for monitoring and measuring: fp64, safe from overflow, the same on any thread count."""

import math
from typing import Any

import numpy as np

from fpstab.arithmetic.kernels.narrow import Native
from fpstab.arithmetic.kernels.sums import PAIRWISE, dot
from fpstab.arithmetic.values import exponent_of, shifted

_NATIVE = Native()


def norm(x: Any) -> float:
    """The 2-norm of a vector, or the Frobenius norm of a matrix."""
    flat = np.ascontiguousarray(x, dtype=np.float64).ravel()
    if len(flat) == 0:
        return 0.0
    squares = dot(_NATIVE, PAIRWISE, flat, flat, 0)[0]
    if 1e-270 < squares < math.inf:
        return math.sqrt(squares)
    exponent = exponent_of(float(np.abs(flat).max()))
    flat = shifted(flat, -exponent)
    return float(shifted(math.sqrt(dot(_NATIVE, PAIRWISE, flat, flat, 0)[0]), exponent))


def row_norms(rows: Any) -> np.ndarray:
    """The 2-norm of each row."""
    return np.array([norm(row) for row in rows])
