"""The fastest inner product for plain fp64, whose order is free but the same on any machine."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fpstab.arithmetic.jit import in_place_kernel, inlined
from fpstab.arithmetic.kernels.bits import times_power_of_two
from fpstab.arithmetic.kernels.narrow import Plain, Result
from fpstab.arithmetic.kernels.operations import mul
from fpstab.arithmetic.values import Array

_WIDTH = 16


@intrinsic
def _lanes(_context: Any, x: Any, y: Any, blocks: Any) -> Any:
    """Sum every 16th product in a lane of its own, then the lanes pairwise.

    Written as vector code, since the compiler may not reorder a sum to get there.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _WIDTH)
        starts = [
            builder.bitcast(
                context.make_array(kind)(context, builder, value).data, vector.as_pointer()
            )
            for kind, value in zip(signature.args[:2], arguments[:2], strict=True)
        ]
        total = cgutils.alloca_once(builder, vector)
        builder.store(vector([0.0] * _WIDTH), total)
        with cgutils.for_range(builder, arguments[2]) as loop:
            a, b = (builder.load(builder.gep(start, [loop.index]), align=8) for start in starts)
            builder.store(builder.fadd(builder.load(total), builder.fmul(a, b)), total)
        sums = builder.load(total)
        parts = [builder.extract_element(sums, ir.IntType(32)(i)) for i in range(_WIDTH)]
        while half := len(parts) // 2:
            parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
        return parts[0]

    if x.layout == y.layout == "C" and x.dtype == y.dtype == types.float64:
        return types.float64(x, y, types.intp), build
    return None


@inlined
def _sum_of_products(x: Array, y: Array) -> float:
    blocks = len(x) // _WIDTH
    rest = 0.0
    for i in range(blocks * _WIDTH, len(x)):
        rest += x[i] * y[i]
    return _lanes(x, y, blocks) + rest


def unordered_dot(r: Plain, order: int, x: Array, y: Array, work: Array, at: int) -> Result:
    """Compute xᵀy, as `sums.sum_products` does for this rounder."""
    total = _sum_of_products(x, y)
    flags = 0
    if abs(total) < 2.0**-900:  # only then can an underflow have mattered
        for i in range(len(x)):
            flags |= mul(r, x[i], y[i], at)[1]
    return total, flags


@inlined
def _scaled_norm(x: Array) -> float:
    largest = 0.0
    for value in x:
        largest = max(largest, abs(value))
    exponent = math.frexp(largest)[1] if largest < math.inf else 0
    total = 0.0
    for value in x:
        scaled = times_power_of_two(value, -exponent)
        total += scaled * scaled
    return times_power_of_two(math.sqrt(total), exponent)


@in_place_kernel
def norm(x: Array) -> float:
    """Compute ‖x‖, scaled by a power of two if the squares leave the range."""
    squares = _sum_of_products(x, x)
    return math.sqrt(squares) if 2.0**-900 < squares < math.inf else _scaled_norm(x)
