"""A linear system with its name."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Problem:
    """A linear system, as read from a file or generated.

    Attributes
    ----------
    A : scipy.sparse.csr_array
        The square matrix, in float64.
    b : numpy.ndarray or None
        The right-hand side, if the source has one.
    name : str
        A short name for reports.
    """

    A: sparse.csr_array
    b: NDArray[np.float64] | None
    name: str
