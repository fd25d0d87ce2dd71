"""Generated problems against their known spectra."""

import numpy as np
import pytest
from systems import U64

from fpstab import InputError, gallery


@pytest.mark.parametrize(
    ("generate", "dimensions"),
    [(gallery.convection_diffusion_2d, 2), (gallery.convection_diffusion_3d, 3)],
)
def test_convection_diffusion(generate, dimensions):
    line = 2 - 2 * np.sqrt(1 - 0.3**2) * np.cos(np.arange(1, 5) * np.pi / 5)
    expected = np.sort(sum(np.meshgrid(*[line] * dimensions)).ravel()) + 0.5
    A = generate(4, peclet=0.3, shift=0.5).A.toarray()
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(A).real), expected, rtol=1e3 * U64)
    assert (A[1, 0], A[0, 1]) == (-1.3, -0.7)


def test_reaction_diffusion():
    line = -4 * (5 / 2) ** 2 * np.sin(np.arange(1, 5) * np.pi / 10) ** 2
    modes = np.add.outer(line, line).ravel()
    blocks = [[[0.004 * mode + 4.45, 4], [-5.45, 0.008 * mode - 4]] for mode in modes]
    actual = np.linalg.eigvals(gallery.reaction_diffusion(4, length=2).A.toarray())
    for part in (np.real, np.imag):
        expected = np.sort(part(np.linalg.eigvals(blocks)).ravel())
        np.testing.assert_allclose(np.sort(part(actual)), expected, atol=1e4 * U64)


@pytest.mark.parametrize(
    ("mode", "expected"),
    [(1, [1, 0.01, 0.01]), (2, [1, 1, 0.01]), (3, [1, 0.1, 0.01]), (4, [1, 0.505, 0.01])],
)
def test_randsvd(mode, expected):
    first, second = (gallery.randsvd(3, cond=100, mode=mode, seed=s).A.toarray() for s in (0, 1))
    np.testing.assert_allclose(np.linalg.svd(first)[1], expected, atol=30 * U64)
    assert (first != second).any()
    assert np.linalg.cond(gallery.randsvd(9, cond=100, mode=5).A.toarray()) == pytest.approx(100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gallery.randsvd(cond=0.5), "cond"),
        (lambda: gallery.randsvd(mode=6), "mode"),
        (lambda: gallery.convection_diffusion_2d(0), "points"),
        (lambda: gallery.convection_diffusion_3d(10**6), "GB"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()
