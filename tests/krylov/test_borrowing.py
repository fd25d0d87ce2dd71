"""A matrix that needs no change is read in place, and any other is copied."""

import numpy as np
import pytest
from scipy import sparse
from systems import T_B, T, uneven

import fpstab
from fpstab.problems.validation import as_borrowed_matrix


def unsorted(A):
    assert A.has_canonical_format  # SciPy remembers this
    A.indices[:2], A.data[:2] = A.indices[1::-1].copy(), A.data[1::-1].copy()


def with_a_stored_zero(A):
    A.data[1] = 0


def read_only(A):
    A.data.flags.writeable = False


def strided(A):
    A.data = np.repeat(A.data, 2)[::2]


@pytest.mark.parametrize("change", [None, unsorted, with_a_stored_zero, read_only, strided])
def test_only_a_canonical_matrix_is_shared(change):
    A = sparse.csr_array(T)
    if change:
        change(A)
    before = A.data.copy(), A.indices.copy()
    assert np.shares_memory(as_borrowed_matrix(A).data, A.data) == (change is None)
    assert fpstab.audit(A, T_B) == fpstab.audit(A.toarray(), T_B)
    np.testing.assert_equal((A.data, A.indices), before)


@pytest.mark.parametrize("scale", ["auto", "equilibrate"])
@pytest.mark.parametrize("left", ["jacobi", "ilu0", "ilut"])
def test_a_shared_matrix_is_left_as_it_was(left, scale):
    A, b = uneven()
    before = A.copy()
    fpstab.audit(A, b, precision="fp64,product=fp16", left=left, scale=scale, forward_error=True)
    np.testing.assert_equal((A.data, A.indices), (before.data, before.indices))


@pytest.mark.parametrize(("array", "value"), [("indices", 3), ("data", np.nan)])
def test_a_matrix_that_was_damaged_in_place_is_refused(array, value):
    A = sparse.csr_array(T)
    getattr(A, array)[-1] = value
    with pytest.raises(fpstab.InputError, match=r"A (is not a valid|must be finite)"):
        fpstab.solve(A, T_B)
