"""What an arithmetic promises about its errors: all that the a-priori bounds may use."""

import math
from dataclasses import dataclass

from fpstab.arithmetic.formats import Format


@dataclass(frozen=True)
class ErrorModel:
    """fl(a op b) = (a op b)(1 + δ) + μ with |δ| ≤ `unit` and |μ| ≤ `underflow`.

    Errors are counted in roundings; `gamma` turns a count into a relative bound.
    """

    u: float
    unit: float  # u to nearest, 2u in directed and stochastic rounding
    underflow: float
    order: str
    any_order: bool = False  # the engine may sum as it likes; `order` is then "recursive"
    fma: bool = False
    accumulator_unit: float | None = None
    format: Format | None = None  # None if only u is declared
    subnormals: bool = True

    def gamma(self, count: float) -> float:
        """γ = nu / (1 − nu), or infinity where it does not exist."""
        first_order = count * self.unit
        return first_order / (1 - first_order) if first_order < 1 else math.inf

    def entry(self, source: "ErrorModel") -> int:
        """Count the roundings of an operand that was computed in `source`."""
        if self.format is None or source.format is None:
            return 1
        exact = self.format.contains(source.format) and (self.subnormals or not source.subnormals)
        return 0 if exact else 1

    def dot(self, length: int) -> float:
        """Count the roundings that one term of an inner product can meet."""
        if self.order == "pairwise":
            count: float = 1 + math.ceil(math.log2(max(length, 1)))
        elif self.order == "compensated" and length > 1:
            count = 4 + 8 * length * (self.accumulator_unit or self.unit)
        else:
            count = length
        return self.accumulated(count)

    def accumulated(self, count: float) -> float:
        """Convert roundings in the accumulator, and the one that ends them, to the format's."""
        if self.accumulator_unit is None:
            return count
        return count * self.accumulator_unit / self.unit + 1
