"""A-priori bounds on the five ε, from each step's error model. docs/checks.md derives them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpstab.analysis.measure import Measurements
from fpstab.arithmetic.formats import FP64
from fpstab.arithmetic.kernels.narrow import OVERFLOW, UNDERFLOW
from fpstab.arithmetic.model import ErrorModel
from fpstab.arithmetic.norms import norm, row_norms
from fpstab.arithmetic.values import ratio, to_float
from fpstab.krylov.maps import Product, Substitution
from fpstab.krylov.sketches import DenseSketch, Hadamard, SparseSketch

Gamma = Callable[[ErrorModel, float], float]
STORED = ErrorModel(FP64.u, FP64.u, 0.0, "recursive", format=FP64)  # A, S and M are float64
_OPERATIONS_PER_TERM = 10  # absolute errors that a term of a sum can bring, in any order


@dataclass(frozen=True)
class Bound:
    """What is known of an ε before it is measured."""

    u: float
    worst: float
    probable: float
    range_allowance: float  # what the overflow or underflow that occurred could add
    range_fault: str


def bound_for(key: str, m: Measurements) -> Bound:
    """Bound one of the five ε."""
    record = m.record
    formula, steps = _FORMULAS[key]
    if key == "W" and record.left.stages:
        steps = ("product", "precond")
    u = max(record.models[step].u for step in steps)
    worst, allowance = formula(m, ErrorModel.gamma)
    probable, _ = formula(m, lambda model, count: math.sqrt(count) * model.unit)

    flags = {step: record.flags[step] for step in steps}
    for step, raised in flags.items():
        if (raised or 0) & OVERFLOW:
            return Bound(u, worst, probable, math.inf, f"overflow in the {step} step")
    if (flags.get("precond") or 0) & UNDERFLOW:  # a solve can amplify it without a useful limit
        return Bound(u, worst, probable, math.inf, "underflow in the precond step")
    raised = flags[steps[0]]
    if raised is None or raised & UNDERFLOW:
        fault = f"{'possible ' * (raised is None)}underflow in the {steps[0]} step"
        return Bound(u, worst, probable, (1 + worst) * allowance, fault)
    return Bound(u, worst, probable, 0.0, "")


def _product_underflow(model: ErrorModel, rows: int, length: int, matrix: float, x: float) -> float:
    """The absolute error of a matrix-vector product, from the norms of its operands."""
    terms = math.sqrt(length) * (matrix + math.sqrt(rows) * x)
    return model.underflow * (terms + _OPERATIONS_PER_TERM * length * math.sqrt(rows))


def _source_of_Z(m: Measurements) -> ErrorModel:
    return m.record.models["precond" if m.record.has_right else "basis"]


def _source_of_r(m: Measurements) -> ErrorModel:
    return m.record.models["residual"] if m.record.is_r_computed else STORED


def _left_solve(m: Measurements, gamma: Gamma, source: ErrorModel) -> float:
    """The error of applying M_L⁻¹ to x, relative to ‖M_L⁻¹‖‖x‖."""
    model = m.record.models["precond"]
    if not m.record.left.stages:
        return 0.0
    count = 0.0
    for stage in m.record.left.stages:
        if isinstance(stage, Substitution):
            count += model.entry(STORED) + max(model.dot(stage.matrix.longest_row - 1), 2)
        elif isinstance(stage, Product):
            count += model.entry(STORED) + model.dot(stage.matrix.longest_row)
    if not m.left.is_solved:
        return gamma(model, count + model.entry(source)) * m.left.amplification
    theta = gamma(model, count) * m.left.amplification
    if theta >= 1:
        return math.inf
    return (gamma(model, model.entry(source)) + theta) / (1 - theta)


def _eps_b(m: Measurements, gamma: Gamma) -> tuple[float, float]:
    return _left_solve(m, gamma, _source_of_r(m)), 0.0


def _eps_W(m: Measurements, gamma: Gamma) -> tuple[float, float]:
    record, model = m.record, m.record.models["product"]
    if not isinstance(record.A, Product) or record.Z is None:
        return math.nan, 0.0
    length = record.A.matrix.longest_row
    product = gamma(model, model.entry(STORED) + model.entry(_source_of_Z(m)) + model.dot(length))
    solve = _left_solve(m, gamma, model)
    z = norm(record.Z) / math.sqrt(record.k)
    absolute = _product_underflow(model, record.n, length, record.norm_A, z)
    return product + (solve and solve * (1 + product)), ratio(absolute, record.norm_A * z)


def _eps_S(m: Measurements, gamma: Gamma) -> tuple[float, float]:
    record, model, S = m.record, m.record.models["sketch"], m.record.S
    if S is None or m.exact_sketch_norms is None:
        return math.nan, 0.0
    sources = [record.models["product"], _source_of_r(m)]
    count: float = max(
        map(model.entry, [record.models["precond"]] if record.left.stages else sources)
    )
    vectors = [record.rhs, *(() if record.W is None else record.W)][: len(m.exact_sketch_norms)]
    sizes, rows = row_norms(vectors), S.shape[0]

    if isinstance(S, Hadamard):
        levels = S.padded.bit_length() - 1
        count += model.accumulated(levels) + model.entry(STORED) + 1
        reach = math.sqrt(S.padded) * S.scale * sizes
        spread = 2 * S.scale * S.padded * (levels + 1) + math.sqrt(rows)
        absolute = model.underflow * (spread + math.sqrt(S.padded) * sizes)
    elif isinstance(S, SparseSketch | DenseSketch):
        if isinstance(S, SparseSketch):
            magnitudes, length = abs(S.product.matrix.csr), S.product.matrix.longest_row
        else:
            magnitudes, length = np.abs(S.columns.T), record.n
        count += model.entry(STORED) + model.dot(length)
        reach = np.array([norm(magnitudes @ np.abs(to_float(v))) for v in vectors])
        entries = norm(S.data if isinstance(S, SparseSketch) else S.columns)
        absolute = np.array([_product_underflow(model, rows, length, entries, x) for x in sizes])
    else:
        reach, absolute = sizes, np.full(len(sizes), model.underflow * math.sqrt(rows))
    amplification = max(map(ratio, reach, m.exact_sketch_norms))
    allowance = max(map(ratio, absolute, m.exact_sketch_norms))
    return count and gamma(model, count) * amplification, allowance


def _eps_sls(m: Measurements, gamma: Gamma) -> tuple[float, float]:
    record, model, k = m.record, m.record.models["lsq"], m.record.k
    if record.C is None or record.g is None:
        return math.nan, 0.0
    rows = len(record.g)
    reflection = 5 * model.dot(rows) + 29 - 2 * model.fma
    source = record.models["sketch" if record.is_sketched else "basis"]
    count = model.entry(source) + k * reflection + max(model.dot(k - 1), 2)

    sizes = np.append(row_norms(record.C), norm(record.g))
    pivots = (
        np.abs(to_float(np.diag(record.factorization.triangle))) if record.factorization else sizes
    )
    per_reflection = 4 * rows * ratio(1, sizes.min()) + 2 * rows + ratio(2, pivots.min())
    solve = math.sqrt(k) * ratio(k + sizes.max(), sizes[-1])
    return gamma(model, count), _OPERATIONS_PER_TERM * model.underflow * (
        k * per_reflection + solve
    )


def _eps_x(m: Measurements, gamma: Gamma) -> tuple[float, float]:
    record, model, k = m.record, m.record.models["update"], m.record.k
    if m.Z is None:
        return math.nan, 0.0
    count = model.entry(_source_of_Z(m)) + model.entry(record.models["lsq"]) + model.dot(k)
    absolute = _product_underflow(model, record.n, k, norm(m.Z.R), m.norm_y)
    return math.sqrt(k) * gamma(model, count), ratio(absolute, m.Z.sigma_max * m.norm_y)


_FORMULAS: dict[str, tuple[Callable[..., tuple[float, float]], tuple[str, ...]]] = {
    "W": (_eps_W, ("product",)),
    "b": (_eps_b, ("precond",)),
    "S": (_eps_S, ("sketch",)),
    "sls": (_eps_sls, ("lsq",)),
    "x": (_eps_x, ("update",)),
}
