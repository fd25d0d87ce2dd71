"""Each step's perturbation: its computed result minus the exact result on its computed inputs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpstab.analysis.record import Record
from fpstab.arithmetic.norms import norm
from fpstab.arithmetic.reference import Reference, difference
from fpstab.arithmetic.values import Array, shifted, to_float
from fpstab.krylov.maps import Opaque


@dataclass(frozen=True)
class Columns:
    """A perturbation that is measured column by column, and need not be stored."""

    norms: Array
    exact_norms: Array
    weighted: Array  # the sum of its columns, each times a weight
    stored: Array | None


class Exact:
    """A record's maps in the reference. What an opaque operator would return is NaN."""

    def __init__(self, record: Record, reference: Reference) -> None:
        self.record = record
        self.reference = reference

    def A(self, x: Array) -> Array:
        """Compute Ax."""
        if isinstance(self.record.A, Opaque):
            return np.full(len(x), math.nan)
        return self.record.A.apply(self.reference, x)

    def left(self, x: Array) -> Array:
        """Compute M_L⁻¹x."""
        if self.record.left.is_opaque:
            return np.full(len(x), math.nan)
        return self.record.left.apply(self.reference, x)

    def S(self, x: Array) -> Array:
        """Compute Sx."""
        assert self.record.S
        return self.record.S.apply(self.reference, x)

    def combination(self, vectors: Array, y: Array) -> Array:
        """Compute Σ yⱼ·vectors[j]."""
        return self.reference.combine(vectors, [y])[0]

    def minus(self, a: Array, b: Array) -> Array:
        """Compute a − b, and round it to float64."""
        return difference(self.reference, a, b)

    def columns(
        self, computed: Array, inputs: Array, exact: Callable[[Array], Array], keep: bool
    ) -> Columns:
        """Compare each computed column with the exact image of its input."""
        y = self.record.y
        weights = np.full(len(computed), math.nan) if y is None else to_float(y)
        norms, exact_norms = np.empty((2, len(computed)))
        weighted = np.zeros(len(computed[0]))
        stored = np.empty((len(computed), len(weighted))) if keep else None
        for j, (column, given) in enumerate(zip(computed, inputs, strict=True)):
            error = self.minus(column, exact(given))
            norms[j], exact_norms[j] = norm(error), norm(to_float(column) - error)
            weighted += weights[j] * error
            if stored is not None:
                stored[j] = error
        return Columns(norms, exact_norms, weighted, stored)

    def relation_error(self) -> Array:
        """The part of b̂ − Ŵŷ that lies outside the basis: (b̂ − βB₁) − (Ŵ − BH)ŷ."""
        record, reference = self.record, self.reference
        if record.relation is None or record.W is None or record.y is None:
            return np.full(record.n, math.nan)
        B = record.relation.B[: record.k + 1]
        # A sketched cycle leaves its last product out of the basis. GMRES has its coordinates,
        # even if nothing was left of it to make a column.
        q = len(B) - 1 if record.is_sketched else record.k
        H = record.relation.H[: len(B), : q + 1]
        rest, coordinates = record.rhs, np.ascontiguousarray(H[:, 0])
        if q:
            rest = reference.subtract(rest, self.combination(record.W[:q], record.y[:q]))
            coordinates = reference.subtract(
                coordinates, self.combination(H[:, 1:].T, record.y[:q])
            )
        return self.minus(rest, self.combination(B, coordinates))

    def refinement(self) -> tuple[Array, Array, Array]:
        """The true residuals before and after the cycle, and what rounding added around it."""
        record, reference = self.record, self.reference
        if record.refinement is None or record.d is None:
            return (np.full(record.n, math.nan),) * 3
        step = record.refinement
        before, after = (reference.subtract(step.b, self.A(x)) for x in (step.before, step.after))
        dr = self.minus(shifted(record.r, step.shift), before)
        dx = self.minus(step.after, reference.add(step.before, shifted(record.d, step.shift)))
        added = reference.lower(reference.add(dr, self.A(dx)))
        vectors = reference.lower(before), reference.lower(after), added
        return tuple(shifted(vector, -step.shift) for vector in vectors)
