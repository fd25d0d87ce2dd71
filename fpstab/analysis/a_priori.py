"""A-priori bounds on the five ε, from each step's error model. docs/checks.md derives them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpstab.analysis.measure import Measurements
from fpstab.arithmetic.formats import FP64
from fpstab.arithmetic.model import ErrorModel
from fpstab.arithmetic.norms import norm, row_norms
from fpstab.arithmetic.values import Array, ratio, to_float
from fpstab.krylov.maps import Product, Substitution
from fpstab.krylov.sketches import DenseSketch, Hadamard, SparseSketch

Gamma = Callable[[ErrorModel, float], float]
STORED = ErrorModel(FP64.u, FP64.u, 0.0, "recursive", format=FP64)  # A, S and M are float64


@dataclass(frozen=True)
class Bound:
    """What is known of an ε before it is measured."""

    u: float
    worst: float
    probable: float


def bound_for(key: str, m: Measurements) -> Bound:
    """Bound one of the five ε."""
    formula = _FORMULAS[key]
    u = max(m.record.models[step].u for step in m.record.steps_of(key))
    probable = formula(m, lambda model, count: math.sqrt(count) * model.unit)
    return Bound(u, formula(m, ErrorModel.gamma), probable)


def sketched_vectors(m: Measurements) -> list[Array]:
    """b̂ and the columns of Ŵ, as far as their sketches were measured."""
    assert m.exact_sketch_norms is not None
    return [m.record.rhs, *(() if m.record.W is None else m.record.W)][: len(m.exact_sketch_norms)]


def left_roundings(m: Measurements) -> float:
    """Count the roundings that the entries of all stages of M_L meet."""
    model, count = m.record.models["precond"], 0.0
    for stage in m.record.left.stages:
        if isinstance(stage, Substitution):
            count += model.entry(STORED) + max(model.dot(stage.matrix.longest_row - 1), 2)
        elif isinstance(stage, Product):
            count += model.entry(STORED) + model.dot(stage.matrix.longest_row)
    return count


def _source_of_Z(m: Measurements) -> ErrorModel:
    return m.record.models["precond" if m.record.has_right else "basis"]


def _source_of_r(m: Measurements) -> ErrorModel:
    return m.record.models["residual"] if m.record.is_r_computed else STORED


def _left_solve(m: Measurements, gamma: Gamma, source: ErrorModel) -> float:
    """The error of applying M_L⁻¹ to x, relative to ‖M_L⁻¹‖‖x‖."""
    model, count = m.record.models["precond"], left_roundings(m)
    if not m.record.left.stages:
        return 0.0
    if not m.left.is_solved:
        return gamma(model, count + model.entry(source)) * m.left.amplification
    theta = gamma(model, count) * m.left.amplification
    if theta >= 1:
        return math.inf
    return (gamma(model, model.entry(source)) + theta) / (1 - theta)


def _eps_b(m: Measurements, gamma: Gamma) -> float:
    return _left_solve(m, gamma, _source_of_r(m))


def _eps_W(m: Measurements, gamma: Gamma) -> float:
    record, model = m.record, m.record.models["product"]
    if not isinstance(record.A, Product) or record.Z is None:
        return math.nan
    length = record.A.matrix.longest_row
    product = gamma(model, model.entry(STORED) + model.entry(_source_of_Z(m)) + model.dot(length))
    solve = _left_solve(m, gamma, model)
    return product + (solve and solve * (1 + product))


def _eps_S(m: Measurements, gamma: Gamma) -> float:
    record, model, S = m.record, m.record.models["sketch"], m.record.S
    if S is None or m.exact_sketch_norms is None:
        return math.nan
    sources = [record.models["product"], _source_of_r(m)]
    count: float = max(
        map(model.entry, [record.models["precond"]] if record.left.stages else sources)
    )
    vectors = sketched_vectors(m)
    if isinstance(S, Hadamard):
        count += model.accumulated(S.padded.bit_length() - 1) + model.entry(STORED) + 1
        reach = math.sqrt(S.padded) * S.scale * row_norms(vectors)
    elif isinstance(S, SparseSketch | DenseSketch):
        if isinstance(S, SparseSketch):
            magnitudes, length = abs(S.product.matrix.csr), S.product.matrix.longest_row
        else:
            magnitudes, length = np.abs(S.columns.T), record.n
        count += model.entry(STORED) + model.dot(length)
        reach = np.array([norm(magnitudes @ np.abs(to_float(v))) for v in vectors])
    else:
        reach = row_norms(vectors)
    amplification = max(map(ratio, reach, m.exact_sketch_norms))
    return count and amplification and gamma(model, count) * amplification


def _eps_sls(m: Measurements, gamma: Gamma) -> float:
    record, model, k = m.record, m.record.models["lsq"], m.record.k
    if record.C is None or record.g is None:
        return math.nan
    reflection = 5 * model.dot(len(record.g)) + 29 - 2 * model.fma
    source = record.models["sketch" if record.is_sketched else "basis"]
    return gamma(model, model.entry(source) + k * reflection + max(model.dot(k - 1), 2))


def _eps_x(m: Measurements, gamma: Gamma) -> float:
    record, model, k = m.record, m.record.models["update"], m.record.k
    if m.Z is None:
        return math.nan
    count = model.entry(_source_of_Z(m)) + model.entry(record.models["lsq"]) + model.dot(k)
    return math.sqrt(k) * gamma(model, count)


_FORMULAS = {"W": _eps_W, "b": _eps_b, "S": _eps_S, "sls": _eps_sls, "x": _eps_x}
