"""Check stored indices and build a sparse matrix from them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpstab.errors import InputError
from fpstab.problems.readers.contents import require_room

# Names the place in the file, such as "line 7", of the entry with a given position.
Locate = Callable[[int], str]


def by_position(entry: int) -> str:
    """Locate an entry of a binary file."""
    return f"entry {entry + 1}"


def checked_indices(
    indices: NDArray[Any], count: int, axis: str, *, base: int, locate: Locate = by_position
) -> NDArray[Any]:
    """Return indices into `count` rows or columns, counted from 0 instead of from `base`."""
    is_whole = indices.dtype.kind in "iu" or (indices == np.floor(indices)).all()
    if indices.size and not (is_whole and base <= indices.min() and indices.max() < count + base):
        wrong = (indices < base) | (indices >= count + base) | (indices != np.floor(indices))
        at = int(wrong.argmax())
        hint = "; indices count from 1" if indices[at] == 0 and base else ""
        raise InputError(
            f"{locate(at)}: the {axis} index {indices[at]:.16g} is out of range: it must be a "
            f"whole number from {base} to {count + base - 1}{hint}"
        )
    return np.subtract(indices, base, dtype=_index_type(count), casting="unsafe")


def expand_pointers(pointers: NDArray[Any], count: int, entries: int, *, base: int) -> NDArray[Any]:
    """Turn the pointers of `count` compressed columns into the column of each entry."""
    if (
        pointers.shape != (count + 1,)
        or pointers[0] != base
        or int(pointers[-1]) != entries + base
        or not (pointers[1:] >= pointers[:-1]).all()
    ):
        raise InputError(
            f"the sparse matrix is damaged: it needs {count + 1} pointers that rise from "
            f"{base} to {entries + base}"
        )
    lengths = np.diff(pointers).astype(np.intp)
    return np.repeat(np.arange(count, dtype=_index_type(count)), lengths)


def from_compressed_columns(
    values: NDArray[Any], rows: NDArray[Any], pointers: NDArray[Any], shape: tuple[int, int]
) -> sparse.coo_array:
    """Build a matrix from zero-based arrays, which may have unused room at their ends."""
    if {rows.dtype.kind, pointers.dtype.kind} - set("iu") or pointers.size == 0:
        raise InputError("the sparse matrix is damaged: its indices are missing or not integers")
    entries = min(int(pointers[-1]), len(values), len(rows))
    require_room(*shape, entries)
    columns = expand_pointers(pointers, shape[1], entries, base=0)
    rows = checked_indices(rows[:entries], shape[0], "row", base=0)
    return sparse.coo_array((values[:entries].astype(np.float64), (rows, columns)), shape=shape)


def mirrored(
    stored: sparse.coo_array, sign: int, locate: Locate, doubts: list[str]
) -> sparse.coo_array:
    """Complete a symmetric (`sign` 1) or skew-symmetric (−1) matrix from one triangle."""
    kind = "symmetric" if sign > 0 else "skew-symmetric"
    if stored.shape[0] != stored.shape[1]:
        raise InputError(f"a {kind} matrix cannot be rectangular: {stored.shape}")
    rows, columns, values = stored.row, stored.col, stored.data
    reflect = rows != columns
    if sign < 0 and (on_diagonal := ~reflect & (values != 0)).any():
        doubts.append(
            f"{locate(int(on_diagonal.argmax()))}: a skew-symmetric matrix has a zero diagonal; "
            "the diagonal entries were kept as listed"
        )
    if (rows < columns).any() and (rows > columns).any():
        twice = _listed_in_both_triangles(stored, sign, locate)
        reflect &= ~twice
        if twice.any():
            doubts.append(
                f"{locate(int(twice.argmax()))}: the {kind} file lists entries on both sides of "
                "the diagonal; each was counted once"
            )
    indices = np.append(rows, columns[reflect]), np.append(columns, rows[reflect])
    return sparse.coo_array((np.append(values, sign * values[reflect]), indices), stored.shape)


def _listed_in_both_triangles(stored: sparse.coo_array, sign: int, locate: Locate) -> NDArray[Any]:
    """Mark the entries whose mirror image is listed too, and require that the two agree."""
    rows, columns = stored.row, stored.col
    listed = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), stored.shape)
    twice = listed[columns, rows] & (rows != columns)
    summed = stored.tocsr()
    if (conflict := twice & (summed[rows, columns] != sign * summed[columns, rows])).any():
        at = int(conflict.argmax())
        i, j = rows[at], columns[at]
        raise InputError(
            f"{locate(at)}: entry ({i + 1},{j + 1}) is {summed[i, j]} and ({j + 1},{i + 1}) is "
            f"{summed[j, i]}, against the declared symmetry; list one triangle, or declare the "
            "matrix general"
        )
    return twice


def _index_type(count: int) -> type:
    return np.int32 if count < 2**31 else np.int64
