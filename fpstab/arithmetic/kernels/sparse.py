"""Sparse products and sparse triangular solves. Each row is summed in the order of its columns."""

import numpy as np

from fpstab.arithmetic.jit import kernel
from fpstab.arithmetic.kernels.operations import Rounder, add, div, mul, mul_add, rounded
from fpstab.arithmetic.kernels.sums import DEPTH, DRAWS, LANES, add_term, sum_products, workspace
from fpstab.arithmetic.values import Array


@kernel
def product_by_rows(
    r: Rounder, indptr: Array, indices: Array, values: Array, x: Array, out: Array, at: int
) -> int:
    """Compute Ax one row after another, with recursive sums."""
    flags = 0
    for row in range(len(out)):
        first, last = np.uint64(indptr[row]), np.uint64(indptr[row + 1])
        if first == last:
            out[row] = 0.0
            continue
        total, raised = mul(r, values[first], x[np.uint64(indices[first])], at + 2 * indptr[row])
        flags |= raised
        for slot in range(first + np.uint64(1), last):
            operand = x[np.uint64(indices[slot])]
            total, raised = mul_add(r, values[slot], operand, total, at + 2 * np.int64(slot))
            flags |= raised
        out[row] = total
    return flags


@kernel
def lay_out(indptr: Array, indices: Array, rows: Array, starts: Array) -> tuple[Array, ...]:
    """Store each tile of rows term by term, and note the terms whose columns are consecutive."""
    tiles = len(starts) - 1
    source = np.empty(len(indices), indptr.dtype)
    columns = np.empty(len(indices), indices.dtype)
    terms = np.zeros(tiles + 1, np.int64)
    for tile in range(tiles):
        row = rows[starts[tile]]
        terms[tile + 1] = terms[tile] + indptr[row + 1] - indptr[row]
    runs = np.empty(terms[tiles], np.int64)
    slot = 0
    for tile in range(tiles):
        members = rows[starts[tile] : starts[tile + 1]]
        for j in range(terms[tile + 1] - terms[tile]):
            first = indices[indptr[members[0]] + j]
            consecutive = True
            for i, row in enumerate(members):
                source[slot] = indptr[row] + j
                columns[slot] = indices[source[slot]]
                consecutive &= columns[slot] == first + i
                slot += 1
            runs[terms[tile] + j] = first if consecutive else -1
    return source, columns, terms, runs


@kernel
def product_by_tiles(
    r: Rounder,
    order: int,
    rows: Array,
    starts: Array,
    columns: Array,
    terms: Array,
    runs: Array,
    values: Array,
    x: Array,
    out: Array,
    at: int,
) -> int:
    """Compute Ax with the rows of a tile side by side."""
    flags = 0
    partial = np.empty((DEPTH, LANES), out.dtype)
    gathered = np.empty(LANES, x.dtype)
    slot = 0
    for tile in range(len(starts) - 1):
        members = rows[starts[tile] : starts[tile + 1]]
        lanes, count = len(members), terms[tile + 1] - terms[tile]
        for j in range(count):
            first = runs[terms[tile] + j]
            if first < 0:
                wanted = columns[slot : slot + lanes]
                for i in range(lanes):
                    gathered[i] = x[np.uint64(wanted[i])]
            operands = gathered[:lanes] if first < 0 else x[first : first + lanes]
            flags |= add_term(
                r, order, j, count, values[slot : slot + lanes], operands, partial, at
            )
            slot += lanes
        at += count * DRAWS * LANES
        total = partial[0]
        if count > 0 and members[lanes - 1] - members[0] == lanes - 1:
            result = out[members[0] : members[0] + lanes]
            for i in range(lanes):
                result[i] = total[i]
        else:
            for i in range(lanes):
                out[np.uint64(members[i])] = total[i] if count > 0 else 0.0
    return flags


@kernel
def substitute(
    r: Rounder,
    wide: Rounder,
    order: int,
    indptr: Array,
    indices: Array,
    values: Array,
    lower: bool,
    longest: int,
    x: Array,
    at: int,
) -> int:
    """Overwrite x with T⁻¹x. Every row of T stores its diagonal entry."""
    flags = 0
    gathered, work = np.empty(longest, x.dtype), workspace(longest, x)
    for step in range(len(x)):
        row = step if lower else len(x) - 1 - step
        first, last = indptr[row] + (not lower), indptr[row + 1] - lower
        pivot = values[last] if lower else values[first - 1]
        rest = x[row]
        if last > first:
            for i in range(last - first):
                gathered[i] = x[np.uint64(indices[first + i])]
            total, f1 = sum_products(wide, order, values[first:last], gathered, work, at + 3)
            total, f2 = rounded(r, total, at + 2)
            rest, f3 = add(r, rest, -total, at + 1)
            flags |= f1 | f2 | f3
        x[row], raised = div(r, rest, pivot, at)
        flags |= raised
        at += DRAWS * longest
    return flags
