"""Double-double arithmetic for the reference.

A pair is held as a complex128, high part in `real` and low part in `imag`; a float64 is a pair
whose low part is zero. Sums and products are compensated but not renormalised: their error is of
order u² times the size of the operands, which is what a normwise measurement needs.
"""

from typing import NamedTuple

from fpstab.arithmetic.jit import inlined
from fpstab.arithmetic.kernels.bits import fma, two_product, two_sum


class Pairs(NamedTuple):
    """The rounder of double-double."""

    bits: int = 106


@inlined
def add(a: complex, b: complex) -> complex:
    """Compute a + b."""
    high, low = two_sum(a.real, b.real)
    return complex(high, low + (a.imag + b.imag))


@inlined
def mul(a: complex, b: complex) -> complex:
    """Compute ab."""
    high, low = two_product(a.real, b.real)
    return complex(high, fma(a.imag, b.real + b.imag, fma(a.real, b.imag, low)))


@inlined
def div(a: complex, b: complex) -> complex:
    """Compute a / b."""
    a_high, a_low = two_sum(a.real, a.imag)
    b_high, b_low = two_sum(b.real, b.imag)
    high = a_high / b_high
    return complex(high, (fma(-high, b_high, a_high) + a_low - high * b_low) / b_high)
