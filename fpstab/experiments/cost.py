"""The cost model: each step's arithmetic operations, times the bits of its format."""

import math
from typing import Any

from fpstab.arithmetic.formats import parse_format
from fpstab.arithmetic.precision import Precision
from fpstab.arithmetic.steps import STEPS
from fpstab.arithmetic.values import Array
from fpstab.krylov.cycle import Cycle, Observer
from fpstab.krylov.flexible import most_directions
from fpstab.krylov.goal import Quality
from fpstab.krylov.maps import Opaque, Permutation
from fpstab.krylov.sketches import Hadamard, Sketch, SparseSketch

_MP_EXPONENT_BITS = 11


def bits_of(precision: Precision) -> int:
    """Sign, exponent and fraction. An mpmath format is given the exponent of fp64."""
    format = parse_format(precision.format)
    return format.precision + (format.exponent_bits or _MP_EXPONENT_BITS)


class Meter(Observer):
    """Counts the operations of a solve, and ends it after the cycle that exceeds `most`."""

    def __init__(self, bits: dict[str, int], most: float = math.inf) -> None:
        super().__init__()
        self._bits, self._most = bits, most
        self.operations = dict.fromkeys(STEPS, 0.0)

    @property
    def cost(self) -> float:
        """Bit operations so far."""
        return sum(self._bits[step] * count for step, count in self.operations.items())

    def cycle(self, cycle: Cycle, x: Array, quality: Quality) -> None:
        """Add a cycle's operations."""
        for step, count in _operations(cycle).items():
            self.operations[step] += count

    def wants_more(self) -> bool:
        """Whether the solve can still cost less than `most`."""
        return self.cost <= self._most


def _operations(cycle: Cycle) -> dict[str, float]:
    """The leading terms for k iterations. Tests for convergence are not counted."""
    setup, options = cycle.setup, cycle.setup.options
    n, s, k = setup.system.n, setup.rows, cycle.size
    product = _of_map(setup.system.A, n)
    left, right = (sum(_of_map(stage, n) for stage in M.stages) for M in (setup.left, setup.right))
    is_sketched = cycle.sketch is not None
    sketches = k + 1 + k * (options.adaptive or options.basis == "rgs")
    own_qr = 4 * s * k * k if is_sketched and options.basis in ("select", "rgs") else 0
    outer = product + n * (6 * min(cycle.index, most_directions(n)) + 8)
    return {
        "residual": product + 2 * n + outer * (options.method == "fgmres"),
        "basis": 4 * n * cycle.basis.orthogonalizations + 3 * n * k + own_qr,
        "precond": left * (k + 1) + right * k,
        "product": product * k,
        "sketch": _of_sketch(cycle.sketch, n) * sketches if cycle.sketch else 0,
        "lsq": (2 * s if is_sketched else 4) * k * k + k * k,
        "update": 2 * n * k,
    }


def _of_map(stage: Any, n: int) -> int:
    if isinstance(stage, Permutation):
        return 0
    return 2 * (n if isinstance(stage, Opaque) else stage.matrix.csr.nnz)


def _of_sketch(sketch: Sketch, n: int) -> float:
    if isinstance(sketch, Hadamard):
        return sketch.padded * math.log2(sketch.padded)
    if isinstance(sketch, SparseSketch):
        return 2 * len(sketch.data)
    return 2 * sketch.columns.size if hasattr(sketch, "columns") else n  # or it only rounds
