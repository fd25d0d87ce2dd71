"""Sums of products in each order: one long sum, or many short ones side by side.

Pairwise summation adds neighbours, level by level, and carries an odd one over. Where products
are fused, the second of each pair is fused into the first.
"""

from typing import Any

import numpy as np

from fpstab.arithmetic.jit import inlined, kernel, subroutine
from fpstab.arithmetic.kernels.operations import Rounder, add, entry, mul, mul_add, rounded
from fpstab.arithmetic.values import Array

RECURSIVE, PAIRWISE, COMPENSATED = range(3)
ORDERS = {"recursive": RECURSIVE, "pairwise": PAIRWISE, "compensated": COMPENSATED}
LANES = 512  # sums that advance side by side
DEPTH = 40  # partial sums that a pairwise sum can hold
DRAWS = 64  # random numbers set aside for each term
_BLOCK = 2048  # terms of a long pairwise sum that are folded while they are in cache


@inlined
def _kahan(r: Rounder, a: Any, b: Any, total: Any, lost: Any, at: int) -> tuple[Any, Any, int]:
    term, f1 = mul_add(r, a, b, lost, at)
    new_total, f2 = add(r, total, term, at + 2)
    gained, f3 = add(r, new_total, -total, at + 3)
    lost, f4 = add(r, term, -gained, at + 4)
    return new_total, lost, f1 | f2 | f3 | f4


@subroutine
def _fold(r: Rounder, terms: Array, spare: Array, count: int, at: int) -> tuple[Any, int]:
    flags = 0
    while count > 1:
        half = count >> 1
        for i in range(half):
            spare[i], raised = add(r, terms[2 * i], terms[2 * i + 1], at + i)
            flags |= raised
        if count & 1:
            spare[half] = terms[count - 1]
        terms, spare, count, at = spare, terms, count - half, at + half
    return terms[0], flags


@subroutine
def _pairwise(r: Rounder, x: Array, y: Array, work: Array, at: int) -> tuple[Any, int]:
    flags = 0
    terms, spare, blocks = work[0], work[1], work[2]
    count = 0
    for start in range(0, len(x), _BLOCK):
        a, b = x[start : start + _BLOCK], y[start : start + _BLOCK]
        half = len(a) >> 1
        for i in range(half):
            first, f1 = mul(r, a[2 * i], b[2 * i], at + 3 * i)
            terms[i], f2 = mul_add(r, a[2 * i + 1], b[2 * i + 1], first, at + 3 * i + 1)
            flags |= f1 | f2
        if len(a) & 1:
            terms[half], raised = mul(r, a[2 * half], b[2 * half], at + 3 * half)
            flags |= raised
        blocks[count], raised = _fold(r, terms, spare, len(a) - half, at + 2 * len(a))
        flags |= raised
        count += 1
        at += 4 * len(a)
    total, raised = _fold(r, blocks, spare, count, at)
    return total, flags | raised


@inlined
def workspace(length: int, like: Array) -> Array:
    """Allocate what `sum_products` needs for up to `length` terms."""
    return np.empty((3, max(min(length, _BLOCK) // 2, length // _BLOCK) + 1), like.dtype)


@subroutine
def sum_products(
    r: Rounder, order: int, x: Array, y: Array, work: Array, at: int
) -> tuple[Any, int]:
    """Compute Σ xᵢyᵢ over at least one term."""
    if order == PAIRWISE:
        return _pairwise(r, x, y, work, at)
    total, flags = mul(r, x[0], y[0], at)
    if order == RECURSIVE:
        for i in range(1, len(x)):
            total, raised = mul_add(r, x[i], y[i], total, at + 2 * i)
            flags |= raised
    else:
        lost = 0.0
        for i in range(1, len(x)):
            total, lost, raised = _kahan(r, x[i], y[i], total, lost, at + 5 * i)
            flags |= raised
    return total, flags


@kernel
def dot(r: Rounder, order: int, x: Array, y: Array, at: int) -> tuple[Any, int]:
    """Compute xᵀy. Of a float64 array and an array of pairs, y must be the pairs."""
    return sum_products(r, order, x, y, workspace(len(x), y), at)


@inlined
def _ones(number: int) -> int:
    count = 0
    while number:
        number &= number - 1
        count += 1
    return count


@subroutine
def _merge(r: Rounder, left: Array, right: Array, lanes: int, at: int) -> int:
    flags = 0
    for i in range(lanes):
        left[i], raised = add(r, left[i], right[i], at + i)
        flags |= raised
    return flags


@subroutine
def add_term(
    r: Rounder, order: int, j: int, count: int, a: Array, b: Any, partial: Array, at: int
) -> int:
    """Add aᵢbᵢ, term j of `count`, to sum i. After the last term the sums are `partial[0]`."""
    flags = 0
    lanes = len(a)
    at += j * DRAWS * LANES
    # A pairwise sum holds one partial sum for each 1 in the binary count of its terms.
    top = _ones(j >> 1) if order == PAIRWISE else 0
    total = partial[top]
    if j == 0 or (order == PAIRWISE and j & 1 == 0):
        for i in range(lanes):
            total[i], raised = mul(r, a[i], entry(b, i), at + i)
            flags |= raised
        if order == COMPENSATED:
            for i in range(lanes):
                partial[1, i] = 0.0
    elif order == COMPENSATED:
        lost = partial[1]
        for i in range(lanes):
            total[i], lost[i], raised = _kahan(r, a[i], entry(b, i), total[i], lost[i], at + 5 * i)
            flags |= raised
    else:
        for i in range(lanes):
            total[i], raised = mul_add(r, a[i], entry(b, i), total[i], at + 2 * i)
            flags |= raised
    if order == PAIRWISE:
        kept = 1 if j == count - 1 else _ones(j + 1)
        for level in range(top, kept - 1, -1):
            flags |= _merge(r, partial[level - 1], partial[level], lanes, at + (level + 2) * LANES)
    return flags


@kernel
def combine(
    r: Rounder,
    wide: Rounder,
    order: int,
    vectors: Array,
    weights: Array,
    counts: Array,
    out: Array,
    at: int,
) -> int:
    """Set out[c] to Σ vectors[j]·weights[c, j] over j < counts[c], rounding `vectors` first.

    Every c draws the same random numbers, so a result does not depend on its companions.
    """
    flags = 0
    lanes = min(LANES // 2, vectors.shape[1])  # so that the tile stays in cache
    is_reused = len(counts) > 1
    tile = np.empty((counts.max() if is_reused else 1, lanes), vectors.dtype)
    partial = np.empty((DEPTH, lanes), out.dtype)
    for start in range(0, vectors.shape[1], lanes):
        width = min(lanes, vectors.shape[1] - start)
        loaded = 0
        for c, count in enumerate(counts):
            for j in range(count):
                term = tile[j * is_reused, :width]
                if j == loaded:
                    source = vectors[j, start : start + width]
                    for i in range(width):
                        term[i], raised = rounded(r, source[i], at - (j + 1) * LANES + i)
                        flags |= raised
                    loaded += 1
                flags |= add_term(wide, order, j, count, term, weights[c, j], partial, at)
            total, result = partial[0], out[c, start : start + width]
            for i in range(width):
                result[i], raised = rounded(r, total[i], at + count * DRAWS * LANES + i)
                flags |= raised
        at += 1 << 40
    return flags
