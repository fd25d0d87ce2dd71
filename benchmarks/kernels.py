"""Rounding, inner products and sparse products."""

from functools import partial

import numpy as np
import pychop
from apytypes import APyFloatArray

from benchmarks.common import at_most, comparison_header, faster, seconds, system
from fpstab import Precision
from fpstab.arithmetic.matrices import SparseMatrix
from fpstab.arithmetic.precision import build_engine
from fpstab.arithmetic.reference import CompensatedReference


def _pychop(x: np.ndarray, rmode: int) -> float:
    """The fastest of pychop's rounders and chunk sizes."""
    chops = [pychop.Chop(5, 10, rmode=rmode, chunk_size=size) for size in (2**15, 2**17, len(x))]
    return min(
        seconds(partial(chop, x), 3) for chop in [*chops, pychop.FaultChop("h", rmode=rmode)]
    )


def main() -> None:
    """Print the table."""
    comparison_header()
    rng = np.random.default_rng(0)
    many = rng.standard_normal(10**6)
    ours = seconds(partial(Precision("fp16").round, many), 200)
    at_most("Round 10⁶ numbers to fp16", ours, "a copy", seconds(many.copy, 200), 1.5)
    faster("The same", ours, "pychop", _pychop(many, 1), 100)
    ours = seconds(partial(Precision("fp16", rounding="stochastic").round, many))
    faster("The same, stochastic", ours, "pychop", _pychop(many, 5), 30)

    # Every peer gets its operands converted beforehand, and so do the engines.
    A, b = system()
    x, y = (Precision("fp16").round(v) for v in rng.standard_normal((2, len(b))))
    theirs = seconds(
        partial(APyFloatArray.__matmul__, *(APyFloatArray.from_float(v, 5, 10) for v in (x, y)))
    )
    for order, target in (("recursive", 2), ("pairwise", 10)):
        engine = build_engine(Precision("fp16", summation=order))
        faster(
            f"fp16 dot product, {order}",
            seconds(partial(engine.dot, x, y)),
            "APyTypes",
            theirs,
            target,
        )

    for kind, matrix in (("", A), (", varying coefficients", system(varying=True)[0])):
        theirs = seconds(partial(matrix.dot, x), 200)
        for name, engine, target in [
            ("fp16", build_engine(Precision("fp16")), 3),
            ("Double-double", CompensatedReference(), 2),
        ]:
            ours = seconds(partial(engine.matvec, engine.load(SparseMatrix(matrix)), x), 200)
            at_most(f"{name} sparse product{kind}", ours, "SciPy in fp64", theirs, target)
