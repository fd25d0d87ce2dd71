"""min ‖g − Cy‖ by a Householder QR that grows a column at a time."""

import math

from fpstab.arithmetic.engine import Engine
from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.values import Array, ratio


class HouseholderQR:
    """C = Q[T; 0], with Q the product of the reflectors I − τⱼvⱼvⱼᵀ."""

    def __init__(self, engine: Engine, rows: int, capacity: int) -> None:
        self.engine = engine
        self.size = 0
        self.reflectors = engine.zeros((capacity, rows))  # vⱼ as row j; τⱼ = 0 is no reflection
        self.taus = engine.zeros(capacity)
        self.triangle = engine.zeros((capacity, capacity))

    def transform(self, x: Array, first: int = 0) -> Array:
        """Apply the reflectors from `first` on to x: Qᵀx, if that is all of them."""
        return self.engine.reflect(self.reflectors, self.taus, range(first, self.size), x)

    def append(self, column: Array) -> None:
        """Factor one more column."""
        e, k = self.engine, self.size
        c = self.transform(e.round(column))
        self.taus[k], c[k] = e.reflector(c[k:], self.reflectors[k, k:])
        self.triangle[: k + 1, k] = c[: k + 1]
        self.size += 1

    def solve(self, g: Array) -> Array:
        """Solve min ‖g − Cy‖."""
        transformed = self.transform(self.engine.round(g))
        return self.engine.back_substitute(self.triangle, transformed[: self.size])


class LeastSquares:
    """A problem with a fixed g, whose residual is known after every column."""

    def __init__(self, engine: Engine, g: Array, capacity: int, *, recording: bool) -> None:
        self.qr = HouseholderQR(engine, len(g), capacity)
        self.g = g
        self.transformed = engine.round(g)  # Qᵀg
        self.residuals = [norm(self.transformed)]
        self.column_norms: list[float] = []
        self.columns: list[Array] = []  # these two only when recording
        self.transformed_after: list[Array] = [self.transformed]
        self._recording = recording
        self._least_sine = 1.0

    @property
    def size(self) -> int:
        """The number of columns."""
        return self.qr.size

    def append(self, column: Array, u: float) -> str | None:
        """Add a column that was computed to a roundoff of u, or say why it cannot be used."""
        k = self.size
        self.qr.append(column)
        transformed = self.qr.transform(self.transformed, first=k)
        length, residual = norm(self.qr.triangle[: k + 1, k]), norm(transformed[k + 1 :])
        sine = ratio(abs(float(self.qr.triangle[k, k])), length)
        if not math.isfinite(length + residual + float(transformed[k])):
            self.qr.size = k
            return "overflow"
        # A basis that decays gradually is the paper's subject, and goes on. A column that falls
        # into the span of the others at once means that the Krylov space is exhausted.
        if sine <= min(32 * u, math.sqrt(u) * self._least_sine / 8):
            self.qr.size = k
            return "dependent"
        self._least_sine = min(self._least_sine, sine)
        self.transformed = transformed
        self.residuals.append(residual)
        self.column_norms.append(length)
        if self._recording:
            self.columns.append(column)
            self.transformed_after.append(transformed)
        return None

    def solve(self, engine: Engine, k: int) -> Array:
        """Compute y for the first k columns."""
        return engine.back_substitute(self.qr.triangle, self.transformed[:k])
