"""Rounding to nearest in formats of at most 25 bits, and fp64 itself.

With 2p + 2 ≤ 53, rounding a sum, product, quotient or root to fp64 first does not change how it
rounds to p bits (Figueroa, 1995), so one fp64 operation and one rounding are correct.
"""

import math
from typing import NamedTuple

from fpstab.arithmetic.jit import inlined
from fpstab.arithmetic.kernels.bits import from_bits, to_bits

OVERFLOW = 1
UNDERFLOW = 2
_EXPONENT_FIELD = 0x7FF << 52

Result = tuple[float, int]


class Native(NamedTuple):
    """The rounder of fp64 to nearest: the hardware has done the work."""

    smallest_normal: float = 2.0**-1022


class Nearest(NamedTuple):
    """The rounder of a narrow format to nearest."""

    smallest_normal: float
    largest: float
    infinity: float  # NaN in a format without one
    shifter: float  # 2^(53 − p)


@inlined
def native_flags(r: Native, result: float, is_nonzero: bool) -> Result:
    """Flag an fp64 result. A subnormal one counts as underflow even if it is exact."""
    magnitude = abs(result)
    underflow = (magnitude < r.smallest_normal) & is_nonzero
    return result, OVERFLOW * (magnitude == math.inf) | UNDERFLOW * underflow


@inlined
def to_nearest(r: Nearest, x: float, can_underflow: bool) -> Result:
    """Round x by adding and subtracting a number whose last place is x's last place to keep."""
    magnitude = abs(x)
    binade = max(to_bits(x) & _EXPONENT_FIELD, to_bits(r.smallest_normal))
    shifter = from_bits(min(binade, (1023 + 600) << 52)) * r.shifter
    rounded = (magnitude + shifter) - shifter
    overflow = rounded > r.largest
    underflow = can_underflow & (magnitude < r.smallest_normal) & (rounded != magnitude)
    result = math.copysign(r.infinity if overflow else rounded, x)
    return result, OVERFLOW * overflow | UNDERFLOW * underflow
