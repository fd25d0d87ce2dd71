"""Preconditioners: what the user names or passes, as a chain of maps that applies M⁻¹."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from fpstab.arithmetic.engine import Engine
from fpstab.arithmetic.values import Array, exponent_of
from fpstab.errors import InputError
from fpstab.krylov import scaling
from fpstab.krylov.factorizations import ilu0, ilut
from fpstab.krylov.maps import Opaque, Permutation, Product, Substitution, is_operator
from fpstab.krylov.system import System
from fpstab.problems.validation import as_matrix

Stage = Substitution | Permutation | Product | Opaque


@dataclass(frozen=True)
class Preconditioner:
    """M⁻¹ as stages applied in order. With no stage it is the identity, and rounds nothing."""

    stages: tuple[Stage, ...] = ()
    shift: int = 0  # the stages invert 2^−shift times the M of the caller's system

    @property
    def is_opaque(self) -> bool:
        """Whether it is an operator, for which no reference exists."""
        return any(isinstance(stage, Opaque) for stage in self.stages)

    def apply(self, engine: Engine, x: Array) -> Array:
        """Compute M⁻¹x."""
        for stage in self.stages:
            x = stage.apply(engine, x)
        return x


def build_pair(
    left: Any, right: Any, system: System, room: scaling.Range
) -> tuple[Preconditioner, Preconditioner]:
    """Build M_L and M_R. Those that the user passes follow an equilibration of A."""
    rows, columns = system.row_shift, system.column_shift
    if not np.ndim(rows):
        rows = 0
    return (
        _build(left, "left", system, room, rows, columns if right is None else 0),
        _build(right, "right", system, room, rows if left is None else 0, columns),
    )


def _build(
    given: Any, side: str, system: System, room: scaling.Range, rows: Any, columns: Any
) -> Preconditioner:
    if given is None:
        return Preconditioner()
    shift = 0
    if isinstance(given, str):
        stages = _stages(_factorize(given, system), side, system.n)
        shift = 0 if np.ndim(system.row_shift) else system.row_shift
    else:
        stages = _stages(given, side, system.n)
        if np.ndim(rows):
            stages.insert(0, _diagonal(-rows))
        if np.ndim(columns):
            stages.append(_diagonal(-columns))
    # A multiple of M gives the same iterates, so each stage can be brought into range alone.
    for i, stage in enumerate(stages):
        stages[i], excess = _into_range(stage, system.n, room)
        shift += excess
    return Preconditioner(tuple(stages), shift)


def _factorize(name: str, system: System) -> Any:
    if not isinstance(system.A, Product):
        raise InputError(f"the preconditioner {name!r} needs the entries of A, not an operator")
    A = system.A.matrix.csr
    if name != "jacobi":
        return ilu0(A) if name == "ilu0" else ilut(A)
    if not A.diagonal().all():
        row = np.flatnonzero(A.diagonal() == 0)[0]
        raise InputError(f"'jacobi' meets a zero on the diagonal in row {row} (from 0); try 'ilut'")
    return [sparse.diags_array(A.diagonal())]


def _stages(given: Any, side: str, n: int) -> list[Stage]:
    if hasattr(given, "shape") and tuple(given.shape) != (n, n):
        raise InputError(f"{side} must be {n} x {n} to match A, but its shape is {given.shape}")
    if isinstance(given, SuperLU):  # P_r A P_c = LU
        triangles = [_triangle(factor, side, n) for factor in (given.L, given.U)]
        return [Permutation(np.argsort(given.perm_r)), *triangles, Permutation(given.perm_c)]
    if isinstance(given, list | tuple):
        if not given:
            raise InputError(f"{side} is an empty list of factors")
        return [_triangle(factor, f"{side}[{i}]", n) for i, factor in enumerate(given)]
    if is_operator(given) or callable(given):
        return [Opaque(getattr(given, "matvec", given), side)]
    return [Product(as_matrix(given, side))]


def _triangle(factor: Any, name: str, n: int) -> Substitution:
    matrix = as_matrix(factor, name)
    if matrix.shape != (n, n):
        raise InputError(f"{name} must be {n} x {n} to match A, but its shape is {matrix.shape}")
    entries = matrix.tocoo()
    lower = bool((entries.col <= entries.row).all())
    if not lower and (entries.col < entries.row).any():
        raise InputError(f"the factor {name} is not triangular")
    if not matrix.diagonal().all():
        row = np.flatnonzero(matrix.diagonal() == 0)[0]
        raise InputError(f"the factor {name} is singular: a zero pivot in row {row} (from 0)")
    return Substitution(matrix, lower)


def _diagonal(exponents: Array) -> Substitution:
    return Substitution(as_matrix(sparse.diags_array(np.ldexp(1.0, exponents))), lower=True)


def _into_range(stage: Stage, n: int, room: scaling.Range) -> tuple[Stage, int]:
    """Give a stage a gain near 1, if it needs that. Return how far its factor of M shrank."""
    if isinstance(stage, Substitution):
        pivots = np.frexp(stage.matrix.csr.diagonal())[1] - 1
        excess = room.excess(int(pivots.min() + pivots.max()) // 2, unit=True)
        return Substitution(scaling.scaled(stage.matrix.csr, -excess, 0), stage.lower), excess
    if isinstance(stage, Product):
        excess = room.excess_of(stage.matrix.csr, unit=True)
        return Product(scaling.scaled(stage.matrix.csr, -excess, 0)), -excess
    if isinstance(stage, Opaque) and room.is_enabled:
        stage.shift = -room.excess(exponent_of(stage.gain(n)), unit=True)
        return stage, stage.shift
    return stage, 0
