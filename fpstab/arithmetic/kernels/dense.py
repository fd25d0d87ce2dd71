"""Householder reflections and dense back substitution."""

from fpstab.arithmetic.jit import kernel
from fpstab.arithmetic.kernels.operations import Rounder, add, div, mul, mul_add, rounded
from fpstab.arithmetic.kernels.sums import DRAWS, sum_products, workspace
from fpstab.arithmetic.values import Array


@kernel
def reflect(
    r: Rounder,
    wide: Rounder,
    order: int,
    reflectors: Array,
    taus: Array,
    first: int,
    stop: int,
    step: int,
    c: Array,
    at: int,
) -> int:
    """Apply I − τⱼvⱼvⱼᵀ to c for j in range(first, stop, step). vⱼ starts at entry j."""
    flags = 0
    work = workspace(len(c), c)
    for j in range(first, stop, step):
        if taus[j] == 0:
            continue
        v, tail = reflectors[j, j:], c[j:]
        total, f1 = sum_products(wide, order, v, tail, work, at + 2 * len(c) + 2)
        total, f2 = rounded(r, total, at)
        weight, f3 = mul(r, taus[j], total, at + 1)
        flags |= f1 | f2 | f3
        for i in range(len(tail)):
            tail[i], raised = mul_add(r, v[i], -weight, tail[i], at + 2 + 2 * i)
            flags |= raised
        at += DRAWS * len(c)
    return flags


@kernel
def back_substitute(
    r: Rounder, wide: Rounder, order: int, triangle: Array, y: Array, at: int
) -> int:
    """Overwrite y with T⁻¹y, for the leading block T of an upper triangle."""
    flags = 0
    size = len(y)
    work = workspace(size, y)
    for i in range(size - 1, -1, -1):
        rest = y[i]
        if i + 1 < size:
            row = triangle[i, i + 1 : size]
            total, f1 = sum_products(wide, order, row, y[i + 1 :], work, at + 3)
            total, f2 = rounded(r, total, at + 2)
            rest, f3 = add(r, rest, -total, at + 1)
            flags |= f1 | f2 | f3
        y[i], raised = div(r, rest, triangle[i, i], at)
        flags |= raised
        at += DRAWS * size
    return flags
