"""Sparse matrices as the engines read them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fpstab.arithmetic.kernels.sparse import lay_out
from fpstab.arithmetic.kernels.sums import LANES
from fpstab.arithmetic.values import Array

_WINDOW = 4096  # rows are regrouped only within a window, so that x is still read locally
_LONG_RUN = 32


class Tiles(NamedTuple):
    """Groups of rows of equal length, whose sums can advance side by side."""

    rows: Array
    starts: Array  # where each tile starts in `rows`
    columns: Array
    terms: Array  # where each tile starts in `runs`
    runs: Array  # for each term of a tile, its first column if they are consecutive, else −1
    source: Array  # where each entry stands in CSR order


class SparseMatrix:
    """A CSR matrix with sorted indices, and the layouts derived from it."""

    def __init__(self, csr: sparse.csr_array) -> None:
        self.csr = csr
        self.lengths = np.diff(csr.indptr)
        self.longest_row = int(self.lengths.max(initial=0))

    @cached_property
    def tiles(self) -> Tiles:
        """Rows grouped by length. A long run of neighbours, as in a stencil, stays together."""
        count = len(self.lengths)
        run_starts = np.flatnonzero(np.diff(self.lengths, prepend=-1))
        run_sizes = np.diff(run_starts, append=count)
        by_length = -1 - self.lengths[run_starts].astype(np.int64)
        groups = np.where(run_sizes >= _LONG_RUN, run_starts, by_length)
        order = np.lexsort((groups, run_starts // _WINDOW))

        sizes = run_sizes[order]
        offsets = np.cumsum(sizes) - sizes
        rows = np.repeat(run_starts[order] - offsets, sizes) + np.arange(count)
        group_starts = offsets[np.append(True, np.diff(groups[order]) != 0)]
        pieces = -(-np.diff(group_starts, append=count) // LANES)
        within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        starts = np.append(np.repeat(group_starts, pieces) + LANES * within, count)

        source, columns, terms, runs = lay_out(self.csr.indptr, self.csr.indices, rows, starts)
        return Tiles(rows, starts, columns, terms, runs, source)

    @cached_property
    def tiled_values(self) -> Array:
        """The unrounded entries in the order of `tiles`."""
        return self.csr.data.take(self.tiles.source)


@dataclass(eq=False)
class RoundedMatrix:
    """A sparse matrix whose entries an engine has rounded, with the flags that this raised."""

    exact: SparseMatrix
    values: Array
    flags: int

    @cached_property
    def tiled_values(self) -> Array:
        """The entries in the order of `exact.tiles`."""
        if self.values is self.exact.csr.data:
            return self.exact.tiled_values
        return self.values.take(self.exact.tiles.source)
