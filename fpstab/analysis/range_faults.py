"""Whether overflow or underflow explains an excess. docs/checks.md derives the allowances."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from fpstab.analysis.a_priori import left_roundings, sketched_vectors
from fpstab.analysis.measure import Measurements
from fpstab.analysis.preconditioning import norm_bound
from fpstab.analysis.verdicts import exceeds
from fpstab.arithmetic.kernels.narrow import OVERFLOW, UNDERFLOW
from fpstab.arithmetic.model import ErrorModel
from fpstab.arithmetic.norms import norm, row_norms
from fpstab.arithmetic.values import Array, ratio, shifted, to_float
from fpstab.krylov.maps import Product, Substitution
from fpstab.krylov.sketches import DenseSketch, Hadamard, SparseSketch

Figures = float | Array  # a sketched vector has its own, so that a tiny one excuses no other


def eps_excuse(key: str, m: Measurements, measured: float, limit: float) -> str:
    """Say which fault explains an ε above `limit`, if any."""

    def allowed(steps: list[str]) -> Figures:
        added: Figures = 0.0  # each step's errors pass through the next, and through the roundings
        for step in steps:
            added += (1 + added) * _ALLOWANCES[key, step](m)
        return limit + (1 + limit) * added

    flags = {step: m.record.flags[step] for step in m.record.steps_of(key)}
    return _excuse(flags, m.sketch_errors if key == "S" else measured, allowed)


def restart_excuse(m: Measurements, reduction: float, limit: float) -> str:
    """The same for the reduction of the residual, whose floor underflow can raise."""
    record, model, step = m.record, m.record.models["residual"], m.record.refinement
    if step is None or not isinstance(record.A, Product):
        return ""
    length = record.A.matrix.longest_row
    added = _product(model, record.n, length, record.norm_A, norm(step.before))
    added += 2 * model.underflow * math.sqrt(record.n) * (1 + record.norm_A)
    added *= 1 + model.gamma(model.dot(length) + 2)
    allowed = limit + ratio(float(shifted(np.float64(added), -step.shift)), m.residual_before)
    return _excuse({"residual": record.flags["residual"]}, reduction, lambda _: allowed)


def _excuse(
    flags: Mapping[str, int | None], measured: Figures, allowed: Callable[[list[str]], Figures]
) -> str:
    for step, raised in flags.items():
        if (raised or 0) & OVERFLOW:
            return f"overflow in the {step} step explains the excess"
    steps = [step for step, raised in flags.items() if raised is None or raised & UNDERFLOW]
    if not steps or exceeds(measured, allowed(steps)):
        return ""
    step = next((step for step in steps if not exceeds(measured, allowed([step]))), steps[-1])
    return f"{'possible ' * (flags[step] is None)}underflow in the {step} step explains the excess"


def _sums_underflow(model: ErrorModel) -> bool:
    """With subnormal numbers, a sum that is too small to be normal is exact."""
    return not model.subnormals or model.format is None


def _per_term(model: ErrorModel) -> int:
    """A term's product, its four sums in Kahan's method, and the rounding of an accumulator."""
    return 2 + 4 * _sums_underflow(model)


def _product(model: ErrorModel, rows: int, length: int, matrix: float, x: float) -> float:
    """The absolute error of a matrix-vector product, from the norms of its operands."""
    operands = math.sqrt(length) * (matrix + math.sqrt(rows) * x)
    operations = (_per_term(model) + model.underflow) * length * math.sqrt(rows)
    return model.underflow * (operands + operations)


def _mean_column(m: Measurements) -> float:
    return norm(m.record.Z) / math.sqrt(m.record.k)


def _in_product(m: Measurements) -> float:
    record, z = m.record, _mean_column(m)
    assert isinstance(record.A, Product)
    length = record.A.matrix.longest_row
    absolute = _product(record.models["product"], record.n, length, record.norm_A, z)
    return ratio(absolute, record.norm_A * z)


def _in_left(m: Measurements, size: float) -> float:
    """What underflow adds to M_L⁻¹x, relative to ‖M_L⁻¹‖ times `size` ≥ ‖x‖."""
    stages = [stage for stage in m.record.left.stages if isinstance(stage, Product | Substitution)]
    return (_in_solves if m.left.is_solved else _in_multiplications)(m, stages, size)


def _in_solves(m: Measurements, stages: list[Product | Substitution], size: float) -> float:
    """Underflow moves the entries of each factor by μ, and adds to its right-hand side."""
    model, root = m.record.models["precond"], math.sqrt(m.record.n)
    mu, growth = model.underflow, 1 + model.gamma(left_roundings(m))
    gain, moved, added = 1.0, 0.0, 0.0  # ≥ ‖F₁⋯Fⱼ‖, its change, and the change of x
    for stage in stages:
        F = stage.matrix.csr
        per_row = _per_term(model) * stage.matrix.longest_row + 2 + mu
        added += (gain + moved) * mu * (root * per_row + norm(F.diagonal()))
        pattern = sparse.csr_array((np.ones(F.nnz), F.indices, F.indptr), F.shape)
        factor, change = norm_bound(abs(F)), mu * norm_bound(pattern)
        gain, moved = gain * factor, moved * (factor + change) + gain * change
    extra = growth * moved * m.left.inverse
    theta = (growth - 1) * m.left.amplification + extra
    return (extra + growth * ratio(added, size)) / (1 - theta) if theta < 1 else math.inf


def _in_multiplications(
    m: Measurements, stages: list[Product | Substitution], size: float
) -> float:
    """A stored inverse or a diagonal passes on the error so far, and adds its own."""
    model, n = m.record.models["precond"], m.record.n
    mu, error, reach = model.underflow, 0.0, size
    for stage in stages:
        G = stage.matrix.csr
        if isinstance(stage, Product):
            gain = norm_bound(abs(G))
            own = _product(model, n, stage.matrix.longest_row, norm(G.data), reach + error)
        else:
            gain = 1 / float(np.abs(G.diagonal()).min())
            if 2 * mu * gain >= 1:
                return math.inf
            change = gain * (2 * mu * gain / (1 - 2 * mu * gain))  # of 1/d, if d moves by μ
            own = mu * math.sqrt(n) * (1 + gain + change) + change * (reach + error)
        error, reach = gain * error + own, gain * reach
    return ratio(error, m.left.inverse * size)


def _in_sketch(m: Measurements) -> Array:
    model, S, n = m.record.models["sketch"], m.record.S, m.record.n
    assert S is not None and m.exact_sketch_norms is not None
    mu, rows, sizes = model.underflow, S.shape[0], row_norms(sketched_vectors(m))
    if isinstance(S, Hadamard):
        unscaled = S.padded * (1 + 2.5 * _sums_underflow(model)) + math.sqrt(rows)
        errors = mu * ((S.scale + mu) * unscaled + math.sqrt(rows) + math.sqrt(S.padded) * sizes)
    elif isinstance(S, SparseSketch | DenseSketch):
        length = S.product.matrix.longest_row if isinstance(S, SparseSketch) else n
        entries = norm(S.data if isinstance(S, SparseSketch) else S.columns)
        errors = np.array([_product(model, rows, length, entries, size) for size in sizes])
    else:
        errors = np.full(len(sizes), mu * math.sqrt(rows))
    return np.array(list(map(ratio, errors, m.exact_sketch_norms)))


def _in_lsq(m: Measurements) -> float:
    record, model, k = m.record, m.record.models["lsq"], m.record.k
    assert record.C is not None and record.g is not None
    rows, sizes = len(record.g), np.append(row_norms(record.C), norm(record.g))
    qr, mu, p = record.factorization, model.underflow, _per_term(model)
    least = sizes[sizes > 0].min(initial=math.inf)  # nothing underflows in a column of zeros
    pivot = np.abs(to_float(np.diag(qr.triangle))).min() if qr else least
    applied = ratio(mu * ((2 * p + 3) * rows + 2), least)
    formed = mu * (12 * p * rows + 8 * math.sqrt(rows)) + ratio(6 * mu, pivot)
    solved = math.sqrt(k) * ratio(mu * (p * k + 1 + sizes.max()), sizes[-1] or math.inf)
    return k * (applied + formed) + solved


def _in_update(m: Measurements) -> float:
    record = m.record
    assert m.Z is not None
    absolute = _product(record.models["update"], record.n, record.k, norm(m.Z.R), m.norm_y)
    return ratio(absolute, m.Z.sigma_max * m.norm_y)


_ALLOWANCES: dict[tuple[str, str], Callable[[Measurements], Figures]] = {
    ("W", "product"): _in_product,
    ("W", "precond"): lambda m: _in_left(m, m.record.norm_A * _mean_column(m)),
    ("b", "precond"): lambda m: _in_left(m, norm(m.record.r)),
    ("S", "sketch"): _in_sketch,
    ("sls", "lsq"): _in_lsq,
    ("x", "update"): _in_update,
}
